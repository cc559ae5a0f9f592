import json
import logging
import sys

import numpy as np
import pytest

from pvcg.auction import transcript
from pvcg.auction.transcript import digest_of, verify
from pvcg.cli import app
from pvcg.mechanism.clearing.solvers import searching
from pvcg_shared import commands
from pvcg_shared.errors import InputError, MismatchError, UnprovedError
from pvcg_shared.wire import HeldBid
from tests.support.tools import ROOT

pytestmark = pytest.mark.slow

FROZEN = sorted((ROOT / "tests" / "frozen").glob("transcript-*.json"))


def exported(local, request):
    return local.get(f"auctions/{local.auction(request)['id']}/transcript")


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"method": "paper"},
        {"method": "paper", "paper": {"optimizer": "gradient"}},
        {"quantity_step": 0.25},
    ],
)
def test_an_honest_transcript_verifies(local, agents, changes):
    assert verify(exported(local, agents.request(max_reports=40, **changes))).refitted


def test_one_without_a_single_index_verifies_and_its_sum_cannot_be_changed(local, agents):
    def separable(call, handler):
        if call.who == "oracle":
            return handler.reply(
                200, {"gradients": [[30 / x**0.5 for x in p] for p in call.body["points"]]}
            )
        return False

    agents.interfere = separable
    document = exported(local, agents.request(revenue=agents.oracle(), max_reports=40))
    assert verify(document).refitted
    for part in document["curves"]["parts"]:
        part["weights"][0] *= 1.05
    with pytest.raises(MismatchError, match=r"curves\.parts differs"):
        verify(document | {"digest": digest_of(document)})


def crowded_transcript(local, agents):
    def by_share(x):
        shares = np.array([x[0] + x[1], x[2] + x[3]]) / (sum(x) + 0.5)
        return (200 * shares**2 / (0.04 + shares**2)).tolist()

    def answer(call, handler):
        is_oracle = call.who == "oracle"
        return is_oracle and handler.reply(200, {"values": [*map(by_share, call.body["points"])]})

    agents.interfere = answer
    revenue = agents.oracle("parts", batch=20)
    return exported(local, agents.request(revenue=revenue, max_reports=16, max_revenue_queries=40))


def test_a_crowded_one_verifies_and_its_optima_cannot_be_changed(local, agents):
    document = crowded_transcript(local, agents)
    assert document["curves"]["rule"] == "searched" and verify(document).refitted
    seller = int(np.argmax(document["curves"]["quantities"]))
    without = document["curves"]["without"]
    without[seller] = [0.8 * quantity for quantity in without[seller]]  # which would pay it more
    with pytest.raises(MismatchError, match="a search finds a better one"):
        verify(document | {"digest": digest_of(document)})


@pytest.mark.parametrize("changes", [{}, {"observes": "parts", "noise": 0.01}])
def test_one_with_a_stated_sum_verifies(local, agents, changes):
    parts = [
        {"kind": "log", "scale": 90, "offset": 1, "weights": {name: 0}} for name in ("s4", "s5")
    ]
    revenue = {"kind": "sum", "parts": parts} | changes
    budgets = {"max_reports": 40, "max_revenue_queries": 60, "quantity_step": 0.25}
    document = exported(local, agents.request(revenue=revenue, **budgets))
    assert verify(document).refitted and bool(document["curves"]["parts"]) == bool(changes)


@pytest.mark.parametrize(
    ("path", "message"),
    [
        (
            ["epochs", 2, "marginal_costs", "s5", 1],
            r"curves.marginal_costs.s5.marginals\[\d+\] differs",
        ),
        (["result", "suppliers", 2, "payment"], "result.suppliers.s6.payment differs"),
        (["curves", "weights", 0], r"curves.weights\[0\] differs"),
    ],
)
def test_one_changed_figure_is_named_even_with_a_fresh_digest(local, agents, path, message):
    holder = document = exported(local, agents.request(max_reports=40))
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] *= 1.01
    with pytest.raises(MismatchError, match=message):
        verify(document | {"digest": digest_of(document)})


