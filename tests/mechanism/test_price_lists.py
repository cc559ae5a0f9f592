"""All-units prices, indivisible bids and whole steps, against a table of every purchase."""

from itertools import product
from unittest import mock

import numpy as np
import pytest

from pvcg import InputError, clear, optimum_without, simulate
from pvcg.auction.offers import Bid, StandingOffer
from pvcg.mechanism.clearing.solvers import searching
from pvcg.mechanism.clearing.solvers.nonconvex import totals
from pvcg_shared.schema import NO_LIMIT
from tests.support.markets import blocks, demand, price_list
from tests.support.tools import figures

ALDER = price_list("Alder", [100, 1000, 5000], [1, 0.8, 0.5], min_quantity=1)
BIRCH = price_list("Birch", [500, 2000, 5000], [0.9, 0.7, 0.6], min_quantity=1)


def awards(market):
    rows = clear(market).suppliers
    return {row.name: pytest.approx((row.quantity, row.payment)) for row in rows if row.quantity}


def true_cost(supplier, x):
    """From the meaning of the keys alone."""
    cost = supplier["cost"]
    ends, prices = cost["quantities"], cost["marginal_costs"]
    if x == 0:
        return 0
    if not supplier.get("min_quantity", 0) - 1e-9 <= x <= supplier.get("capacity", ends[-1]) + 1e-9:
        return np.inf
    if cost.get("all_units"):
        tiers = zip([0, *ends], ends, prices, strict=False)
        paid = x * min(price for start, end, price in tiers if start - 1e-9 <= x <= end + 1e-9)
    else:
        paid = np.diff(np.minimum(ends, x), prepend=0) @ prices
    return paid + supplier.get("fixed_cost", 0)


def worth(revenue, names, purchases):
    if revenue["kind"] == "sum":
        return sum(worth(part, names, purchases) for part in revenue["parts"])
    bought = purchases @ [revenue.get("weights", {}).get(name, 1) for name in names]
    if revenue["kind"] == "power":
        return revenue["scale"] * bought ** revenue["exponent"]
    sizes = np.diff(np.minimum(revenue["quantities"], bought[:, None]), prepend=0)
    return sizes @ revenue["marginal_values"]


def enumerated(market):
    """The best surplus with everyone, and without each. With no step, whole numbers are tried."""
    suppliers, step = market["suppliers"], market.get("quantity_step", 1)
    grids = [
        np.arange(0, min(s["cost"]["quantities"][-1], market.get("max_each", 99)) + 1e-9, step)
        for s in suppliers
    ]
    costs = [[true_cost(s, x) for x in grid] for s, grid in zip(suppliers, grids, strict=True)]
    purchases = np.array(list(product(*grids)))
    surpluses = worth(market["revenue"], [s["name"] for s in suppliers], purchases)
    surpluses -= np.sum(list(product(*costs)), axis=1)
    surpluses[purchases.sum(axis=1) > market.get("max_total", np.inf) + 1e-9] = -np.inf
    return surpluses.max(), [surpluses[own == 0].max() for own in purchases.T]


def random_supplier(rng, name, kind):
    ends = np.cumsum(rng.integers(1, 4, rng.integers(1, 4))).tolist()
    if kind == "indivisible":
        return blocks(name, ends[-1:], [int(rng.integers(-1, 7))]) | {"min_quantity": ends[-1]}
    lot = {
        "fixed_cost": int(rng.choice([0, 0, 2, 5])),
        "min_quantity": int(rng.choice([0, 0, 1, *ends])),
        "capacity": int(rng.choice([*ends, ends[-1], ends[-1]])),
    }
    if kind == "discounts":
        return blocks(name, ends, rng.integers(-1, 10, len(ends)).tolist()) | lot
    ends += ends[-1:] * int(rng.random() < 0.3)
    return price_list(name, ends, rng.integers(-1, 10, len(ends)).tolist(), **lot)


