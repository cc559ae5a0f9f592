"""One auction for several items, from tables. Awards are ({item: quantity}, payment)."""

import json
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import pvcg
from pvcg.auction.items.listing import Item
from pvcg.auction.items.reading import read_item_list, read_items_bid
from pvcg.auction.reading import read_bid
from pvcg.cli import app
from pvcg_shared.errors import InputError
from pvcg_shared.tables.cells.files import TableFile
from pvcg_shared.tables.options import FileOptions
from pvcg_shared.tables.remarks import collected_remarks
from tests.support.bid_files import awards, cleared, said, write
from tests.support.readings import as_told, codes, refusal, result_of

LANES = (
    "Supplier,Lane,Quantity,Unit Price,Max capacity / Alder,north,10,100,10"
    " / Alder,south,10,100,10 / Birch,north,10,120,20 / Birch,south,10,150,20"
)
EACH_LANE = "--buy 10 --max-price 200"
BY_LANE = {"Alder": ({"south": 10}, 1500), "Birch": ({"north": 10}, 2000)}
PARTS = (
    "Supplier,Item,Quantity,Unit Price,{} / Alder,box,1,10,{} / Alder,ring,1,10,{}"
    " / Birch,box,1,14, / Birch,ring,1,14,"
)
ONE_EACH = "--items Item --buy 1 --max-price 50"
BOTH = {"box": 1, "ring": 1}


def won(result):
    winners = [row for row in result["suppliers"] if row["quantity"]]
    return {
        row["name"]: (
            {k: round(q, 6) for k, q in row["items"].items() if q},
            round(row["payment"], 6),
        )
        for row in winners
    }


@pytest.mark.parametrize("named", ["", "--column 'capacity=Max capacity'"])
def test_a_capacity_is_shared_and_each_warns_that_it_is_not(named):
    result = result_of(LANES, f"--items Lane {EACH_LANE} {named}")
    assert won(result) == BY_LANE and "columns_ignored" not in codes(result)
    apart = result_of(LANES, f"--each Lane {EACH_LANE} {named}")["markets"]["north"]
    assert "give --items Lane in place of --each Lane" in said(apart, "table_remark")


@pytest.mark.parametrize(
    ("words", "right"),
    [
        (("Fixed cost", 6, 6), {"Alder": (BOTH, 28)}),
        (("Delivery charge per order", 6, ""), {"Alder": (BOTH, 28)}),
        (("Fixed cost", 6, 3), {"Alder": ({"ring": 1}, 14), "Birch": ({"box": 1}, 16)}),
        (("Setup fee", 6, 6), {"Birch": (BOTH, 32)}),
    ],
)
def test_a_charge_is_borne_once_unless_it_is_each_items_own(words, right):
    assert won(result_of(PARTS.format(*words), ONE_EACH)) == right


@pytest.mark.parametrize(("threshold", "cost"), [(20, 18), (21, 20)])
def test_a_discount_holds_once_the_order_is_large_enough(threshold, cost):
    table = PARTS.format("Discount %,Discount from", f"10,{threshold}", ",")
    assert result_of(table, ONE_EACH)["suppliers"][0]["cost"] == pytest.approx(cost)
    assert "price breaks" in refusal(table, "--where Item=box --buy 1 --max-price 50")


def test_bidders_side_by_side_have_rows_for_their_terms():
    table = (
        "Item,Quantity,Alder,Birch / north,10,100,120 / south,10,100,150"
        " / Capacity,,10,20 / Delivery,,50,free"
    )
    result = result_of(table, "--items Item --across unit_price --max-price 200")
    assert won(result) == BY_LANE and result["suppliers"][0]["cost"] == 1050


def test_a_demand_gives_each_item_its_own_terms_and_may_name_more():
    write("d.csv", "Lane,Quantity,Highest price / North,4,110 / south,10,200 / east,5,9")
    result = result_of(LANES, "--items Lane --demand d.csv")
    bought = {item["name"]: item["quantity"] for item in result["items"]}
    assert bought == pytest.approx({"north": 0, "south": 10, "east": 0})
    write("d.csv", "Lane,Quantity,Highest price / north,4,110")
    assert "no demand for Lane 'south'" in refusal(LANES, "--items Lane --demand d.csv")


def test_a_table_of_goods_is_told_of_items():
    table = PARTS.format("Fixed cost", 6, 6)
    assert won(as_told(table, "--buy 1 --max-price 50", "span them")) == {"Alder": (BOTH, 28)}


