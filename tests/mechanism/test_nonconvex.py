"""Fixed costs, minimums, discounts and the buyer's caps, against enumeration."""

import copy
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

from pvcg import InputError, clear, optimum_without, simulate
from pvcg.auction.exact import clear_market
from pvcg.auction.market import load_market
from pvcg.lab.markets import errors
from pvcg.lab.simulation import World, run
from pvcg.mechanism.clearing.solvers import searching
from pvcg.mechanism.clearing.solvers.nonconvex import totals
from pvcg_shared.errors import UnprovedError
from tests.support.markets import blocks, demand, small_market
from tests.support.tools import codes, figures


def random_market(seed):
    """Whole numbers, so that ties occur. Seeds take turns at lots, caps, weights and sums."""
    rng = np.random.default_rng(seed)
    has_lots, is_capped, kind = seed % 4 != 3, seed % 2, seed % 5
    suppliers = []
    for k in range(rng.integers(1, 5)):
        ends = np.cumsum(rng.integers(1, 4, rng.integers(1, 3))).tolist()
        costs = rng.integers(-2, 10, len(ends))
        supplier = blocks(f"s{k}", ends, (costs if has_lots else np.sort(costs)).tolist())
        if has_lots:
            supplier["fixed_cost"] = int(rng.choice([0, 2, 5]))
            supplier["min_quantity"] = int(rng.choice([0, 0, 1, ends[-1]]))
        suppliers.append(
            suppliers[-1] | {"name": f"s{k}"} if k and rng.random() < 0.2 else supplier
        )

    def part():
        values = np.sort(rng.integers(0, 16 if kind else 9, 2))[::-1].tolist()
        weights = {
            s["name"]: float(rng.choice([0, 0.5, 1, 2]) if kind < 2 else 1) for s in suppliers
        }
        return demand(np.cumsum(rng.integers(1, 6, 2)).tolist(), values) | {"weights": weights}

    revenue = part() if kind else {"kind": "sum", "parts": [part(), part()]}
    caps = {"max_total": int(rng.integers(1, 7)), "max_each": int(rng.integers(2, 7))}
    return {"suppliers": suppliers, "revenue": revenue, "nonconvex": True} | (
        caps if is_capped else {}
    )


def true_cost(supplier, x):
    ends, costs = supplier["cost"]["quantities"], supplier["cost"]["marginal_costs"]
    if x > ends[-1] + 1e-7 or 0 < x < supplier.get("min_quantity", 0) - 1e-7:
        return np.inf
    sizes = np.diff(np.minimum(ends, x), prepend=0)
    return float(sizes @ costs) + supplier.get("fixed_cost", 0) * (x > 0)


def surpluses(market):
    """The best with everyone, and without each: a linear programme for each choice of blocks."""
    suppliers, revenue = market["suppliers"], market["revenue"]
    parts, count = revenue.get("parts", [revenue]), len(suppliers)

    def options(supplier):
        yield 0, 0, 0, 0
        ends, costs = supplier["cost"]["quantities"], supplier["cost"]["marginal_costs"]
        for start, end, cost in zip([0, *ends], ends, costs, strict=False):
            low = max(start, supplier.get("min_quantity", 0))
            if low <= (high := min(end, market.get("max_each", end))):
                yield low, high, cost, true_cost(supplier, end) - cost * end

    values = [-value for part in parts for value in part["marginal_values"]]
    steps = [(0, size) for part in parts for size in np.diff(part["quantities"], prepend=0)]
    weights = [[-part["weights"][s["name"]] for s in suppliers] for part in parts]
    rows = np.hstack([weights, np.kron(np.eye(len(parts)), [1, 1])]).tolist()
    rows.append([1] * count + [0] * len(values))
    limits, best = [0] * len(parts) + [market.get("max_total", 1e3)], np.zeros(count + 1)
    for choice in product(*map(options, suppliers)):
        low, high, costs, constants = zip(*choice, strict=True)
        bounds = [*zip(low, high, strict=True), *steps]
        if (found := linprog([*costs, *values], rows, limits, bounds=bounds)).success:
            counts = np.append(np.array(high) == 0, True)
            best = np.maximum(best, counts * (-found.fun - sum(constants)))
    return best[-1], best[:-1]


@pytest.mark.parametrize("seed", range(60))
def test_every_optimum_is_that_of_enumeration(seed):
    market = random_market(seed)
    result, (best, without) = clear(market), surpluses(market)
    assert result.surplus == pytest.approx(best, abs=1e-6)
    assert sum(figures(result, "quantity").values()) <= market.get("max_total", 1e3) + 1e-7
    for row, supplier, rest in zip(result.suppliers, market["suppliers"], without, strict=True):
        assert row.quantity <= market.get("max_each", 1e3)
        assert row.cost == pytest.approx(true_cost(supplier, row.quantity), abs=1e-6)
        assert row.utility == pytest.approx(best - rest, abs=1e-6) and row.utility >= -1e-9
    turned = clear(market | {"suppliers": market["suppliers"][::-1]})
    assert figures(turned, "quantity") == figures(result, "quantity")


def lies(honest, rng):
    ends, costs = honest["cost"]["quantities"], np.array(honest["cost"]["marginal_costs"])
    yield honest | {"fixed_cost": int(rng.integers(0, 12))}
    yield honest | {"min_quantity": rng.uniform(0, ends[-1])}
    yield honest | {"capacity": rng.uniform(0, ends[-1])}
    yield honest | blocks(honest["name"], [*ends[:-1], ends[-1] + 2], costs.tolist())
    yield honest | blocks(honest["name"], ends, (costs + rng.normal(0, 3, len(ends))).tolist())


