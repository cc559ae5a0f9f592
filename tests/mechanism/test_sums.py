"""Exact clearing of a sum of ridges, against hand-solved cases, CVXPY and enumeration."""

from itertools import product

import numpy as np
import pytest

from benchmarks.sum_solver import solver_payments
from pvcg import InputError, clear, optimum_without
from pvcg.auction.exact import clear_market
from pvcg.auction.market import load_market
from pvcg.lab.markets import column, paper_market
from tests.support.markets import blocks, demand, random_sum
from tests.support.tools import codes, figures


def summed(*parts, **keys):
    return {"kind": "sum", "parts": list(parts), **keys}


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(12))
def test_payments_agree_with_an_independent_solver(seed):
    market = load_market(random_sum(seed, solvable=True))
    result, expected = clear_market(market)[0], solver_payments(market)
    # Where optima tie, only a supplier's gain is determined.
    assert column(result, "utility") == pytest.approx(expected.utilities, abs=1e-6 * result.revenue)
    assert result.surplus == pytest.approx(expected.surplus, rel=1e-6)


def test_halves_of_one_index_clear_like_the_whole():
    half = {"kind": "power", "scale": 250, "exponent": 0.5}
    whole, halves = clear(paper_market()), clear(paper_market(), revenue=summed(half, half))
    for field in ("quantity", "payment"):
        assert column(halves, field) == pytest.approx(column(whole, field), rel=1e-8)


def test_two_classes_by_hand():
    """`both` is worth 6 a unit until each class has 5. Without it, a and b cost 2 + 3."""
    first = demand([5], [6]) | {"weights": {"a": 1, "both": 1}}
    second = demand([5], [6]) | {"weights": {"b": 1, "both": 1}}
    suppliers = [blocks("a", [9], [2]), blocks("b", [9], [3]), blocks("both", [3], [4])]
    market = {"revenue": summed(first, second, default_weight=0), "suppliers": suppliers}
    result = clear(market)
    assert figures(result, "quantity") == pytest.approx({"a": 2, "b": 2, "both": 3})
    assert figures(result, "payment") == pytest.approx({"a": 12, "b": 12, "both": 15})
    assert optimum_without(market, "both") == pytest.approx({"a": 5, "b": 5, "both": 0})
    assert result.warnings[0].suppliers == ["a", "b"] and codes(result) == {"pivotal_supplier"}


def test_tied_blocks_are_shared_by_size_and_a_unit_that_adds_nothing_is_left():
    suppliers = [blocks("a", [10], [2]), blocks("b", [30], [2]), blocks("c", [5], [3])]
    own = demand([9], [3]) | {"weights": {"c": 1}, "default_weight": 0}
    result = clear(
        {"revenue": summed(demand([8], [5]) | {"weights": {"c": 0}}, own), "suppliers": suppliers}
    )
    assert figures(result, "quantity") == pytest.approx({"a": 2, "b": 6, "c": 0})


def test_a_default_weight_covers_the_unnamed():
    revenue = demand([8], [5]) | {"weights": {"a": 1}, "default_weight": 0}
    result = clear({"revenue": revenue, "suppliers": [blocks(name, [5], [1]) for name in "ab"]})
    assert figures(result, "quantity") == {"a": 5, "b": 0}


def test_an_unknown_name_in_a_part_is_placed():
    revenue = summed(demand([1], [1]), demand([1], [1]) | {"weights": {"s11": 1}})
    with pytest.raises(InputError, match=r"parts\[1\].weights: 's11'"):
        clear(paper_market(), revenue=revenue)


@pytest.mark.parametrize("seed", range(40))
def test_awkward_markets_keep_the_bounds_in_any_order(seed):
    market = random_sum(seed)
    result = clear(market)
    assert (column(result, "utility") >= 0).all()
    assert result.total_payment <= result.revenue * (1 + 1e-9)
    market["revenue"]["parts"].reverse()
    scale = result.revenue + abs(result.surplus)
    assert column(clear(market), "utility") == pytest.approx(
        column(result, "utility"), abs=1e-7 * scale
    )


@pytest.mark.parametrize("seed", range(25))
def test_whole_steps_are_the_best_of_all(seed):
    market = load_market(random_sum(seed, solvable=True, most_suppliers=4), quantity_step=1.5)
    result, model = clear_market(market)
    choices = product(*(np.arange(0, limit + 1e-9, 1.5) for limit in model.supply.capacities))
    best = max(model.revenue.total(x) - model.supply.cost(x).sum() for x in map(np.array, choices))
    assert not (column(result, "quantity") % 1.5).any()
    assert result.surplus == pytest.approx(best, rel=1e-8) and not result.optimality_gap
    assert (column(result, "utility") >= 0).all() and result.total_payment <= result.revenue + 1e-9
