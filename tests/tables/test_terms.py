"""Columns that change a price or who may sell. Awards are (quantity, payment)."""

import pytest

from tests.support.bid_files import awards, said, write
from tests.support.readings import Styled, as_told, codes, overruled, refusal, result_of

BUY = "--buy 100 --max-price 20"
AS_LISTED = {"Birch": (100, 950)}


def offers(heading, values, price="Unit Price"):
    """Birch is cheapest as listed. `values` has the three suppliers' cells, with | between."""
    rows = zip(["Alder,100,10", "Birch,100,9", "Cedar,100,9.5"], values.split("|"), strict=True)
    return " / ".join([f"Supplier,Quantity,{price},{heading}", *map(",".join, rows)])


@pytest.mark.parametrize(
    "heading", ["Currency Code", "CCY", "Curr.", "Währung", "Devise", "currencyId", "Paid in"]
)
def test_two_currencies_are_refused_by_name(heading):
    table = f"Supplier,Quantity,Unit Price,{heading} / Alder,10,800,USD / Kaede,10,100000,JPY"
    assert "USD and JPY" in refusal(table, "--buy 10 --max-price 1000")
    result = result_of(table.replace("USD", "JPY"), "--buy 10 --max-price 1000000")
    assert result["currency"] == "JPY" and not result["warnings"]


@pytest.mark.parametrize(
    ("heading", "values"),
    [("Price unit", "EUR/t|EUR/kg|EUR/t"), ("UOM", "EA|BOX|EA"), ("Unit", "lb|kg|kg")],
)
def test_units_that_differ_are_refused(heading, values):
    assert awards(as_told(offers(heading, values), BUY, "If ")) == AS_LISTED


ALDER_WINS = {
    "Discount %": "25|0|0",
    "Disc.": "25%||",
    "Rabatt (%)": "25|-|0",
    "trade_discount_pct": "25|0|0",
    "% off": "25||",
    "Discount per unit ($)": "2.5||",
}


@pytest.mark.parametrize("heading", ALDER_WINS)
def test_a_plain_discount_is_applied(heading):
    result = result_of(offers(heading, ALDER_WINS[heading]), BUY)
    assert awards(result) == {"Alder": (100, 900)} and not result["warnings"]
    assert result["suppliers"][0]["cost"] == 750 and repr(heading) in result["notes"][0]
    ignored = result_of(offers(heading, ALDER_WINS[heading]), f"{BUY} --ignore '{heading}'")
    assert awards(ignored) == AS_LISTED


def test_a_percentage_may_stand_in_a_cells_format():
    rows = [["Supplier", "Qty", "Price", "Discount"], ["Alder", 100, 10, Styled(0.25, "0%")]]
    assert result_of([*rows, ["Birch", 100, 9]], BUY)["suppliers"][0]["cost"] == 750


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("Freight per unit", "0|2|0"),
        ("Shipping/unit", "free|2|"),
        ("Setup fee", "|200|"),
        ("Delivery charge per order", "0|$200|0"),
        ("Surcharge %", "|20|"),
    ],
)
def test_a_plain_charge_is_applied(heading, values):
    result = result_of(offers(heading, values), BUY)
    assert awards(result) == {"Cedar": (100, 1000)} and not result["warnings"]


@pytest.mark.parametrize(
    ("heading", "values", "condition", "right"),
    [
        ("Discount", "2.5|0|0", "an amount off", {"Alder": (100, 900)}),
        ("Discount", "8|0|0", "a percentage off", {"Birch": (100, 920)}),
        ("Discount %", "0.25|0|0", "a share off", {"Alder": (100, 900)}),
        ("Cash discount %", "25|0|0", "changes nothing", AS_LISTED),
        ("Freight", "0|20|20", "whole order", {"Birch": (100, 970)}),
        ("Shipping Cost", "0|2|2", "each unit", {"Alder": (100, 1100)}),
        ("Versandkosten", "0|200|200", "whole order", {"Alder": (100, 1100)}),
        ("Delivery", "0|200|200", "whole order", {"Alder": (100, 1100)}),
        ("VAT %", "0|20|20", "on top", {"Alder": (100, 1080)}),
        ("Net Price", "7.5|9|9.5", "If it is", {"Alder": (100, 900)}),
        ("Status", "Open|Under review|Open", "may not sell", {"Cedar": (100, 1000)}),
        ("State", "Online|Offline|Online", "may not sell", {"Cedar": (100, 1000)}),
        ("In stock", "500|0|200", "nobody can sell more", {"Cedar": (100, 1000)}),
        ("Result", "Lost|Disqualified|Won", "may not sell", {"Cedar": (100, 1000)}),
        ("Notes", "|offer withdrawn by phone|", "may not sell", {"Cedar": (100, 1000)}),
        ("Valid until", "2999-01-01|31/12/2001|2999-01-01", "may not", {"Cedar": (100, 1000)}),
    ],
)
def test_a_column_that_is_not_plain_is_asked_about(heading, values, condition, right):
    result = as_told(offers(heading, values), BUY, condition)
    assert awards(result) == right and "columns_ignored" not in codes(result)


