"""Nothing with a price is left out on a guess. Awards are (quantity, payment)."""

import pytest

from tests.support.bid_files import awards, said
from tests.support.readings import as_told, codes, overruled, refusal, result_of, struck

JOB = "--one-contract --max-price 10000"
PRICES = "Item,Description,Quantity,Unit Price,Total,Unit Price,Total,Unit Price,Total"


def roofers(name):
    return (
        f"Roof,,,Hill & Sons,,{name},,Vale, / {PRICES} / 1,Scaffold,1,2000,2000,1200,1200,2500,2500"
        " / 2,Tiles,300,20,6000,15,4500,22,6600 / ,Total,,,8000,,5700,,9100"
    )


def summary(name):
    return f"Bidder,Total Price / Hill & Sons,8000 / {name},5700 / Vale,9100"


def by_heading(name):
    return f"Item,Hill & Sons,{name},Vale / Scaffold,2000,1200,2500 / Tiles,6000,4500,6600"


FORMS = pytest.mark.parametrize("form", [roofers, summary, by_heading])


@FORMS
@pytest.mark.parametrize(
    "name",
    [
        *("Budget Roofing Ltd", "Budget Roofing", "Median Barriers Inc.", "Civil Engineers LLC"),
        *("1st Choice Roofs", "Low Country Paving", "Acme Services", "Discount Tile", "Max Bau"),
    ],
)
def test_a_firm_counts_whatever_it_is_called(form, name):
    result = result_of(form(name), JOB)
    assert awards(result) == {name: (1, 8000)} and not result["warnings"]


@FORMS
@pytest.mark.parametrize("name", ["Engineer's Estimate", "HDR Estimate", "Average of bids"])
def test_the_result_names_an_estimate_and_how_to_count_it(form, name):
    result = result_of(form(name), JOB)
    assert awards(result) == {"Hill & Sons": (1, 9100)}
    assert overruled(form(name), JOB, said(result, "table_remark")) == {name: (1, 8000)}


@FORMS
def test_a_name_that_may_be_either_is_asked_about(form):
    table = form("Avis Budget")
    assert awards(as_told(table, JOB, "is a bidder")) == {"Avis Budget": (1, 8000)}
    assert awards(as_told(table, JOB, "is no bidder")) == {"Hill & Sons": (1, 9100)}


LUMP = (
    "Item,Description,Quantity,Alder Unit Price,Birch Unit Price"
    " / 1,Paving,100,50,52 / 2,Kerb,40,20,20"
)


def test_a_priced_row_without_a_quantity_is_asked_about():
    table = f"{LUMP} / 3,Delivery,,900,300"
    assert awards(as_told(table, JOB, "as a lump sum")) == {"Birch": (1, 6700)}
    assert awards(as_told(table, JOB, "no part")) == {"Alder": (1, 6000)}
    assert awards(result_of(f"{LUMP} / 3,Lump sum,,900,300", JOB)) == {"Birch": (1, 6700)}


def test_a_total_that_has_it_in_it_settles_that():
    result = result_of(f"{LUMP} / 3,Delivery,,900,300 / ,Total,,6700,6300", JOB)
    assert awards(result) == {"Birch": (1, 6700)} and not result["warnings"]


def test_a_charge_or_a_discount_after_the_total_is_asked_about_too():
    table = f"{LUMP} / ,Total,,5800,6000 / ,Discount,,0,500"
    assert awards(as_told(table, JOB, "as a lump sum")) == {"Birch": (1, 5800)}


@pytest.mark.parametrize("last", [",,,5800,6000", ",Total,140,5800,6000", ",Summe,,5800,6000"])
def test_a_row_that_the_items_add_up_to_is_a_total(last):
    result = result_of(f"{LUMP} / {last}", JOB)
    assert awards(result) == {"Alder": (1, 6000)} and not result["warnings"]
    assert any("row 4 holds totals" in note for note in result["notes"])


def test_figures_under_the_total_are_named_in_the_result():
    result = result_of(f"{LUMP} / ,Total,,5800,6000 / ,Days to finish,,90,60", JOB)
    assert awards(result) == {"Alder": (1, 6000)} and "row 5" in said(result, "table_remark")


def test_an_item_that_is_called_total_is_asked_about():
    table = "Item,Alder,Birch / Hut,100,150 / Total station,300,200"
    assert awards(as_told(table, JOB, "part of each bid")) == {"Birch": (1, 400)}


def test_a_firm_called_total_whose_offer_happens_to_add_up_can_be_kept():
    table, buy = "supplier,size,price / Ash,10,5 / Beech,20,9 / Total,30,4", "--buy 5 --max-price 9"
    assert overruled(table, buy, said(result_of(table, buy), "table_remark")) == {"Total": (5, 25)}
    assert awards(as_told(table.replace("30", "31"), buy, "a bid")) == {"Total": (5, 25)}


ONLY_TOTALS = f"Job,,,Alder,,Birch,,Cedar, / {PRICES}"


def test_a_bidder_with_no_unit_prices_counts_by_its_totals():
    table = f"{ONLY_TOTALS} / 1,Pipe,10,100,1000,Not given,1100,130,1300"
    table += " / 2,Gravel,5,20,100,Not given,100,20,100"
    assert awards(result_of(table, JOB)) == {"Alder": (1, 1200)}


