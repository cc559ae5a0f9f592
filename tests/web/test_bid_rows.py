"""The rows of a bid, its running example, and the figures that pages show."""

import json

import pytest
from starlette.datastructures import FormData

from pvcg.auction.items.bids import ItemsBid
from pvcg.auction.items.listing import Item
from pvcg.service.tenders import Tender
from pvcg.web import amounts
from pvcg.web.bid_example import example
from pvcg.web.bid_form import filled_in, fits_the_form, typed_bid
from pvcg.web.item_form import handicaps_of
from pvcg_shared.errors import InputError
from tests.support.pages import fields, signed_in, words
from tests.support.tenders import close, enrol, later, table

ITEMS = [Item(name="nails", buy=100), Item(name="glue")]
ONE_GOOD = Tender.model_construct(title="Wheat", unit="t", currency="EUR", currency_decimals=2)
SEVERAL = ONE_GOOD.model_copy(update={"items": ITEMS})
WITH_A_BREAK = {"price:0": "10", "from:0": "50", "then:0": "8", "most:0": "200"}


def test_a_bid_comes_back_from_its_rows_unchanged():
    all_units = table([50, 50], [10, 8.25])
    all_units["cost"]["all_units"] = True
    bid = ItemsBid(
        items={"nails": all_units, "glue": table([5, 9], [3, 2], True, min_quantity=2, pack=0.5)},
        capacity=0,
        fixed_cost=7,
        discounts=[{"from": 100, "rate": 0.07}],
        packages=[{"items": {"glue": 3}, "price": 5}, {"items": {"nails": 1}, "price": 6}],
        currency="EUR",
    )
    assert fits_the_form(bid)
    assert typed_bid(filled_in(bid, ITEMS), SEVERAL).digest() == bid.digest()
    assert not fits_the_form(ItemsBid(items={"glue": table([5], [3], fixed_cost=1)}))


@pytest.mark.parametrize(
    ("typed", "cost"),
    [
        ({"example:0": "49"}, "490.00"),
        ({"example:0": "50"}, "400.00"),
        ({"example:0": "60", "holds:0": "further"}, "580.00"),
        ({"example:0": "50", "then:0": "12"}, "500.00"),
        ({"pack:0": "30"}, "1,440.00"),
        ({"order_fixed_cost": "2,5"}, "1,602.50"),
    ],
)
def test_the_example_prices_an_order_of_one_good(typed, cost):
    assert f" {cost} EUR" in example(FormData(WITH_A_BREAK | typed), ONE_GOOD)["order"]


@pytest.mark.parametrize(
    "typed",
    [
        {"price:0": ""},
        {"price:0": "cheap"},
        {"price:0": "nan"},
        {"then:0": ""},
        {"from:0": "0"},
        {"from:0": "201"},
        {"most:0": "0"},
        {"most:0": "1,000"},
        {"least:0": "300"},
        {"pack:0": "-1"},
    ],
)
def test_a_mistake_in_a_row_names_its_item(typed):
    form = FormData(WITH_A_BREAK | typed | {"price:1": "4"})
    with pytest.raises(InputError, match=r"^nails"):
        typed_bid(form, SEVERAL)
    assert [row["is_mistake"] for row in example(form, SEVERAL)["rows"]] == [True, False]


def test_a_handicap_is_for_a_supplier_or_for_one_of_its_items():
    typed = {"a: b": 1, "c: glue": 2, "c: nails": 3}
    assert handicaps_of(typed, ["glue", "nails"]) == {"a: b": 1, "c": {"glue": 2, "nails": 3}}
    with pytest.raises(InputError, match=r"^handicaps"):
        handicaps_of({"c": 1, "c: glue": 2}, ["glue"])


def test_no_figure_has_three_decimals_unless_its_currency_does():
    prices = [amounts.price(value, 2) for value in (3, 3000, 1.68148, 0.00125, 23.33333)]
    assert prices == ["3.00", "3,000.00", "1.6815", "0.00125", "23.33"]
    assert [amounts.quantity(value) for value in (3, 3000, 2.125)] == ["3", "3,000", "2.1250"]
    assert amounts.price(3, 3) == "3.000"


