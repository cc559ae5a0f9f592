"""Exact clearing against independent solvers, and the mechanism's properties."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

from pvcg import clear, optimum_without
from pvcg.lab.markets import paper_market
from pvcg.mechanism.clearing.solvers import whole_units
from tests.support.markets import PAYMENTS, QUANTITIES, blocks, demand
from tests.support.tools import codes, figures


def block_market(rng, count=None):
    """Whole-number prices, so that ties, zero and negative costs all occur."""
    suppliers = []
    for k in range(count or rng.integers(1, 8)):
        size = rng.integers(1, 4)
        ends, costs = np.cumsum(rng.uniform(0.3, 3, size)), np.sort(rng.integers(-2, 12, size))
        suppliers.append(blocks(f"s{k}", ends.tolist(), costs.tolist()))
    weights = {s["name"]: float(rng.choice([0, 0.5, 1, 1, 1, 1.7])) for s in suppliers}
    values = np.sort(rng.integers(0, 20, 4))[::-1].tolist()
    revenue = demand(np.cumsum(rng.uniform(1, 4, 4)).tolist(), values) | {"weights": weights}
    return {"suppliers": suppliers, "revenue": revenue}


def area(ends, heights, x):
    return float(np.clip(x - np.r_[0, ends[:-1]], 0, np.diff(ends, prepend=0)) @ heights)


def true_cost(supplier, x):
    return area(supplier["cost"]["quantities"], supplier["cost"]["marginal_costs"], x)


def best_surplus(market, absent=None):
    revenue = market["revenue"]
    costs, row = [-v for v in revenue["marginal_values"]], [1.0] * len(revenue["quantities"])
    sizes = list(np.diff(revenue["quantities"], prepend=0))
    for supplier in market["suppliers"]:
        if supplier["name"] != absent:
            costs += supplier["cost"]["marginal_costs"]
            sizes += list(np.diff(supplier["cost"]["quantities"], prepend=0))
            row += [-revenue["weights"][supplier["name"]]] * (len(costs) - len(row))
    return -linprog(costs, [row], [0], bounds=[(0, size) for size in sizes]).fun


def test_the_papers_market_has_its_closed_form():
    result = clear(paper_market())
    assert list(figures(result, "quantity").values()) == pytest.approx(QUANTITIES, abs=5e-5)
    assert list(figures(result, "payment").values()) == pytest.approx(PAYMENTS, abs=5e-3)
    assert result.surplus == pytest.approx(2166.034, abs=5e-4)


@pytest.mark.parametrize("seed", range(60))
def test_blocks_agree_with_n_plus_one_linear_programmes(seed):
    market = block_market(np.random.default_rng(seed))
    result, best = clear(market), best_surplus(market)
    assert result.surplus == pytest.approx(best, abs=1e-8)
    for supplier, row in zip(market["suppliers"], result.suppliers, strict=True):
        cost = true_cost(supplier, row.quantity)
        assert row.payment == pytest.approx(cost + best - best_surplus(market, row.name), abs=1e-8)
        assert row.payment >= cost - 1e-9
        assert row.revenue_lost + row.cost_added == pytest.approx(row.payment)
    assert result.total_payment <= result.revenue + 1e-9


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")  # we compare it ourselves
@pytest.mark.parametrize("seed", range(9))
def test_formulas_agree_with_n_plus_one_convex_solves(seed):
    rng = np.random.default_rng(seed)
    (linear, square, capacity, weights), x = rng.uniform(0.5, 4, (4, 4)), cp.Variable(4)
    y, limit = weights @ x, cp.Parameter(4)
    revenue, value = [
        ({"kind": "power", "scale": 30, "exponent": 0.5}, 30 * cp.sqrt(y)),
        ({"kind": "log", "scale": 60, "offset": 3}, 60 * cp.log(1 + y / 3)),
        ({"kind": "saturating", "scale": 90, "size": 9}, 90 * (1 - cp.exp(-y / 9))),
    ][seed % 3]
    specs = [
        {"kind": "quadratic", "linear": a, "quadratic": b}
        for a, b in zip(linear, square, strict=True)
    ]
    specs[2] = {"kind": "power", "scale": square[2], "exponent": 2.5}
    specs[3] = {"kind": "piecewise_linear", "quantities": [0, 1, 9], "marginal_costs": [2, 2, 18]}
    costs = [linear[k] * x[k] + square[k] * x[k] ** 2 for k in (0, 1)]
    costs += [square[2] * x[2] ** 2.5, 2 * x[3] + cp.pos(x[3] - 1) ** 2]
    problem = cp.Problem(cp.Maximize(value - sum(costs)), [x >= 0, x <= limit])
    suppliers = [{"name": f"s{k}", "capacity": capacity[k], "cost": specs[k]} for k in range(4)]
    revenue["weights"] = {f"s{k}": weights[k] for k in range(4)}
    market = {"revenue": revenue, "suppliers": suppliers}
    limit.value = capacity
    best = problem.solve(cp.CLARABEL)
    for k, row in enumerate(clear(market).suppliers):
        limit.value = capacity * (np.arange(4) != k)
        assert row.utility == pytest.approx(best - problem.solve(cp.CLARABEL), abs=1e-5)
        assert list(optimum_without(market, row.name).values()) == pytest.approx(x.value, abs=2e-3)


@pytest.mark.parametrize("step", [None, 0.5])
@pytest.mark.parametrize("seed", range(20))
def test_no_misreport_of_cost_or_capacity_raises_true_utility(seed, step):
    rng = np.random.default_rng(seed)
    market = block_market(rng)
    liar, *others = market["suppliers"]

    def utility(told):
        row = clear(market, suppliers=[told, *others], quantity_step=step).suppliers[0]
        delivers = row.quantity <= liar["cost"]["quantities"][-1]
        return row.payment - true_cost(liar, row.quantity) if delivers else 0

    honest = utility(liar)
    for _ in range(10):
        assert utility(block_market(rng, 1)["suppliers"][0]) <= honest + 1e-9


@pytest.mark.parametrize("seed", range(15))
def test_the_order_of_suppliers_does_not_matter(seed):
    market = block_market(np.random.default_rng(seed), 6)
    # Renamed too, since clearing takes them in order of name.
    renamed = [s | {"name": f"t{5 - k}"} for k, s in enumerate(market["suppliers"])]
    weights = {f"t{5 - k}": w for k, w in enumerate(market["revenue"]["weights"].values())}
    other = clear({"suppliers": renamed[::-1], "revenue": market["revenue"] | {"weights": weights}})
    for ours, theirs in zip(clear(market).suppliers, other.suppliers[::-1], strict=True):
        assert (ours.quantity, ours.payment) == pytest.approx((theirs.quantity, theirs.payment))


@pytest.mark.parametrize("seed", range(10))
def test_one_unit_with_flat_costs_is_the_second_price_auction(seed):
    bids = np.random.default_rng(seed).uniform(1, 50, 5)
    suppliers = [blocks(f"s{k}", [1], [bid]) for k, bid in enumerate(bids)]
    result = clear({"suppliers": suppliers, "revenue": demand([1], [100])})
    paid = list(figures(result, "payment").values())
    assert paid == pytest.approx(np.sort(bids)[1] * (bids == bids.min()), abs=0)


@pytest.mark.parametrize("seed", range(40))
def test_whole_steps_are_the_best_of_all_whole_allocations(seed):
    market, step = block_market(np.random.default_rng(seed), 3), 0.7
    revenue, suppliers = market["revenue"], market["suppliers"]
    weights = list(revenue["weights"].values())
    surplus = {
        x: area(revenue["quantities"], revenue["marginal_values"], np.dot(weights, x))
        - sum(map(true_cost, suppliers, x))
        for x in product(*(np.arange(0, s["cost"]["quantities"][-1], step) for s in suppliers))
    }
    result, best = clear(market, quantity_step=step), max(surplus.values())
    assert result.surplus == pytest.approx(best, abs=1e-9)
    for k, row in enumerate(result.suppliers):
        assert row.quantity / step == pytest.approx(round(row.quantity / step))
        without = max(value for x, value in surplus.items() if x[k] == 0)
        assert row.utility == pytest.approx(best - without, abs=1e-9)


def test_tied_blocks_share_by_size_and_the_priced_out_get_exactly_nothing():
    suppliers = [blocks("a", [1], [5]), blocks("b", [3], [5]), blocks("c", [9], [6])]
    result = clear({"suppliers": suppliers, "revenue": demand([2], [9])})
    assert figures(result, "quantity") == pytest.approx({"a": 0.5, "b": 1.5, "c": 0}, abs=0)
    assert (result.suppliers[2].payment, result.suppliers[2].unit_price) == (0, None)


def test_a_sole_supplier_is_paid_all_the_revenue_with_a_warning():
    result = clear({"suppliers": [blocks("a", [5], [1])], "revenue": demand([2, 4], [9, 3])})
    assert result.total_payment == result.revenue == 24
    assert codes(result) == {"pivotal_supplier"}


def test_nothing_worth_buying_is_a_result():
    result = clear({"suppliers": [blocks("a", [5], [10])], "revenue": demand([2], [9])})
    assert (result.revenue, result.total_payment, result.warnings) == (0, 0, [])


def test_a_tiny_supplier_keeps_its_digits_beside_a_huge_surplus():
    suppliers = [
        blocks("big", [1e12], [1]),
        blocks("tiny", [1e-3], [2]),
        blocks("last", [1e13], [3]),
    ]
    result = clear({"suppliers": suppliers, "revenue": demand([2e12], [1e6])})
    assert figures(result, "payment")["tiny"] == pytest.approx(3e-3, rel=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_costs_that_are_almost_zero_count_as_zero(seed):
    def market(scale):
        rng = np.random.default_rng(seed)
        free = [{"kind": "quadratic", "quadratic": scale * q} for q in 10 ** rng.uniform(-9, 0, 30)]
        others = [{"name": f"f{k}", "capacity": 0.3, "cost": cost} for k, cost in enumerate(free)]
        return clear(paper_market(), suppliers=paper_market()["suppliers"] + others)

    assert figures(market(1e-100), "payment") == pytest.approx(figures(market(0), "payment"))


@pytest.mark.parametrize("seed", range(6))
def test_steps_too_fine_for_the_table_are_cleared_by_the_programme(seed, monkeypatch):
    market = block_market(np.random.default_rng(seed), 5) | {"quantity_step": 0.7}
    expected = figures(clear(market), "utility")
    monkeypatch.setattr(whole_units, "MAX_STATES", 0)
    assert figures(clear(market), "utility") == pytest.approx(expected, abs=1e-7)