def test_a_bidder_with_only_a_grand_total_counts_by_that():
    table = f"{ONLY_TOTALS} / 1,Pipe,10,100,1000,,,130,1300 / 2,Gravel,5,20,100,,$0.00,20,100"
    assert awards(result_of(f"{table} / ,Total,,,1100,,1200,,1400", JOB)) == {"Alder": (1, 1200)}
    assert awards(result_of(f"{table} / ,Total,,,1100,,0,,1400", JOB)) == {"Alder": (1, 1400)}


def test_a_bidder_that_leaves_an_item_blank_can_be_kept():
    table = f"{LUMP} / 3,Signs,1,900,".replace("Quantity,", "Qty,")
    result = result_of(table, JOB)
    assert overruled(table, JOB, said(result, "table_remark")) == {"Birch": (1, 6700)}
    assert awards(result_of(f"{table}Included", JOB)) == {"Birch": (1, 6700)}


def tab(**prices):
    names = [cell for name in prices for cell in (name, None)]
    pipe = [cell for price in prices.values() for cell in (price, 10 * price)]
    return [
        ["Culvert", None, None, *names],
        ["Item", "Description", "Quantity", *["Unit Price", "Total Price"] * len(prices)],
        [1, "Pipe", 10, *pipe],
        [2, "Gravel", 5, *[20, 100] * len(prices)],
    ]


SHEETS = {"Tab (1-2)": tab(Alder=100, Birch=130), "Tab (3-4)": tab(Cedar=105, Damson=140)}


def test_bidders_that_go_on_over_sheets_are_read_together():
    assert awards(result_of(SHEETS, JOB)) == {"Alder": (1, 1150)}
    assert awards(result_of(SHEETS | {"Tab (5)": tab(Elm=102)}, JOB)) == {"Alder": (1, 1120)}


def test_one_sheet_of_them_names_the_others():
    result = result_of(SHEETS, f"{JOB} --sheet 'Tab (1-2)'")
    assert awards(result) == {"Alder": (1, 1400)} and "Tab (3-4)" in said(result, "table_remark")
    assert overruled(SHEETS, JOB, said(result, "table_remark")) == {"Alder": (1, 1150)}


def test_a_summary_beside_them_is_a_choice():
    totals = [["Bidder", "Total Price"], ["Alder", 1100], ["Cedar", 1150], ["Birch", 1400]]
    book = {"Summary": totals} | SHEETS
    assert awards(as_told(book, JOB, "one purchase")) == {"Alder": (1, 1150)}
    assert awards(as_told(book, JOB, "alone")) == {"Alder": (1, 1150)}


def test_sheets_with_a_row_for_each_offer_may_be_one_purchase_or_two():
    head, buy = ["Supplier", "Qty", "Price"], "--buy 5 --max-price 9"
    book = {"North": [head, ["Ash", 5, 3], ["Box", 5, 8]], "South": [head, ["Elm", 5, 4]]}
    assert awards(as_told(book, buy, "one purchase")) == {"Ash": (5, 20)}
    book["South"].append(["Ash", 5, 1])
    assert "one purchase" not in refusal(book, buy)
    assert "earlier sheet" in refusal(book, f"{buy} --sheet '*'")
    assert not result_of(book, f"{buy} --sheet North")["warnings"]


def test_bidders_that_go_on_further_down_are_not_added_to_the_first():
    assert "Cedar" in refusal([*SHEETS["Tab (1-2)"], [], *SHEETS["Tab (3-4)"]], JOB)


WHEAT = [["Supplier", "Quantity", "Unit Price"], ["farm", 12, 15], ["mill", 20, 25]]
WHEAT += [["co-op", 10, 30], struck("late", 20, 5)]


def test_a_struck_out_row_is_asked_about():
    buy = "--buy 20 --max-price 40"
    assert awards(as_told(WHEAT, buy, "no longer")) == {"farm": (12, 300), "mill": (8, 240)}
    assert list(awards(as_told(WHEAT, buy, "still count"))) == ["late"]


def test_so_is_a_struck_out_bidder():
    rows = tab(Alder=100, Birch=130, Cedar=140)
    [rows[0][3]] = struck("Alder")
    assert awards(as_told(rows, JOB, "no longer")) == {"Birch": (1, 1500)}


@pytest.mark.parametrize(
    "table",
    [
        "Bidder,Total / Alder,1000* / Birch,1200 / Cedar,1300 / * Bid was non-responsive",
        "Bidder,Total / Alder (withdrawn),1000 / Birch,1200 / Cedar,1300",
    ],
)
def test_a_remark_that_casts_doubt_on_a_bid_is_asked_about(table):
    assert awards(as_told(table, JOB, "does not count")) == {"Birch": (1, 1300)}
    assert list(awards(as_told(table, JOB, "If it counts")).values()) == [(1, 1200)]


def test_a_misspelt_label_is_refused():
    assert "nothing like 'Vail'" in refusal(summary("Oak"), f"{JOB} --skip Vail")
    result = result_of(summary("Oak"), f"{JOB} --skip 'row 3'")
    assert awards(result) == {"Hill & Sons": (1, 9100)} and not codes(result)