@pytest.mark.parametrize("seed", range(100, 140))
def test_no_lie_gains(seed):
    market = random_market(seed)
    honest, truthful = market["suppliers"][0], clear(market).suppliers[0].utility
    for lie in lies(honest, np.random.default_rng(seed)):
        row = clear(market | {"suppliers": [lie, *market["suppliers"][1:]]}).suppliers[0]
        # One that cannot make its award delivers nothing, and forfeits.
        gain = max(row.payment - true_cost(honest, row.quantity), min(row.payment, 0))
        assert gain <= truthful + 1e-6


def with_lots(**changes):
    market = copy.deepcopy(small_market(**changes))
    for supplier, fixed, least in zip(
        market["suppliers"], (8, 0, 30, 3), (0, 2, 0, 1.5), strict=True
    ):
        supplier |= {"fixed_cost": fixed, "min_quantity": least}
    return market


def test_smooth_curves_agree_with_a_solver_for_each_set_of_sellers():
    market, best = with_lots(max_total=5.5), {}
    suppliers = market["suppliers"]
    fixed, least, most = (
        np.array([s[key] for s in suppliers]) for key in ("fixed_cost", "min_quantity", "capacity")
    )
    x, on = cp.Variable(4), cp.Parameter(4)
    surplus = 100 * cp.sqrt(cp.sum(x)) - most @ cp.square(x) - fixed @ on
    limits = [x >= cp.multiply(least, on), x <= cp.multiply(most, on), cp.sum(x) <= 5.5]
    problem = cp.Problem(cp.Maximize(surplus), limits)
    for sellers in list(product([0, 1], repeat=4))[1:]:
        on.value = np.array(sellers)
        best[sellers] = problem.solve(cp.CLARABEL)
    gains = [max(best.values()) - max(v for s, v in best.items() if not s[k]) for k in range(4)]
    assert list(figures(clear(market), "utility").values()) == pytest.approx(gains, abs=1e-5)
    assert optimum_without(market, "s4")["s4"] == 0


def test_a_tie_goes_to_the_first_name_and_partners_are_paid_within_the_revenue():
    a, b = blocks("a", [4], [1]) | {"fixed_cost": 4}, blocks("b", [4], [2]) | {"min_quantity": 4}
    for first, second in ((a, b), (b, a)):
        suppliers = [second | {"name": "y"}, first | {"name": "x"}]
        tied = clear({"suppliers": suppliers, "buy": 4, "max_price": 9})
        assert figures(tied, "quantity") == {"x": 4, "y": 0}
    halves = [blocks(name, [1], [0]) for name in "ab"]
    rival = blocks("c", [2], [0]) | {"min_quantity": 2, "fixed_cost": 15}
    result = clear({"suppliers": [*halves, rival], "buy": 2, "max_price": 10})
    assert result.total_payment == pytest.approx(20) and not codes(result)
    lumps = [blocks(name, [1], [1]) | {"min_quantity": 1} for name in "ab"]
    assert "demand_unmet" in codes(clear({"suppliers": lumps, "buy": 1.5, "max_price": 10}))


def test_past_a_limit_it_refuses(monkeypatch):
    many = [blocks(f"s{k}", [1], [1]) | {"fixed_cost": 1} for k in range(2001)]
    with pytest.raises(InputError, match="2,000 suppliers"):
        clear({"suppliers": many, "buy": 4, "max_price": 9})
    monkeypatch.setattr(searching, "MOST_PROGRAMMES", 0)
    monkeypatch.setattr(searching, "MOST_STATES", 0)
    monkeypatch.setattr(totals, "MOST_CELLS", 0)
    lumps = [blocks(f"s{k}", [k], [1]) | {"min_quantity": k} for k in range(3, 12, 2)]
    with pytest.raises(UnprovedError, match="too hard to clear exactly"):
        clear({"suppliers": lumps, "buy": 17.5, "max_price": 9})


def test_a_pairing_is_refused_before_any_cost_is_asked():
    world = World(load_market(with_lots(method="paper")))
    world.marginal_costs = lambda *asked: pytest.fail("a cost was asked for")
    with pytest.raises(InputError, match="paper does not work with the fixed"):
        run(world)


def test_whole_steps_keep_the_cap():
    result = clear(small_market(max_total=4.7, quantity_step=0.5))
    assert sum(figures(result, "quantity").values()) == 4.5


PARTS = [{"kind": "log", "scale": 90, "offset": 2, "weights": {name: 0}} for name in ("s4", "s7")]


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"max_total": 4, "max_each": 2.2},
        {"quantity_step": 0.4},
        {"revenue": {"kind": "sum", "parts": PARTS, "noise": 0}, "max_total": 4.5},
        {"revenue": {"kind": "sum", "parts": PARTS, "observes": "parts", "noise": 0.01}},
    ],
)
def test_noisy_reports_lose_little_and_keep_every_term(changes):
    market = with_lots(seed=1, max_revenue_queries=60, **changes)
    result, (exact, truth) = simulate(market), clear_market(load_market(market))
    _, payment_error, lost = errors(result, exact, truth)
    assert payment_error < 0.1 and lost < 0.005
    assert sum(figures(result, "quantity").values()) <= market.get("max_total", 99) * (1 + 1e-9)
    for row, supplier in zip(result.suppliers, market["suppliers"], strict=True):
        assert not row.quantity or supplier["min_quantity"] <= row.quantity <= market.get(
            "max_each", 9
        )
        assert row.payment >= row.cost >= supplier["fixed_cost"] * bool(row.quantity)
