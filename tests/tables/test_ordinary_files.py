"""Files as buyers keep them. Awards are (quantity, payment)."""

import pytest

from tests.shared.test_workbooks import BOOK, edited, written
from tests.support.bid_files import awards, said
from tests.support.readings import Styled, in_part, refusal, result_of, saved
from tests.support.tools import run

JOB = "--one-contract --max-price 5000"
BUY = "--buy 10 --max-price 5000"


@pytest.mark.parametrize(
    ("price", "footnote"),
    [
        ('"$1,200.00*"', "*Total was corrected,"),
        ("1200 **", "**,Total was corrected"),
        ("1200¹", "¹ Total was corrected,"),
        ("1200 (1)", ",(1) Total was corrected"),
    ],
)
def test_a_footnote_is_shown(price, footnote):
    table = f"Bidder,Total Price / Alder,1000 / Birch,{price} / Cedar,1300 / {footnote}"
    result = result_of(table, JOB)
    assert awards(result) == {"Alder": (1, 1200)}
    assert "'Birch'" in (warning := said(result, "table_remark")) and "was corrected" in warning


def test_a_name_or_a_heading_may_wrap():
    rows = [["Bidder", "Total\nPrice"], ["Alder Paving", 1000], ["Birch Civil \nWorks", 1200]]
    result = result_of(rows, JOB)
    assert awards(result) == {"Alder Paving": (1, 1200)}
    assert result["suppliers"][1]["name"] == "Birch Civil Works"


def test_a_pay_item_that_every_bidder_repeats_counts_each_time():
    table = (
        "Pay Item,Description,Quantity,Unit Price,Bidder / 10-1,Lines,80,2,Alder"
        " / 10-1,Lines,80,3,Alder / 20-1,Patch,10,50,Alder / 10-1,Lines,80,4,Birch"
        " / 10-1,Lines,80,4,Birch / 20-1,Patch,10,45,Birch"
    )
    result = result_of(table, JOB)
    assert awards(result) == {"Alder": (1, 1090)} and not result["warnings"]
    assert "prices an item twice" in refusal(f"{table} / 20-1,Patch,10,45,Birch", JOB)


@pytest.mark.parametrize("heading", ["Minimum", "Min.", "Min Order", "Minimum (t)"])
def test_a_minimum_is_the_least_that_is_sold(heading):
    table = f"Supplier,Quantity,Price,{heading} / Ash,50,1,20 / Box,50,2,none / Elm,50,3,5"
    assert awards(result_of(table, BUY)) == {"Box": (10, 30)}


def test_a_minimum_in_money_is_no_quantity():
    result = result_of("Supplier,Quantity,Price,Minimum / Ash,50,9,$20 / Box,50,10,$5", BUY)
    assert list(awards(result)) == ["Ash"] and "Minimum" in said(result, "columns_ignored")


def test_full_width_brackets_are_brackets():
    result = result_of("Supplier,Quantity（t）,Price【JPY／t】 / Ash,10,5 / Box,10,6", BUY)
    assert (result["unit"], result["currency"], result["total_payment"]) == ("t", "JPY", 60)


def formatted(first, second, heading="Price", values=(10, 12)):
    prices = map(Styled, values, (first, second))
    return [["Supplier", "Quantity", heading], ["A", 10, next(prices)], ["B", 10, next(prices)]]


@pytest.mark.parametrize(
    ("first", "second", "named"),
    [
        (r"#,##0.00\ [$€-407]", r"#,##0\ [$Ft-40E]", "€ and Ft (HUF)"),
        ("[$$-409]#,##0.00", "[$$-1009]#,##0.00", "$ (USD) and $ (CAD)"),
        ("[$$-en-US]0", "[$$-en-AU]0", "$ (USD) and $ (AUD)"),
        ("0 [$kr-41D]", "0 [$kr.-406]", "kr (SEK) and kr. (DKK)"),
        ('0 "€"', "0 [$лв.-402]", "€ and лв."),
        ('0 "Ft"', '0 "€"', "Ft and €"),
        ('0" €/t"', '0" €/kg"', "t and kg"),
        ('0" k€"', '0" €"', "k€ and €"),
    ],
)
def test_what_only_the_formats_tell_apart_is_refused(first, second, named):
    assert named in refusal(formatted(first, second), BUY)