def test_a_discount_beside_a_net_price_may_be_in_it():
    table = offers("Discount %", "25|0|0", price="Price (net)")
    assert awards(as_told(table, BUY, "include it")) == AS_LISTED


def test_several_charges_add_up():
    table = offers("Setup,Freight,Discount %", "10,20,25|,,|,,")
    assert as_told(table, BUY, "whole order")["suppliers"][0]["cost"] == 780


def test_each_bidder_of_a_tabulation_has_its_own_terms():
    job = "--one-contract --max-price 9000"
    under_names = (
        ",,Alder,,Birch, / Item,Qty,Unit Price,Discount %,Unit Price,Discount %"
        " / Pipe,10,100,20,90,0 / Sand,5,20,0,20,0"
    )
    by_heading = "Item,Qty,Alder Unit Price,Alder Discount %,Birch Unit Price / Pipe,10,100,20,90"
    assert awards(result_of(under_names, job)) == {"Alder": (1, 1000)}
    assert awards(result_of(by_heading, job)) == {"Alder": (1, 900)}
    two = "Item,Qty,Alder Unit Price (USD),Kaede Unit Price (JPY) / Pipe,10,100,9000"
    assert "USD and JPY" in refusal(two, job)


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("Per", ["100", "1", "1000"]),
        ("Price Unit", ["per 100", "each", '"1,000"']),
        ("Preiseinheit", ["100", "", "1.000"]),
        ("UOM", ["/100", "EA", "per 1000"]),
        ("Price per", ["C", "E", "M"]),
    ],
)
def test_a_price_for_many_units_is_divided(heading, values):
    rows = map(
        ",".join, zip(["Alder,5000,42", "Birch,5000,0.50", "Cedar,5000,460"], values, strict=True)
    )
    result = result_of(
        " / ".join([f"Supplier,Quantity,Price,{heading}", *rows]), "--buy 2000 --max-price 1"
    )
    assert awards(result) == {"Alder": (2000, 920)} and not result["warnings"]


@pytest.mark.parametrize(
    "headings",
    [
        "Quantity,Price per 100",
        "Quantity,Price/100 pcs",
        "Quantity,Unit Price (per hundred)",
        "Quantity (kg),Price (EUR/100 kg)",
    ],
)
def test_a_heading_may_say_so(headings):
    table = f"Supplier,{headings} / Alder,5000,42 / Cedar,5000,46"
    assert awards(result_of(table, "--buy 2000 --max-price 1")) == {"Alder": (2000, 920)}


@pytest.mark.parametrize(
    "heading", ["Multiple", "Order Mult.", "Pack size", "SPQ", "Units per case"]
)
def test_a_supplier_sells_only_whole_packs(heading):
    write("need.csv", "Quantity,Max price / 29,1")
    table = f"Vendor,Min Qty,Unit Price,{heading} / Alder,10,0.30,10 / Birch,16,0.25,16"
    result = result_of(table, "--demand need.csv")
    assert awards(result) == {"Birch": (32, 9)} and "columns_ignored" not in codes(result)


@pytest.mark.parametrize(
    ("condition", "cost"),
    [("for single units", 120), ("quantities in single units", 20), ("quantities in packs", 40)],
)
def test_a_price_beside_a_pack_may_be_for_the_pack(condition, cost):
    table = "Vendor,Qty,Price,Pack / Alder,12,10,Box of 6"
    [supplier] = as_told(table, "--buy 24 --max-price 20", condition)["suppliers"]
    assert supplier["cost"] == pytest.approx(cost)


def test_a_distributors_list_has_a_minimum_beside_its_breaks():
    table = "Distributor,MOQ,Break Qty,Unit Price / Ash,200,1,1 / Ash,200,500,0.5 / Box,1,1,2"
    assert awards(result_of(table, f"{BUY} --all-units")) == {"Box": (100, 2000)}


PLANTS = "Supplier,MW,Price,{} / Alder,100,0,{} / Birch,100,30,{} / Cedar,100,45,{}"


@pytest.mark.parametrize(
    "words",
    [
        ("Unit Status", "UNAVAILABLE", "ECONOMIC", "MUST_RUN"),
        ("Telemetered Resource Status", "OUT", "ON", "ONREG"),
        ("Unit Available Flag", "0", "1", "1"),
        ("Availability", "Out of stock", "In stock", "2 weeks"),
        ("Withdrawn?", "x", "", ""),
        ("Offer status", "Withdrawn", "Live", "Live"),
        ("Responsive", "No", "Yes", "Yes"),
        ("Comment", "Withdrawn", "", "ok"),
    ],
)
def test_a_row_that_plainly_cannot_sell_is_left_out_and_named(words):
    table, buy = PLANTS.format(*words), "--buy 100 --max-price 200"
    result = result_of(table, buy)
    assert awards(result) == {"Birch": (100, 4500)} and codes(result) == ["table_remark"]
    assert "'Alder'" in (warning := said(result, "table_remark"))
    assert overruled(table, buy, warning) == {"Alder": (100, 3000)}


