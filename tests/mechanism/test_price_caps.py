"""A price cap, a budget and owned units, under formulas and under revenues that are not concave."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from pvcg import InputError, Valuation, clear, simulate
from pvcg.auction.exact import clear_market
from pvcg.auction.exposure import max_payment
from pvcg.auction.market import load_market
from pvcg.lab.markets import paper_market
from pvcg.mechanism.clearing import market_model
from pvcg.mechanism.clearing.check import Checker
from pvcg.mechanism.clearing.market_model import PriceCap, revenue_lost_by, solved
from pvcg.mechanism.curves import Curve
from pvcg.mechanism.surface import Ground, Surface
from pvcg_shared.money import money, total
from tests.mechanism import test_price_lists as lists
from tests.mechanism import test_surfaces as crowded
from tests.support.markets import blocks, demand
from tests.support.tools import ROOT, codes, figures


def capped(seed):
    """Whole steps under any formula, with one price or a price each, and often a budget."""
    market, rng = lists.in_steps(seed), np.random.default_rng([seed, 2])
    market["suppliers"] = market["suppliers"][:3]
    names = [supplier["name"] for supplier in market["suppliers"]]
    for part in market["revenue"].get("parts", [market["revenue"]]):
        part["weights"] = {name: w for name, w in part["weights"].items() if name in names}
    prices = {name: float(rng.integers(2, 9)) for name in names}
    market |= {"max_price": prices if seed % 2 else prices["s0"], "max_each": 5}
    return market | ({"budget": float(rng.integers(8, 40))} if rng.random() < 0.6 else {})


def enumerated(market):
    """The best surplus with everybody and without each, where a twin fills up any quantity."""
    suppliers, grid = market["suppliers"], np.arange(0, 5 + 1e-9, market["quantity_step"])
    names, given = [s["name"] for s in suppliers], market["max_price"]
    prices = np.array([given[name] if isinstance(given, dict) else given for name in names])
    over_twin = np.array([[lists.true_cost(s, x) for x in grid] for s in suppliers])
    over_twin -= prices[:, None] * grid
    is_in = (over_twin[:, 1:] <= 1e-9).any(axis=1)
    steps = np.array(list(product(range(len(grid)), repeat=len(names))))
    amounts = grid[steps]
    all_twins = lists.worth(market["revenue"], names, amounts) - amounts @ prices
    is_allowed = amounts.sum(axis=1) <= market.get("max_total", np.inf) + 1e-9
    is_allowed &= amounts @ prices <= market.get("budget", np.inf) + 1e-9
    all_twins[~is_allowed | amounts[:, ~is_in].any(axis=1)] = -np.inf
    savings = -np.minimum.accumulate(over_twin, axis=1)[range(len(names)), steps]
    everybody = all_twins + savings.sum(axis=1)
    return everybody.max(), (everybody[:, None] - savings).max(axis=0), prices


@pytest.mark.parametrize("seed", range(45))
def test_gains_under_a_formula_are_those_of_enumeration(seed):
    market = capped(seed)
    result, (best, without, prices) = clear(market), enumerated(market)
    assert [row.utility for row in result.suppliers] == pytest.approx(best - without, abs=1e-5)
    assert all(
        row.payment <= p * row.quantity for row, p in zip(result.suppliers, prices, strict=True)
    )
    assert result.total_payment <= max_payment(load_market(market)) + 1e-9


@pytest.mark.parametrize("seed", range(100, 112))
def test_no_lie_gains_under_a_formula(seed):
    lists.assert_no_lie_gains(capped(seed), seed)


class Complements(Surface):
    """The first two suppliers are worth nothing apart, and a third stands in for the second."""

    ground = Ground(
        np.array([[4.0, 4, 4], [12, 12, 12], [6, 6, 0], [6, 0, 6]]),
        np.full(3, 12.0),
        36,
        np.full(3, 4.0),
        100,
        False,
    )

    def total(self, quantities):
        return self.total_and_gradient(quantities)[0]

    def total_and_gradient(self, quantities):
        a, b = quantities[..., 0], quantities[..., 1:].sum(axis=-1)
        both = a + b + 1e-9
        h = a * b / both
        slope = 300 * 3 / (h + 3) ** 2 / both**2
        return 300 * h / (h + 3), np.stack([slope * b**2, slope * a**2, slope * a**2], axis=-1)

    def scaled(self, factor):
        raise NotImplementedError


def capped_surface(seed):
    market, rng = crowded.random_market(seed, count=3 + seed % 2), np.random.default_rng([seed, 3])
    if len(market.costs) == 3 and seed % 4 == 0:
        market = replace(market, revenue=Complements())
    market = replace(market, step=1.0 if seed % 3 == 0 else market.step)
    prices = rng.uniform(3, 9, len(market.costs)) if seed % 2 else np.full(len(market.costs), 5.0)
    budget = rng.uniform(20, 80) if rng.random() < 0.6 else None
    return replace(market, price_cap=PriceCap(prices, np.inf, budget))


def checked(market):
    market = solved(market)
    awards, (prices, _, budget) = market_model.clear(market), market.price_cap
    Checker(market.problem, "abcd", market.solution.award).check(market.solution, awards, budget)
    assert (awards.payments >= market.cost(awards.quantities) - 1e-9).all()
    assert (awards.payments <= prices * awards.quantities + 1e-9).all()
    assert awards.payments.sum() <= (budget or np.inf) * (1 + 1e-9)
    return market, awards


@pytest.mark.parametrize("seed", range(12))
def test_no_lie_about_cost_or_capacity_gains_under_a_surface(seed):
    market, rng = capped_surface(seed), np.random.default_rng(seed)
    honest = checked(market)[1]
    utilities = honest.payments - market.cost(honest.quantities)
    liar, own = np.argmax(utilities), market.costs[np.argmax(utilities)]
    more = Curve(
        np.append(own.quantities, 12.5 + own.quantities[-1]),
        np.append(own.marginals, own.marginals[-1]),
    )
    overstated = replace(market, costs=[*market.costs[:liar], more, *market.costs[liar + 1 :]])
    for lie in [*crowded.lies(market, liar, rng), overstated]:
        told, found = checked(lie)
        delivered = found.quantities.copy()
        most = (
            own.quantities[-1] // market.step * market.step if market.step else own.quantities[-1]
        )
        delivered[liar] = min(delivered[liar], most)
        damages = revenue_lost_by(told, found.quantities, liar, delivered[liar])
        gain = max(found.payments[liar] - damages, 0) - market.cost(delivered)[liar]
        assert gain <= 1.001 * utilities[liar] + 1e-6


def test_a_cap_above_every_cost_changes_no_purchase_and_only_lowers_pay():
    market = {
        "revenue": demand([20], [40]),
        "suppliers": [blocks("a", [12], [15]), blocks("b", [20], [25])],
    }
    free, held = clear(market), clear(market, max_price=30)
    assert figures(held, "quantity") == pytest.approx(figures(free, "quantity"))
    assert figures(free, "payment") == pytest.approx({"a": 300, "b": 320})
    assert figures(held, "payment") == pytest.approx({"a": 300, "b": 240})


def test_a_twin_that_sells_is_named_and_its_units_are_not_bought():
    suppliers = [blocks("a", [12], [15]), blocks("dear", [20], [35]), blocks("tied", [3], [30])]
    result = clear({"revenue": demand([20], [40]), "suppliers": suppliers, "max_price": 30})
    assert figures(result, "quantity") == pytest.approx({"a": 12, "dear": 0, "tied": 3})
    assert figures(result, "payment") == pytest.approx({"a": 360, "dear": 0, "tied": 90})
    assert result.revenue == pytest.approx(600) and "price_cap_binds" in codes(result)


@pytest.mark.parametrize("terms", [{"buy": 100}, {"revenue": demand([100], [9])}])
def test_rounded_payments_and_fees_stay_within_the_budget(terms):
    suppliers = [blocks(name, [1.115], [0.1]) for name in "abc"]
    terms |= {
        "suppliers": suppliers,
        "max_price": 1,
        "budget": 4.35,
        "fees": {"a": 1.005},
        "max_each": 1.115,
    }
    rows = clear(terms).suppliers
    owed = total([money(amount, 2) for row in rows for amount in (row.payment, row.fee)], 2)
    assert 1.3 < float(owed) <= 4.35


def test_a_budget_in_whole_amounts_is_spent_to_the_last_unit():
    suppliers = [blocks(name, [60], [0.5]) for name in "ab"]
    result = clear(
        {"suppliers": suppliers, "buy": 500, "max_price": 1, "budget": 100, "quantity_step": 1}
    )
    assert sum(figures(result, "quantity").values()) == 100


def test_owned_units_move_the_revenue_on_and_stay_without_their_supplier():
    suppliers = [blocks("a", [10], [1]), blocks("b", [10], [4])]
    market = {"revenue": demand([6, 12], [9, 3]), "suppliers": suppliers}
    result = clear(market, owned={"a": 3, "gone": 1})
    assert figures(result, "quantity") == pytest.approx({"a": 8, "b": 0})
    assert (result.revenue, result.total_payment) == pytest.approx((2 * 9 + 6 * 3, 2 * 4 + 6 * 3))
    assert "demand_unmet" not in codes(result)


def test_noisy_answers_find_the_same_capped_and_owned_market():
    terms = {"max_price": 30, "budget": 500, "owned": {"s1": 4}}
    exact = clear(paper_market(), **terms)
    noisy = simulate(paper_market(), seed=0, max_reports=60, max_revenue_queries=60, **terms)
    assert figures(noisy, "payment") == pytest.approx(figures(exact, "payment"), rel=0.12)
    assert all(
        row.payment_interval[1] <= 30 * row.quantity_interval[1] * 1.01 for row in noisy.suppliers
    )


def valued_market():
    valuation = Valuation.load(ROOT / "tests/frozen/valuation-1-crowded.json")
    offers = [blocks(each.name, [each.capacity], [0.1]) for each in valuation.suppliers[:2]]
    return {"revenue": valuation, "suppliers": offers, "quantity_step": 1}


def test_buying_again_with_what_is_owned_buys_next_to_nothing():
    first = clear(valued_market())
    again = clear(valued_market(), owned=figures(first, "quantity"))
    assert first.total_payment > 10 and again.total_payment < 0.05 * first.total_payment


def test_a_valuation_has_a_bound_only_with_a_cap_and_says_what_one_could_save():
    market = valued_market()
    assert max_payment(load_market(market)) is None
    assert max_payment(load_market(market, max_price=0.2, max_total=50)) == pytest.approx(10)
    assert max_payment(load_market(market, max_price=0.2, budget=7)) == 7
    assert "pay_far_over_cost" in codes(clear_market(load_market(market), intervals=False)[0])
    assert "pay_far_over_cost" not in codes(clear(market, max_price=0.2))


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"budget": 9}, "budget needs a max_price"),
        ({"budget": 9, "max_price": {"s1": 3}}, "none for s2"),
        ({"budget": 9, "max_price": 3, "fees": {"s1": 9}}, "fees leave nothing"),
        ({"max_price": {"s11": 3}}, "max_price: 's11'"),
        ({"max_price": 0}, "no end"),
        ({"max_price": 3, "method": "paper"}, "paper does not work"),
        ({"owned": {"s11": 1}}, "owned: 's11'"),
    ],
)
def test_terms_that_make_no_sense_are_refused(terms, words):
    with pytest.raises(InputError, match=words):
        simulate(paper_market(), **terms)
