"""All-units prices, prices with no end and whole steps, from a bid to its settlement."""

import copy
import re

import pytest

from pvcg.auction.transcript import verify
from pvcg_shared.errors import MismatchError
from pvcg_shared.schema import NO_LIMIT
from tests.support.pages import signed_in
from tests.support.tenders import close, enrol, later, table, wheat
from tests.support.tools import codes, figures


def price_list(breaks, prices, **more):
    cost = {"kind": "table", "quantities": breaks, "marginal_costs": prices, "all_units": True}
    return {"cost": cost, **more}


def tender(local, bids, agents=(), **terms):
    """Gives its id, its result and the bidders' headers."""
    own = enrol(local, bids)
    body = wheat([*bids, *agents], closes_at=later()) | terms
    key = local.post("auctions", body, status=202)["id"]
    for name, bid in bids.items():
        local.call("PUT", f"tenders/{key}/bid", bid, headers=own[name])
    return key, close(local, key)["result"], own


BIDS = {
    "a": price_list([100, 1000, NO_LIMIT], [1, 0.8, 0.5], min_quantity=1),
    "b": price_list([500, 2000, NO_LIMIT], [0.9, 0.703125, 0.6], min_quantity=1),
}


def test_price_lists_are_cleared_verified_and_settled(local):
    key, result, own = tender(local, BIDS, buy=600, max_price=2, shortfall="damages")
    assert figures(result, "payment") == pytest.approx({"a": 0, "b": 480})
    assert result["converged"] and not codes(result)
    assert figures(result, "payment_interval")["b"] == pytest.approx([480, 480])
    assert result["marginal_offer"] == 0.703125
    assert "0.703125" not in str(local.get(f"statements/{key}", headers=own["a"]))

    transcript = local.get(f"auctions/{key}/transcript")
    assert verify(transcript).refitted
    changed = copy.deepcopy(transcript)
    changed["curves"]["jumps"][1][0][1] = -1.0
    with pytest.raises(MismatchError, match=r"curves\.jumps"):
        verify(changed)

    local.post(f"auctions/{key}/deliveries", {"deliveries": {"b": 500}})
    local.post(f"auctions/{key}/settlement")
    assert local.get(f"statements/{key}", headers=own["b"])["owed"] == "280.00"


def test_a_chart_of_a_price_with_no_end_stops_soon_after_its_last_break(local):
    key, *_ = tender(local, BIDS, buy=600, max_price=2)
    signed_in(local)
    assert "The dearest offer taken" in local.http.get(f"/auctions/{key}").text
    chart = local.http.get(f"/auctions/{key}/charts/reports", params={"name": "b"}).text
    assert re.search(r">3,?000<", chart)


def test_a_price_list_competes_with_agents_in_whole_steps(local, agents):
    bids = {"a": price_list([2.5, 2.8], [30, 1], min_quantity=1)}
    key, result, _ = tender(local, bids, ["s4", "s5"], buy=3.2, quantity_step=0.5)
    assert figures(result, "quantity") == {"a": 2.5, "s4": 0.5, "s5": 0}
    assert figures(result, "cost")["a"] == pytest.approx(2.5)
    assert verify(local.get(f"auctions/{key}/transcript")).refitted


def test_a_bid_that_would_be_bought_without_end_is_left_out(local):
    bids = {"a": table([NO_LIMIT], [0]), "b": table([NO_LIMIT], [2])}
    revenue = {"kind": "power", "scale": 40, "exponent": 0.5}
    key, result, _ = tender(local, bids, revenue=revenue, buy=None, max_price=None)
    assert figures(result, "quantity") == pytest.approx({"a": 0, "b": 100})
    assert "has no end" in figures(result, "reason")["a"]
    assert verify(local.get(f"auctions/{key}/transcript"))


def test_a_bid_that_pays_without_end_is_refused_at_once(local):
    own = enrol(local, "a")["a"]
    key = local.post("auctions", wheat("a", closes_at=later()))["id"]
    local.call("PUT", f"tenders/{key}/bid", table([NO_LIMIT], [-1]), headers=own, status=422)
