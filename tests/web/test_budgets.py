"""Price caps, budgets and units that are owned, from the form to the ledger."""

from decimal import Decimal

import numpy as np
import pytest

from pvcg.auction.transcript import verify
from tests.support.pages import fields, signed_in, words
from tests.support.tenders import enrol, table
from tests.support.tools import figures
from tests.support.valuations import CAPACITIES, small_valuation


def offering(local, prices):
    own = enrol(local, prices)
    for name, price in prices.items():
        local.call("PUT", "offer", table([CAPACITIES[name]], [price]), headers=own[name])
    return own


def start(local, send, review):
    place = send("/auctions/new", fields(review) | {"action": "start"}).headers["location"]
    return local.finish(place.rpartition("/")[2])


def test_a_capped_purchase_is_carried_on_as_owned(local):
    own, send = offering(local, {"a": 0.6, "b": 0.7, "c": 0.5}), signed_in(local)
    form = {"kind": "valuation", "supplier": list("abc"), "max_price": "1", "budget": "150"}
    file = "worth.json", small_valuation().model_dump_json().encode()
    review = send("/auctions/new", form | {"max_prices": "b = 1,25"}, valuation=file)
    assert "at most 150.00 USD" in words(review) and "count_as_owned" not in review.text
    first = start(local, send, review)
    key, bought = first["id"], figures(first["result"], "quantity")
    terms = local.get(f"auctions/{key}/terms")
    assert (terms["max_price"], terms["budget"]) == ({"a": 1, "b": 1.25, "c": 1}, 150)
    assert verify(local.get(f"auctions/{key}/transcript"))
    assert "interval" not in str(local.get(f"statements/{key}", headers=own["b"]))

    arrived = bought | {"b": bought["b"] / 2}
    local.post(f"auctions/{key}/deliveries", {"deliveries": arrived})
    local.post(f"auctions/{key}/settlement")
    owned = {name: quantity for name, quantity in arrived.items() if quantity}
    assert local.get(f"auctions/{key}/owned")["quantities"] == owned
    assert local.post("auctions/check", terms)["bought_before"] == owned
    assert local.post("auctions/check", terms | {"owned": owned})["bought_before"] == {}

    again = send("/auctions/new", fields(send(f"/auctions/{key}/again", {})))
    assert key in words(again) and "count_as_owned" in again.text
    counted = send("/auctions/new", fields(again) | {"count_as_owned": "b = 5"})
    assert fields(counted)["owned"] == ["b = 5"]
    more = send("/auctions/new", fields(send(f"/auctions/{key}/again", {"more": "yes"})))
    second = start(local, send, more)
    assert local.get(f"auctions/{second['id']}/terms")["owned"] == owned
    further = figures(second["result"], "quantity")
    in_all = {
        name: arrived[name] + further[name] for name in "abc" if arrived[name] + further[name]
    }
    assert local.get(f"auctions/{second['id']}/owned")["quantities"] == pytest.approx(in_all)


def test_the_ledger_never_passes_the_budget(local):
    """All ask nearly the cap, so the budget binds, and whole yen make each rounding large."""
    offering(local, dict.fromkeys("abc", 0.99))
    rng, left = np.random.default_rng(0), []
    for _ in range(12):
        terms = {
            "suppliers": list("abc"),
            "revenue": {"kind": "log", "scale": 9000, "offset": 50},
            "max_price": 1,
            "max_each": rng.uniform(20, 30),
            "budget": rng.uniform(50, 65),
            "fees": {"a": rng.uniform(0.5, 3), "b": rng.uniform(0.5, 3)},
            "currency": "JPY",
            "currency_decimals": 0,
        }
        owed = local.settle_in_full(local.auction(terms)["id"])["total_payments"]
        left.append(Decimal(terms["budget"]) - Decimal(owed))
    assert 0 <= min(left) < 3