def random_market(seed, kinds):
    """All in whole numbers, so that ties occur and some best purchase is whole."""
    rng = np.random.default_rng(seed)
    suppliers = [
        random_supplier(rng, f"s{k}", rng.choice(kinds)) for k in range(rng.integers(2, 5))
    ]
    values = np.sort(rng.integers(0, 14, 2))[::-1].tolist()
    revenue = demand(np.cumsum(rng.integers(1, 7, 2)).tolist(), values)
    caps = {"max_total": int(rng.integers(2, 10)), "max_each": int(rng.integers(2, 8))}
    market = {"suppliers": suppliers, "revenue": revenue, "nonconvex": True}
    return market | (caps if seed % 2 else {})


def searched(market):
    """As a market is cleared whose table of totals would be too large."""
    with mock.patch.object(totals, "MOST_CELLS", 0):
        return clear(market)


def assert_exact(market):
    result, (best, without) = clear(market), enumerated(market)
    for figure in ("quantity", "payment"):
        expected = pytest.approx(figures(result, figure), abs=1e-9)
        assert figures(searched(market), figure) == expected
    assert result.surplus == pytest.approx(best, abs=1e-6)
    assert sum(figures(result, "quantity").values()) <= market.get("max_total", np.inf) + 1e-7
    for row, supplier, rest in zip(result.suppliers, market["suppliers"], without, strict=True):
        cost = true_cost(supplier, row.quantity)
        assert row.cost == pytest.approx(cost, abs=1e-6)
        assert row.payment == pytest.approx(cost + best - rest, abs=1e-6)
        assert row.payment >= cost - 1e-9
    return result


def assert_no_lie_gains(market, seed):
    rng, (honest, *others) = np.random.default_rng(seed), market["suppliers"]
    truthful = clear(market).suppliers[0].utility
    prices = np.array(honest["cost"]["marginal_costs"])
    shaded = {"marginal_costs": (prices + rng.normal(0, 2, len(prices))).tolist()}
    lies = [random_supplier(rng, "s0", kind) for kind in ("all_units", "discounts", "indivisible")]
    for lie in [honest | {"cost": honest["cost"] | shaded}, *lies]:
        row = clear(market | {"suppliers": [lie, *others]}).suppliers[0]
        # One that cannot make its award delivers nothing, and forfeits.
        gain = max(row.payment - true_cost(honest, row.quantity), min(row.payment, 0))
        assert gain <= truthful + 1e-6


KINDS = {
    "all_units": ["all_units"],
    "indivisible": ["indivisible"],
    "mixed": ["all_units", "discounts", "indivisible"],
}


@pytest.mark.parametrize("kinds", KINDS)
@pytest.mark.parametrize("seed", range(16))
def test_optima_and_payments_are_those_of_enumeration(seed, kinds):
    assert_exact(random_market(seed, KINDS[kinds]))


@pytest.mark.parametrize("kinds", KINDS)
@pytest.mark.parametrize("seed", range(100, 105))
def test_no_lie_gains(seed, kinds):
    assert_no_lie_gains(random_market(seed, KINDS[kinds]), seed)


def in_steps(seed):
    """Seeds take turns at equal weights, unequal ones and sums. Some steps miss the corners."""
    market, rng = random_market(seed, KINDS["mixed"]), np.random.default_rng([seed, 1])
    market["quantity_step"] = float(rng.choice([0.7, 1, 1.5, 2]))

    def part(is_weighted):
        formula = {"kind": "power", "scale": rng.uniform(5, 30), "exponent": 0.5}
        table = demand(np.cumsum(rng.uniform(1, 6, 2)).tolist(), [9, int(rng.integers(9))])
        weights = {s["name"]: float(rng.choice([0, 0.4, 1, 1.7])) for s in market["suppliers"]}
        return [formula, table][rng.integers(2)] | {"weights": weights if is_weighted else {}}

    if seed % 3 == 0:
        return market | {"revenue": part(False)}
    parts = [part(True), part(True)]
    return market | {"revenue": parts[0] if seed % 3 == 1 else {"kind": "sum", "parts": parts}}


@pytest.mark.parametrize("seed", range(36))
def test_whole_steps_are_those_of_enumeration(seed):
    market = in_steps(seed)
    steps = np.array(list(figures(assert_exact(market), "quantity").values()))
    steps /= market["quantity_step"]
    assert steps == pytest.approx(np.rint(steps), abs=1e-9)


