"""The comparison of price caps, before any bid."""

import json

import pytest

import pvcg
from tests.support.tools import figures, run
from tests.support.valuations import SUPPLIERS, small_valuation

GUESSES = {"a": 0.6, "b": 0.7, "c": 0.5}


def test_each_row_is_the_auction_that_those_prices_would_give():
    rows = small_valuation().compare_caps(GUESSES, [None, 0.8, 0.65], fees={"a": 5})
    for row in rows:
        market = {"revenue": small_valuation(), "suppliers": SUPPLIERS, "quantity_step": 1}
        result = pvcg.clear(market, max_price=row.max_price)
        assert row.quantities == figures(result, "quantity")
        assert row.kept == pytest.approx(result.revenue - result.total_payment - 5)
    free, capped, too_low = rows
    assert capped.kept > free.kept and capped.quantities == free.quantities
    assert (too_low.shut_out, too_low.quantities["b"]) == (["b"], 0)
    assert rows.to_frame()["kept"].tolist() == [row.kept for row in rows]
    assert "<table>" in rows._repr_html_()


def test_with_a_budget_every_row_has_a_cap_and_keeps_to_it():
    rows = small_valuation().compare_caps(0.6, budget=100)
    assert len(rows) == 5 and all(row.max_price and 0 < row.paid <= 100 for row in rows)


@pytest.mark.parametrize(
    ("prices", "caps", "complaint"),
    [
        ({"A": 1}, None, "'A' was not valued"),
        (-1, None, "prices"),
        ({}, None, "prices"),
        ("cheap", None, "prices"),
        (1, [], "caps"),
        (1, [float("nan")], "caps"),
    ],
)
def test_mistakes_are_named(prices, caps, complaint):
    with pytest.raises(pvcg.InputError, match=complaint):
        small_valuation().compare_caps(prices, caps)


@pytest.mark.slow
def test_the_command_takes_one_price_for_all_and_exceptions(tmp_path):
    file = small_valuation().save(tmp_path / "valuation.json")
    flags = "--price=0.6", "--price=b=0.7", "--cap=0.65", "--owned=a=50", "--json"
    expected = small_valuation().compare_caps(GUESSES | {"c": 0.6}, [0.65], owned={"a": 50})
    assert json.loads(run("pvcg", "caps", file, *flags).stdout) == [dict(expected[0])]
