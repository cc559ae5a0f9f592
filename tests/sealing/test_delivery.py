"""From the commitments to the ledger, against a real coordinator."""

import re
from contextlib import ExitStack

import numpy as np
import pytest

import pvcg
from pvcg_supplier import seal
from tests.support.coordinators import TOKEN, Deployment
from tests.support.sealing import sealed_as_given
from tests.support.tenders import table
from tests.support.tools import ROOT, run

pytestmark = pytest.mark.slow
SOLD, PILOT = 60, 10


@pytest.fixture(scope="module")
def buyer(tmp_path_factory):
    with ExitStack() as stack:
        url = stack.enter_context(Deployment(tmp_path_factory.mktemp("sealed"))).coordinator().url
        yield stack.enter_context(pvcg.Client(url, TOKEN))


def buy_all(buyer, names):
    """Each supplier sells its 60 rows, for 2 each."""
    for name in names:
        with pvcg.Client(buyer.url, buyer.add_supplier(name).credential) as own:
            own.request("PUT", "offer", table([SOLD], [1]))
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
