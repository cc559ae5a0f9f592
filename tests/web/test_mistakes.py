"""Ordinary mistakes at the dashboard, which must not move money."""

import pytest

from tests.support.markets import correlated_prior, demand
from tests.support.pages import fields, signed_in, words
from tests.support.tenders import enrol, later, table, wheat
from tests.support.tools import figures


def as_supplier(local, headers):
    return signed_in(local, headers["Authorization"].removeprefix("Bearer "))


def offer(local, headers, typed, **form):
    send = as_supplier(local, headers)
    read = send("/offer/preview", {"table": typed} | form)
    form = fields(read) | {"lasting": "stock"}
    assert send("/offer", form).status_code == 422
    assert send("/offer", form | {"good": "wheat"}).status_code == 303


def test_a_table_in_kg_and_usd_wins_nothing_in_tonnes_and_euros(local):
    own = enrol(local, "ab")
    offer(local, own["a"], "quantity (kg),marginal_cost (USD/kg)\n20000,0.03")
    local.call("PUT", "offer", table([20], [30], good="wheat"), headers=own["b"])
    result = local.auction(wheat("ab", good="wheat"))["result"]
    assert figures(result, "quantity") == {"a": 0, "b": 20}
    assert "in kg and USD, but the auction is in t and EUR" in figures(result, "reason")["a"]


def test_running_again_does_not_sell_the_same_stock_twice(local):
    own = enrol(local, "ab")
    offer(local, own["a"], "quantity,marginal_cost\n20,10", unit="t", currency="EUR")
    local.call("PUT", "offer", table([20], [30], good="wheat"), headers=own["b"])
    first, send = local.auction(wheat("ab", good="wheat")), signed_in(local)
    assert figures(first["result"], "quantity")["a"] == 20
    form = send(f"/auctions/{first['id']}/again", {})
    assert local.get("auctions")["total"] == 1
    review = send("/auctions/new", fields(form))
    assert "the stock is sold out" in words(review)
    place = send("/auctions/new", fields(review) | {"action": "start"}).headers["location"]
    assert figures(local.finish(place.rpartition("/")[2])["result"], "quantity")["a"] == 0


def test_enter_in_the_form_starts_nothing_and_the_most_it_can_cost_is_shown(local):
    send = signed_in(local)
    form = fields(local.http.get("/auctions/new")) | {"title": "Wheat"}
    blank = send("/auctions/new", form)
    assert local.get("auctions")["total"] == 0 and "buy: fill this in" in words(blank)
    review = send(
        "/auctions/new", form | {"buy": "20", "max_price": "12,5", "fees": "s4 = 1.000,5"}
    )
    assert "You pay at most 1,250.50 USD, fees included" in words(review)
    assert "The others cannot replace" in words(review) and local.get("auctions")["total"] == 0
    changed = send("/auctions/new", fields(review) | {"action": "change"})
    assert fields(changed)["max_price"] == ["12,5"]


@pytest.mark.parametrize(
    "terms",
    [
        {"buy": 1.125, "max_price": 1e-7, "fees": {"s4": 2.5}, "retries": 1, "description": "a\nb"},
        {"revenue": {"kind": "log", "scale": 9, "offset": 2, "noise": 0.1, "weights": {"s4": 2}}},
        {"revenue": {"kind": "sum", "parts": [demand([2], [3])]}, "min_suppliers": 2},
        {
            "revenue": demand([2, 4], [3, 1]),
            "consumers": correlated_prior("xy") | {"max_charge": 9},
        },
        {
            "revenue": {
                "kind": "http",
                "url": "http://127.0.0.1/",
                "token": "hush",
                "observes": "parts",
                "baseline": 0,
            }
        },
    ],
)
def test_running_again_keeps_every_term(local, terms):
    for name in "xy":
        local.post("consumers", {"name": name})
    key, send = local.post("auctions", terms | {"suppliers": ["s4", "s5"]})["id"], signed_in(local)
    form = send(f"/auctions/{key}/again", {})
    review = send("/auctions/new", fields(form))
    place = send("/auctions/new", fields(review) | {"action": "start"}).headers["location"]
    first, second = (
        local.get(f"{each}/terms") | {"seed": 0} for each in (f"auctions/{key}", place[1:])
    )
    assert first == second and "hush" not in form.text + review.text
    sealed = local.resources.auctions.get(place.rpartition("/")[2]).sealed_token
    assert (sealed and local.resources.vault.unseal(sealed)) == terms.get("revenue", {}).get(
        "token"
    )


def test_an_offer_must_say_its_units_and_whether_it_is_a_stock(local):
    own = enrol(local, "a")["a"]
    send, typed = as_supplier(local, own), {"table": "quantity,marginal_cost\n20,10"}
    assert "unit and currency" in words(send("/offer/preview", typed))
    read = send("/offer/preview", typed | {"unit": "t", "currency": "EUR"})
    assert "whether this is a stock" in words(send("/offer", fields(read)))
    local.get("offer", headers=own, status=404)


@pytest.mark.parametrize(
    "typed",
    [
        "a,b\n1,2",
        "amount,price\n5,2\n7,3",
        "The seller's amount,price\n5,2\n7,3",
        "quantity,price\n5,9\n7,3",
        "quantity,price\n0,1\n5,2\n5,3",
        "quantity,price,day\n5,2,mon\n5,3,tue",
        "quantity,price,Price\n5,2,3",
        'quantity,price\n"1,500",2',
        "quantity (kg),price (USD/kg)\n5,2",
    ],
)
def test_a_bid_page_never_answers_with_a_flag(local, typed):
    own = enrol(local, "a")["a"]
    key, send = local.post("auctions", wheat("a", closes_at=later()))["id"], as_supplier(local, own)
    reply = send(f"/tenders/{key}/preview", {"table": typed})
    assert reply.status_code == 422
    for said in (words(reply), words(send("/tables/preview", {"table": typed}))):
        assert "--" not in said and "= true" not in said and "market file" not in said


def test_opening_an_invitations_link_does_not_use_it_up(local):
    link = local.post("invitations", {"name": "farm"})["link"]
    address, _, secret = link.partition("#")
    assert secret not in address and local.http.get(address).status_code == 200
    assert "joined as farm" in words(local.http.post("/sign-in", data={"token": link}))