def test_the_digest_catches_what_moves_no_figure_and_a_newer_format_is_refused(local, agents):
    document = exported(local, agents.request(max_reports=20))
    with pytest.raises(MismatchError, match="digest differs"):
        verify(document | {"auction_id": "another"})
    with pytest.raises(InputError, match="format_version 1 and 2"):
        verify(document | {"format_version": 3})
    with pytest.raises(MismatchError):
        verify(document | {"epochs": document["epochs"][1:]})


@pytest.mark.parametrize("file", FROZEN, ids=lambda file: file.stem)
@pytest.mark.parametrize("later", [False, True])
def test_frozen_transcripts_verify_now_and_after_the_fitting_changes(file, later, monkeypatch):
    """If this fails because a fit has changed, raise METHOD_REVISION. Never rewrite the files."""
    document = json.loads(file.read_text())
    if later:
        monkeypatch.setattr(transcript, "METHOD_REVISION", -1)
    revision = document["result"]["method_revision"]
    assert verify(document).refitted == (revision == transcript.METHOD_REVISION)
    document["result"]["suppliers"][0]["payment"] += 0.01
    with pytest.raises(MismatchError, match="payment differs"):
        verify(document)


def test_a_frozen_transcript_holds_the_present_fitting_to_its_revision():
    revisions = [json.loads(file.read_text())["result"]["method_revision"] for file in FROZEN]
    assert max(revisions) == transcript.METHOD_REVISION


def test_frozen_receipts_confirm_the_bids_of_their_transcript():
    folder = ROOT / "tests" / "frozen"
    document = json.loads((folder / "transcript-2-bids.json").read_text())
    standing = json.loads((folder / "bid-receipts-1.json").read_text())["standing"]
    held = [HeldBid(**bid) for bid in standing.values()]
    assert verify(document, receipts=held).confirmed_by == ["alder", "birch", "cedar", "elm"]


def frozen(name):
    return json.loads((ROOT / "tests" / "frozen" / f"{name}.json").read_text())


@pytest.mark.parametrize("name", ["wrong-2-overpaid", "wrong-2-underpaid"])
@pytest.mark.parametrize("later", [False, True])
def test_a_released_transcript_that_was_paid_wrongly_fails(name, later, monkeypatch):
    if later:
        monkeypatch.setattr(transcript, "METHOD_REVISION", -1)
    with pytest.raises(MismatchError, match="differs"):
        verify(frozen(name))


def test_a_sum_that_a_release_only_rounded_verifies_with_a_remark():
    assert "finds a better purchase" in verify(frozen("transcript-2-rounded-sum")).remarks[0]


@pytest.mark.parametrize(
    ("change", "place"),
    [
        (
            lambda curves: curves["marginal_costs"][0]["marginals"].__setitem__(0, 1),
            "marginal_costs",
        ),
        (lambda curves: curves.update(max_total=17), "max_total"),
        (lambda curves: curves.update(revenue_scale=0.5), "revenue_scale"),
        (lambda curves: curves.update(rule="given", quantities=[1, 1, 1]), "rule"),
    ],
)
def test_bids_and_terms_are_checked_whatever_revision_is_named(change, place):
    document = frozen("transcript-2-fees")
    document["result"]["method_revision"] = 99
    change(document["curves"])
    with pytest.raises(MismatchError, match=rf"curves\.{place}"):
        verify(document)


def test_a_search_that_runs_out_is_no_mismatch_and_has_its_own_exit_status(monkeypatch):
    monkeypatch.setattr(searching, "MOST_PROGRAMMES", 0)
    with pytest.raises(UnprovedError, match="could not check") as raised:
        verify(frozen("transcript-2-tied-sum"))
    assert raised.value.exit_status not in (0, MismatchError.exit_status, InputError.exit_status)
    with pytest.raises(MismatchError, match="digest differs"):
        verify(frozen("transcript-2-tied-sum") | {"digest": "another"})


def test_the_command_says_that_it_could_not_check_and_what_effort_to_try(monkeypatch, capsys):
    monkeypatch.setattr(searching, "MOST_PROGRAMMES", 0)
    file = ROOT / "tests/frozen/transcript-2-tied-sum.json"
    monkeypatch.setattr(sys, "argv", ["pvcg", "verify", str(file)])
    monkeypatch.setattr(logging, "basicConfig", lambda **_: None)
    with pytest.raises(SystemExit) as stopped:
        commands.run(app)
    assert stopped.value.code == 3 and "--effort" in capsys.readouterr().err