def test_so_are_tonnes_and_kilos():
    rows = [["Supplier", "Quantity", "Price"], ["A", Styled(10, '0" t"'), 10]]
    assert "t and kg" in refusal([*rows, ["B", Styled(500, r"0\ \k\g"), 8]], BUY)


@pytest.mark.parametrize(
    ("code", "heading", "values", "payment", "currency"),
    [
        (
            r'_-* #,##0.00\ _€_-;\-* #,##0.00\ _€_-;_-* "-"??\ _€_-;_-@_-',
            "Price (USD)",
            (10, 12),
            120,
            "USD",
        ),
        ("*€0.00", "Price (GBP)", (10, 12), 120, "GBP"),
        ("[$$-1009]0", "Price", (10, 12), 120, "CAD"),
        ("[$$-409]0", "Price (CAD)", (10, 12), 120, "CAD"),
        ('0.0,"k€"', "Price", (1000, 1200), 12000, "EUR"),
        ("0.0,", "Price", (1000, 1200), 12000, "USD"),
        ("0.0,", "Price ('000)", (1000, 1200), 12000, "USD"),
        ("0.0", "Price ('000)", (1, 1.2), 12000, "USD"),
        ('0.0"k"', "Price", (1, 1.2), 12000, "USD"),
        ("0.0,", "Price (k€)", (1000, 1200), 12, "KEUR"),
        ("0.0", "Price (k€)", (1, 1.2), 12, "KEUR"),
        ('0" €/100"', "Price", (10, 12), 1.2, "EUR"),
    ],
)
def test_a_format_and_its_heading_give_the_figure(code, heading, values, payment, currency):
    result = result_of(formatted(code, code, heading, values), BUY)
    assert awards(result) == {"A": (10, payment)} and result["currency"] == currency


@pytest.mark.parametrize("heading", ["Quantity ('000)", "Qty (000s)", "Volume in thousands"])
def test_amounts_may_be_in_thousands(heading):
    table = f"Supplier,{heading},Price / Ash,5,1 / Box,5,2"
    assert awards(result_of(table, "--buy 4000 --max-price 9")) == {"Ash": (4000, 8000)}


def test_no_formula_is_trusted_in_a_workbook_that_was_saved_uncalculated():
    rows = [["Supplier", "Quantity", "Price", "Base"], ["A", 10, ("=D2*2", 8), 9], ["B", 10, 12, 6]]
    stale = edited(written(rows), BOOK, 'fullCalcOnLoad="1"', 'calcCompleted="0"')
    assert (
        "row 2: Price is a formula" in (message := refusal(stale, BUY)) and "recalculate" in message
    )
    rows[1][2] = ("=D2*2", 18)
    assert awards(result_of(written(rows), BUY)) == {"B": (10, 180)}


PARTS = "Part,Supplier,Quantity,Price,Currency / P1,Ash,10,1,EUR / P1,Box,10,2,EUR"
PARTS += " / P2,Ash,10,{} / P2,Box,10,4,EUR / P3,Ash,10,6,EUR / P3,Box,10,5,EUR"


@pytest.mark.parametrize("fault", ["soon,EUR", "3,GBP", "3,EUR / P2,Ash,20,2,EUR"])
def test_one_bad_market_does_not_stop_the_others(fault):
    printed, error = in_part(PARTS.format(fault), f"--each Part {BUY}")
    assert awards(printed) == {"P1": {"Ash": (10, 20)}, "P3": {"Box": (10, 60)}}
    assert list(printed["refused"]) == ["P2"] and error.exit_status == 2


def test_the_exit_status_shows_it():
    name = saved(PARTS.format("soon,EUR"))
    done = run("pvcg", "clear", name, "--each", "Part", *BUY.split(), cwd=".", status=2)
    assert "Part P3" in done.stdout and "Part 'P2': t.csv, row 4" in done.stderr


def test_a_doubt_about_the_amounts_holds_back_every_market_that_it_bears_on():
    table = "Part,Supplier,Quantity,Price / P1,Ash,10,1 / P1,Ash,10,2 / P2,Ash,5,1 / P2,Ash,8,2"
    printed, _ = in_part(f"{table} / P3,Ash,10,1", f"--each Part {BUY}")
    assert list(printed["markets"]) == ["P3"] and list(printed["refused"]) == ["P1", "P2"]
