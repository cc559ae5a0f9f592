"""From the commitments to the ledger, against a real coordinator."""

import re
from contextlib import ExitStack

import httpx
import numpy as np
import pytest

import pvcg
from pvcg_supplier import seal
from tests.support.coordinators import TOKEN, Deployment
from tests.support.sealing import sealed_as_given
from tests.support.tenders import later, table
from tests.support.tools import ROOT, figures, run

pytestmark = pytest.mark.slow
SOLD, PILOT = 60, 10


@pytest.fixture(scope="module")
def buyer(tmp_path_factory):
    with ExitStack() as stack:
        url = stack.enter_context(Deployment(tmp_path_factory.mktemp("sealed"))).coordinator().url
        yield stack.enter_context(pvcg.Client(url, TOKEN))


def offering(buyer, name, offer):
    """Gives the credential of a new supplier that has this standing offer."""
    credential = buyer.add_supplier(name).credential
    with pvcg.Client(buyer.url, credential) as own:
        own.request("PUT", "offer", offer)
    return credential


def buy_all(buyer, names):
    """Each supplier sells its 60 rows, for 2 each."""
    for name in names:
        offering(buyer, name, table([SOLD], [1]))
    auction = buyer.start(suppliers=list(names), buy=1000, max_price=2, quantity_step=1)
    auction.wait()
    return auction


def test_only_the_honest_are_paid(buyer):
    sealed = {name: seal(np.arange(200)) for name in ("honest", "late", "replays", "silent")}
    sealed["overbids"] = seal(np.arange(PILOT + 5))
    copies = [b"%d" % (place % 5) for place in range(243)]
    sealed["repeats"] = sealed_as_given({"kind": "list", "cells": "text"}, copies)
    sampler = pvcg.Sampler({name: each.commitment for name, each in sealed.items()})
    pilots = {name: each.open(sampler.ask(name, PILOT)) for name, each in sealed.items()}
    for name, parcel in pilots.items():
        sampler.accept(name, parcel)
    auction = buy_all(buyer, [*sealed, "unsealed"])
    with pytest.raises(pvcg.ConflictError):  # a pilot is no delivery
        sampler.delivered(auction)

    requests = sampler.ask_winners(auction)
    assert requests == sampler.ask_winners(auction) and requests.keys() == sealed.keys()
    for name in ("honest", "overbids", "repeats"):
        sampler.accept(name, sealed[name].open(requests[name]))
    for name in ("late", "replays"):
        with pytest.raises(pvcg.RefusedError):
            sampler.accept(name, pilots[name])
    auction.deliver(counts := sampler.delivered(auction))
    assert counts.pop("repeats") <= 5
    assert counts == {"honest": SOLD, "late": 0, "replays": 0, "silent": 0, "overbids": 5}

    sampler.accept("late", sealed["late"].open(sampler.ask("late", 25)))  # in two parts
    sampler.accept("late", sealed["late"].open(sampler.ask_winners(auction)["late"]))
    assert sampler.ask_winners(auction).keys() == {"replays", "silent"}
    auction.deliver(sampler.delivered(auction), in_full=True)
    paid = {entry.party: float(entry.amount) for entry in auction.settle().entries}
    assert paid == dict.fromkeys(sealed, 0) | dict.fromkeys(
        ("honest", "late", "unsealed"), 2 * SOLD
    )


def test_the_manuals_commands(buyer, tmp_path):
    auction = buy_all(buyer, ["north", "south"])
    page = (ROOT / "docs/sealed-data.md").read_text("utf-8")
    script = "".join(re.findall(r"^```sh\n(.*?)^```", page, re.S | re.M))
    env = {"ID": auction.id, "PVCG_URL": buyer.url, "PVCG_OPERATOR_TOKEN": TOKEN}
    run("bash", "-ec", script, cwd=tmp_path, env=env)
    assert {each.name: each.delivered for each in auction.awards()} == {"north": SOLD, "south": 0}
    pilot, bought = ((tmp_path / f"north-{use}.csv").read_text() for use in ("pilot", "bought"))
    assert len({*pilot.split(), *bought.split()}) == 1 + 50 + SOLD


def test_the_terms_bind_both_sides_and_buy_no_more_than_remains(buyer):
    sealed = {"small": seal(np.arange(50)), "large": seal(np.arange(1000, 2000))}
    sampler = pvcg.Sampler({name: each.commitment for name, each in sealed.items()})
    pilots = {
        n: sampler.accept(n, each.open(sampler.ask(n, 30))).rows for n, each in sealed.items()
    }

    def train(rows):
        return 100.0 * len({row for own in rows.values() for row in own})

    most = dict.fromkeys(sealed, 40)
    valuation = pvcg.value_from_pilots(train, pilots, most, sampler=sampler, trials=40, seed=0)
    credentials = {name: offering(buyer, name, table([500], [0.01])) for name in sealed}
    terms = {"revenue": valuation, "quantity_step": 1, "closes_at": later(5)}
    auction = buyer.start(suppliers=list(sealed), **terms)
    for name, remaining in (("small", 20), ("large", 970)):
        with pvcg.Client(buyer.url, credentials[name]) as own:
            bound = {"commitment": sealed[name].commitment, "remaining": remaining}
            assert own.request("GET", f"tenders/{auction.id}")["sealed"] == bound
            assert own.request("GET", f"statements/{auction.id}")["supplier"]["sealed"] == bound
    awards = figures(auction.wait(), "quantity")
    with httpx.Client(base_url=buyer.url, timeout=60, trust_env=False) as browser:
        browser.post("/sign-in", data={"token": credentials["small"]})
        for page in ("tenders", "statements"):
            shown = browser.get(f"/{page}/{auction.id}").text
            assert sealed["small"].commitment in shown and sealed["large"].commitment not in shown
    env = {"PVCG_URL": buyer.url, "PVCG_CREDENTIAL": credentials["small"]}
    assert sealed["small"].commitment in run("pvcg", "tenders", auction.id, env=env).stdout
    assert awards["small"] == 20

    resealed = pvcg.Sampler({name: seal(np.arange(100)).commitment for name in sealed})
    for other in (resealed, pvcg.Sampler({})):
        with pytest.raises(pvcg.InputError):
            other.ask_winners(auction)
    for name, request in sampler.ask_winners(auction).items():
        sampler.accept(name, sealed[name].open(request))
    assert sampler.delivered(auction) == awards