def test_a_fault_in_one_item_stops_the_auction():
    assert "row 3" in refusal(PARTS.format("Fixed cost", 6, "soon"), ONE_EACH)
    two = PARTS.format("Currency", "EUR", "GBP")
    assert "EUR and GBP" in refusal(two, ONE_EACH)


def test_the_buyers_rules():
    flags = f"--items Lane {EACH_LANE}"
    assert list(won(result_of(LANES, f"{flags} --max-winners 1"))) == ["Birch"]
    handicapped = won(result_of(LANES, f"{flags} --handicap Alder:south=40"))
    assert handicapped["Alder"][0] == {"north": 10}
    one_good = "Supplier,Qty,Price / Ash,10,1 / Box,10,2"
    assert awards(result_of(one_good, f"{EACH_LANE} --max-share 0.6"))["Ash"][0] == 6
    assert list(awards(result_of(one_good, f"{EACH_LANE} --handicap Ash=1.5"))) == ["Box"]


def test_the_purchase_without_a_supplier_is_by_item():
    found = result_of(LANES, f"--items Lane {EACH_LANE} --without Alder")["quantities"]
    assert found == {"Alder": {}, "Birch": pytest.approx({"north": 10, "south": 10})}


def test_from_python_and_from_a_market_file():
    write("t.csv", LANES)
    frame = pd.read_csv("t.csv")
    assert won(pvcg.clear(frame, items="Lane", buy=10, max_price=200).model_dump()) == BY_LANE
    items = [{"name": name, "buy": 10, "max_price": 200} for name in ("north", "south")]
    assert won(pvcg.clear(frame, items=items).model_dump()) == BY_LANE
    line = {"cost": {"kind": "table", "quantities": [10], "marginal_costs": [100]}}
    market = {"items": items, "suppliers": [{"name": "Alder", "items": {"north": line}}]}
    Path("m.json").write_text(json.dumps(market))
    assert won(cleared("m.json")) == {"Alder": ({"north": 10}, 2000)}
    printed = CliRunner().invoke(app, ["clear", "m.json", "--report", "r.html"]).stdout
    assert "2,000.00" in printed and "north" in Path("r.html").read_text("utf-8")
    with pytest.raises(InputError, match="several items"):
        pvcg.simulate(market)


ITEMS = [Item(name="Flour", unit="t"), Item(name="Salt", unit="kg"), Item(name="Yeast")]
FIGURES = "From quantity,Unit price,Maximum quantity,Minimum quantity,Pack size"


def file(text):
    return TableFile("bid.csv", text.replace(" / ", "\n").encode())


def test_a_suppliers_sheet():
    sheet = f"Item,Unit,{FIGURES} / flour,t,,30,80,10,5 / flour,t,50,25,,,"
    sheet += " / Salt,kg,,2,80,, / Yeast,,,,9,,"
    with collected_remarks() as remarks:
        bid = read_items_bid(file(sheet), FileOptions(all_units=True), ITEMS, "EUR")
    flour = bid.items["Flour"]
    assert (flour.cost.quantities, flour.cost.marginal_costs) == ([50, 80], [30, 25])
    assert (flour.min_quantity, flour.pack, bid.capacity, bid.items["Salt"].limit) == (
        10,
        5,
        None,
        80,
    )
    assert "Yeast" not in bid.items and any("'Yeast' has no price" in each for each in remarks)
    for wrong, problem in ((("Salt,kg", "Salt,t"), "has t"), (("Salt", "Sand"), "not one of")):
        with pytest.raises(InputError, match=problem):
            read_items_bid(file(sheet.replace(*wrong)), FileOptions(all_units=True), ITEMS, "EUR")


def test_the_same_sheet_for_one_good():
    bid = read_bid(file(f"{FIGURES} / ,30,50,, / 50,25,,,"), FileOptions(all_units=True), {}, "")
    assert (bid.cost.quantities, bid.cost.marginal_costs) == ([50, 50], [30, 25])


def test_a_bid_for_one_good_cannot_have_several_items():
    with pytest.raises(InputError, match="'Item' splits"):
        read_bid(file("Item,Quantity,Price / 1,5,1 / 2,9,2"), FileOptions(), {}, "")


def test_a_buyers_list():
    listed = (
        "Item no,Description,Unit,Quantity,Highest price,Step / 1,Flour,t,100,30,5 / 2,Salt,,8,2,"
    )
    assert read_item_list(file(listed)) == [
        Item(name="Flour", unit="t", buy=100, max_price=30, quantity_step=5),
        Item(name="Salt", buy=8, max_price=2),
    ]
    with pytest.raises(InputError, match="row 3: Quantity is empty"):
        read_item_list(file(listed.replace(",8,", ",,")))