@pytest.mark.parametrize("seed", range(100, 109))
def test_no_lie_gains_in_whole_steps(seed):
    assert_no_lie_gains(in_steps(seed), seed)


def test_a_minimum_order_in_whole_units():
    alder = blocks("Alder", [100], [2]) | {"min_quantity": 40}
    suppliers = [alder, blocks("Birch", [30], [1.5]), blocks("Cedar", [100], [3])]
    market = {"suppliers": suppliers, "buy": 50, "max_price": 4, "quantity_step": 1}
    assert awards(market) == {"Alder": (40, 90), "Birch": (10, 20)}


def indivisible(**bids):
    return [blocks(name, [q], [price]) | {"min_quantity": q} for name, (q, price) in bids.items()]


@pytest.mark.parametrize(("step", "named"), [(None, []), (5, []), (25, [["Alder", "Dogwood"]])])
def test_indivisible_bids_and_those_that_no_step_fits(step, named):
    bids = indivisible(Alder=(30, 10), Birch=(25, 11), Cedar=(25, 12), Dogwood=(20, 21.25))
    market = {"suppliers": bids, "buy": 50, "max_price": 100, "quantity_step": step}
    paid = (2500, 2500) if named else (425, 450)
    assert awards(market) == {"Birch": (25, paid[0]), "Cedar": (25, paid[1])}
    assert [w.suppliers for w in clear(market).warnings if w.code == "no_whole_step"] == named


def test_hundreds_of_tied_bids_need_no_search(monkeypatch):
    monkeypatch.setattr(searching, "MOST_PROGRAMMES", 0)
    monkeypatch.setattr(searching, "MOST_STATES", 0)
    sizes = np.random.default_rng(0).integers(5, 50, 300).tolist()
    bids = indivisible(**{f"s{k:03}": (size, 10) for k, size in enumerate(sizes)})
    result = clear({"suppliers": bids, "buy": 3001, "max_price": 100})
    assert (result.surplus, result.total_payment) == pytest.approx((90 * 3001, 10 * 3001))
    assert not any(row.quantity for row in result.suppliers[150:])  # ties go by name


def with_last_quantity(market, end):
    """Each but the first, at a last price above zero. A stated capacity is not cut on loading."""
    first, *others = market["suppliers"]
    for k, supplier in enumerate(others):
        cost = supplier["cost"]
        ends, prices = [*cost["quantities"][:-1], end], cost["marginal_costs"]
        columns = {"quantities": ends, "marginal_costs": [*prices[:-1], max(prices[-1], 1) + 0.1]}
        others[k] = supplier | {"capacity": end, "cost": cost | columns}
    return market | {"suppliers": [first, *others]}


@pytest.mark.parametrize("seed", range(24))
def test_a_last_price_with_no_end_clears_as_an_ample_capacity_does(seed):
    market = in_steps(seed)
    market.pop("max_each", None)
    if seed % 4 > 1:
        del market["quantity_step"]
    endless = searched(with_last_quantity(market, NO_LIMIT))
    ample = clear(with_last_quantity(market, 5000))
    assert endless.surplus == pytest.approx(ample.surplus, rel=1e-7)
    assert figures(endless, "utility") == pytest.approx(figures(ample, "utility"), abs=1e-5)


@pytest.mark.parametrize("weights", [{}, {"a": 1.5, "b": 1.5}])
def test_tied_prices_with_no_end_clear_in_whole_steps(weights):
    revenue = {"kind": "power", "scale": 100, "exponent": 0.5, "weights": weights}
    suppliers = [blocks(name, [NO_LIMIT], [3]) for name in "ab"] + [blocks("c", [9], [1])]
    result = clear({"suppliers": suppliers, "revenue": revenue, "quantity_step": 1})
    more = np.arange(1000)
    best = (100 * np.sqrt(9 + weights.get("a", 1) * more) - 9 - 3 * more).max()
    assert result.surplus == pytest.approx(best, rel=1e-12)