def test_a_tier_is_not_left_out_unasked_since_another_price_would_cover_it():
    table = "Supplier,Quantity,Price,Status / Ash,5,1,Active / Ash,9,2,Withdrawn / Ash,12,3,Active"
    assert "--skip Status=Withdrawn" in refusal(table, BUY)


@pytest.mark.parametrize(
    "words",
    [
        ("NOTE", "", "INDIVISIBLE", ""),
        ("Divisible", "Yes", "No", "Yes"),
        ("All or nothing", "", "x", ""),
        ("Bid type", "divisible", "all-or-none", "divisible"),
        ("Partial allowed", "TRUE", "FALSE", "TRUE"),
    ],
)
def test_some_bids_may_be_indivisible(words):
    table = "Supplier,MW,Price,{} / Alder,6,10,{} / Birch,6,12,{} / Cedar,6,15,{}".format(*words)
    result = result_of(table, "--buy 10 --max-price 50")
    assert awards(result) == {"Alder": (4, 60), "Birch": (6, 80)}
    assert "columns_ignored" not in codes(result)


def test_an_indivisible_row_among_a_suppliers_others_is_asked_about():
    table = "Supplier,Size,Price,AON / Ash,4,10,no / Ash,6,12,yes / Box,20,15,no"
    buy = "--buy 8 --max-price 50"
    assert awards(as_told(table, buy, "all its rows")) == {"Box": (8, 400)}
    assert awards(as_told(table, buy, "of its own"))["Ash (row 3)"][0] == 6


QUOTES = (
    "Part,Supplier,{},From,Unit Price / P1,Alder,{},1,3.5 / P1,Alder,{},1,3.0 / P1,Birch,{},1,4"
    " / P2,Alder,{},1,8 / P2,Birch,{},1,7"
)
EACH_PART = "--each Part --buy 10 --max-price 20 --all-units"


@pytest.mark.parametrize(
    ("heading", "old", "new"),
    [
        ("Quote date", "2026-01-05", "2026-06-01"),
        ("Date quoted", "20/01/2026", "01/06/2026"),
        ("QuoteDate", "5 Dec 2025", "1 Jun 2026"),
        ("Revision", "9", "10"),
        ("Price date", "46027", "46174"),
    ],
)
def test_the_latest_quote_counts(heading, old, new):
    result = result_of(QUOTES.format(heading, old, new, old, old, new), EACH_PART)
    assert awards(result) == {"P1": {"Alder": (10, 40)}, "P2": {"Birch": (10, 80)}}
    assert result["markets"]["P1"]["suppliers"][0]["cost"] == 30
    assert "row 2" in said(result["markets"]["P1"], "table_remark")


def test_a_date_that_may_not_be_a_quotes_is_asked_about():
    table = "Supplier,Date,Quantity,Price / Ash,2026-02-01,9,1 / Ash,2026-03-01,9,5"
    table += " / Box,2026-02-09,9,3"
    assert awards(as_told(table, "--buy 9 --max-price 9", "latest")) == {"Box": (9, 45)}
    unclear = table.replace("2026-02-01", "02/03/2026").replace("2026-03-01", "03/02/2026")
    assert "2026-03-31" in refusal(unclear, "--buy 9 --max-price 9 --apply Date=latest")


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("Description", "Hex bolt|Bolt M8|Obsolete pattern"),
        ("Part No", "A-1|B-7|C-9"),
        ("Phone", "5550101|5550102|not available"),
        ("Lead time (days)", "5|10|7"),
        ("Delivery", "5|10|7"),
        ("Delivery zone", "1|2|1"),
        ("Insurer", "Aon|Marsh|Aon"),
        ("Shipping method", "air|sea|sea"),
        ("State", "OR|IN|ME"),
        ("Rank", "3|1|2"),
        ("Total", "1000|900|950"),
        ("Notes", "|called on Monday|"),
        ("Status", "Not awarded|Awarded|Not awarded"),
        ("DBE Status", "Yes|No|No"),
        ("Discount %", "0|0|"),
        ("UOM", "EA|each|pcs"),
        ("Quote date", "2026-01-05|2026-02-01|2026-01-09"),
        ("Multiple", "1|1|1"),
        ("Maximum Daily Energy Available", "0|0|0"),
        ("% over estimate", "5|-2|1.5"),
    ],
)
def test_a_column_that_only_describes_raises_no_warning(heading, values):
    result = result_of(offers(heading, values), BUY)
    assert awards(result) == AS_LISTED and not result["warnings"]


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("Stock", "500|20|300"),
        ("Start Cost", "0|400|0"),
        ("Total", "1000|990|950"),
        ("Notes", "|plus freight|"),
        ("Incoterm", "DDP|EXW|DDP"),
        ("Certified", "yes|no|yes"),
        ("Product", "sand|tar|grit"),
        ("VAT %", "20|20|20"),
        ("Kennzahl", "3.5|2|8"),
    ],
)
def test_one_that_could_matter_does(heading, values):
    result = result_of(offers(heading, values), BUY)
    assert awards(result) == AS_LISTED and repr(heading) in said(result, "columns_ignored")