def test_a_file_of_several_items_is_cleared_under_the_rules(local):
    rows = ["Alder,north,10,100", "Alder,south,10,100", "Birch,north,10,120", "Birch,south,10,150"]
    file = ("lanes.csv", "\n".join(["Supplier,Lane,Quantity,Unit Price", *rows]).encode())
    form = {"items": "Lane", "buy": "10", "max_price": "200", "handicaps": "Alder: north = 30"}
    send = signed_in(local)
    assert "notice warn" not in send("/tables/preview", form, offers=file).text
    for action in ("show", "download"):
        page = words(send("/clear", form | {"action": action}, offers=file))
        assert "200.00 100.00 each at most 10 ✓ 10 120.00 each at most 10 comes to 1,200.00" in page
        assert "Award to Birch" in page and "Total payment 2,800.00" in page


def test_one_good_takes_a_sheet_and_tells_a_loser_of_the_rule(local):
    own = enrol(local, "ab")
    form = {"kind": "buy", "buy": "20", "max_price": "50", "max_winners": "1", "action": "start"}
    started = signed_in(local)(
        "/auctions/new", form | {"supplier": list(own), "closes_at": later()}
    )
    key = started.headers["location"].rpartition("/")[2]
    local.call("PUT", f"tenders/{key}/bid", table([20], [30]), headers=own["a"])
    send = signed_in(local, own["b"]["Authorization"].split()[1])
    headings = local.http.get(f"/tenders/{key}/sheet").text.splitlines()[0]
    sheet = ("bid.csv", f"{headings}\n0,25,5,,\n3,20,5,,".encode())
    rows = fields(send(f"/tenders/{key}/sheet", {"order_fixed_cost": "2"}, sheet_file=sheet))
    draft = fields(send(f"/tenders/{key}/rows", rows))
    bid = json.loads(draft["offer"][0])
    assert (bid["cost"]["quantities"], bid["cost"]["marginal_costs"]) == ([3, 5], [25, 20])
    assert bid["cost"]["all_units"] and bid["fixed_cost"] == 2
    send(f"/tenders/{key}", draft)
    close(local, key)
    assert "limit on the number of winners" in words(local.http.get(f"/statements/{key}"))
    signed_in(local)
    assert "25.00 each 20.00 for all, from 3" in words(local.http.get(f"/auctions/{key}"))


def test_a_tender_of_items_is_explained_corrected_and_run_again(local):
    own = enrol(local, "abc")
    items = [{"name": name, "buy": 10, "max_price": 9} for name in ("nails", "glue")]
    rules = {"max_share": 0.7, "handicaps": {"a": {"glue": 0.5}, "b": 1}, "fees": {"c": 3}}
    terms = {"items": items, "suppliers": list(own), "closes_at": later(), **rules}
    key = local.post("auctions", terms)["id"]
    for name, item in {"a": "nails", "b": "glue"}.items():
        bid = {"items": {item: table([10], [2])}}
        local.call("PUT", f"tenders/{key}/bid", bid, headers=own[name])
    send, base = signed_in(local), f"/auctions/{key}"
    assert "nails 10 9.00 90.00" in words(local.http.get(base))
    close(local, key)
    assert "Award to a" in words(local.http.get(f"{base}/supplier?name=a"))
    assert "c took no part" in words(local.http.get(f"{base}/report"))
    assert local.http.get(f"{base}/charts/market").status_code == 404
    send(f"{base}/deliveries", {"action": "in_full"})
    local.post(f"auctions/{key}/settlement")
    typed = {"supplier": "b", "item": "glue", "delivered": "4", "reason": "leaked"}
    send(f"{base}/corrections", fields(send(f"{base}/corrections", typed)))
    assert "6 units of glue did not arrive" in words(local.http.get(f"{base}/settlement"))
    again = fields(send(f"{base}/again", {})) | {"closes_at": later(), "action": "start"}
    second = local.get(f"{send('/auctions/new', again).headers['location'][1:]}/terms")
    first = local.get(f"auctions/{key}/terms")
    assert all(second[name] == first[name] for name in ("items", *rules))