@pytest.mark.parametrize(
    ("price", "revenue"),
    [
        (-1, {"kind": "log", "scale": 9, "offset": 1}),
        (2, {"kind": "power", "scale": 3, "exponent": 1}),
    ],
)
def test_a_purchase_with_no_end_is_refused(price, revenue):
    market = {"suppliers": [price_list("a", [4, NO_LIMIT], [5, price])], "revenue": revenue}
    with pytest.raises(InputError, match=r"'a': its last price, .* has no end.* max_total"):
        clear(market)
    assert figures(clear(market | {"max_total": 7}), "quantity") == pytest.approx({"a": 7})


@pytest.mark.parametrize(
    ("supplier", "buy", "highest"),
    [
        (ALDER, 600, 0.8),
        (ALDER, 1000, 0.5),
        (price_list("a", [3, 9], [0.1, 0.7]), 3, 0.1),
        (blocks("a", [3, 9], [1, 1.5]) | {"fixed_cost": 2}, 3, 1),
        (blocks("a", [3, 9], [1.5, 1]), 9, 1.5),
        ({"name": "a", "capacity": 9, "cost": {"kind": "quadratic", "quadratic": 0.125}}, 4, 1),
        (blocks("a", [3], [-4]), 3, -4),
        (blocks("a", [3], [7]), 3, None),
    ],
)
def test_the_marginal_offer_is_the_dearest_unit_bought(supplier, buy, highest):
    unsold = blocks("z", [9], [1.9]) | {"min_quantity": 9, "fixed_cost": 50}
    market = {"suppliers": [supplier, unsold], "buy": buy, "max_price": 2, "nonconvex": True}
    assert clear(market).marginal_offer == (highest and pytest.approx(highest, rel=1e-12))


def test_a_price_list_is_paid_at_the_rival_list_price():
    market = {"suppliers": [ALDER, BIRCH], "buy": 600, "max_price": 2}
    assert awards(market) == {"Birch": (600, 480)}
    assert figures(clear(market), "cost")["Birch"] == pytest.approx(420)
    assert optimum_without(market, "Birch") == pytest.approx({"Alder": 600, "Birch": 0})


@pytest.mark.parametrize(
    ("own", "terms"),
    [
        ({"capacity": 1000}, {}),
        ({}, {"max_each": 1000}),
        ({}, {"max_total": 1000}),
        (price_list("Alder", [100, 1000, 1000], [1, 0.8, 0.5]), {}),
    ],
)
def test_a_break_exactly_at_a_limit_keeps_its_price(own, terms):
    [row] = clear({"suppliers": [ALDER | own], "buy": 3000, "max_price": 2} | terms).suppliers
    assert (row.quantity, row.cost) == pytest.approx((1000, 500))


def test_a_stock_that_is_drawn_down_to_a_break_keeps_its_price():
    stock = StandingOffer(cost=price_list("", [0.1, 0.3, 0.7], [3, 2, 1])["cost"], stock=True)
    left = stock.left(0.4).cost
    assert (left.quantities, left.marginal_costs) == ([0.1, 0.3, 0.3], [3, 2, 1])
    assert stock.left(0.5).cost.marginal_costs == [3, 2]


def test_all_units_is_in_a_digest_only_where_it_is_set():
    plain = {"kind": "table", "quantities": [2, 5], "marginal_costs": [10, 30]}
    known = "63878a5940755115118f86efc8d5dd9b2adc7d3b216b2cc23868a2baa2cb9895"
    assert Bid(cost=plain).digest() == known
    assert Bid(cost=plain | {"all_units": True}).digest() != Bid(cost=plain).digest()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"convex_envelope": True}, "either all_units or convex_envelope"),
        ({"quantities": [100, 100, 5000]}, "entry 2: each block must end at a larger"),
        ({"quantities": [100, 1000, 1000], "all_units": False, "nonconvex": True}, "entry 3"),
    ],
)
def test_a_list_that_makes_no_sense_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        clear({"suppliers": [ALDER | {"cost": ALDER["cost"] | changes}], "buy": 1, "max_price": 2})


def test_a_simulation_refuses_all_units_prices():
    with pytest.raises(InputError, match="all_units"):
        simulate({"suppliers": [ALDER, BIRCH], "buy": 600, "max_price": 2})
