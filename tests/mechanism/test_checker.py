"""Faults that are planted in each solver are caught before anybody sees a payment."""

from dataclasses import replace

import numpy as np
import pytest

from pvcg import Valuation, clear, simulate
from pvcg.auction.exact import clear_market
from pvcg.auction.market import load_market
from pvcg.auction.result import describe
from pvcg.auction.verify_payments import PaymentAudit
from pvcg.mechanism.clearing import market_model, payments
from pvcg.mechanism.clearing.check import Checker
from pvcg.mechanism.clearing.solution import MeritSolution, Solution
from pvcg.mechanism.clearing.solvers import choice, searching
from pvcg.mechanism.clearing.solvers.nonconvex import knapsack, totals
from pvcg.mechanism.methods.protocol import Outcome
from pvcg_shared.errors import CheckError, MismatchError, UnprovedError
from tests.support.markets import blocks, demand, small_market, tied_lots
from tests.support.tools import ROOT, figures

OFFERS = [blocks("a", [6, 12], [10, 15]), blocks("b", [20], [25]), blocks("c", [10], [30])]
PLAIN = {"suppliers": OFFERS, "buy": 20, "max_price": 40}
LUMPY = [OFFERS[0], OFFERS[1] | {"min_quantity": 5.123456789, "fixed_cost": 3}, OFFERS[2]]
PARTS = [demand([20], [30]) | {"weights": {"b": 0.9}}, demand([18], [12]) | {"weights": {"a": 0.5}}]
SUM = {"suppliers": OFFERS, "revenue": {"kind": "sum", "parts": PARTS}}


def valued():
    valuation = Valuation.load(ROOT / "tests/frozen/valuation-1-crowded.json")
    offers = [blocks(each.name, [each.capacity], [0.1]) for each in valuation.suppliers]
    return {"revenue": valuation, "suppliers": offers}


MARKETS = {
    "merit order": lambda: PLAIN,
    "whole steps": lambda: PLAIN | {"quantity_step": 1},
    "sum": lambda: SUM,
    "table of totals": lambda: PLAIN | {"suppliers": LUMPY, "quantity_step": 1},
    "search": lambda: PLAIN | {"suppliers": LUMPY},
    "twins": lambda: SUM | {"max_price": 28},
    "programme": lambda: SUM | {"quantity_step": 1},
    "surface": valued,
}


def written_out(problem, solution):
    winners = np.flatnonzero(problem.real(solution.award)).tolist()
    return solution.award.copy(), {winner: solution.without(winner) for winner in winners}


def too_much(problem):
    award, without = written_out(problem, choice.solve(problem))
    award[0] = problem.supply.capacities[0] + 1
    return Solution.of(award, without)


def too_much_without(problem):
    award, without = written_out(problem, choice.solve(problem))
    without[0][1] = problem.supply.capacities[1] + 1
    return Solution.of(award, without)


def still_sells(problem):
    award, without = written_out(problem, choice.solve(problem))
    without[0][0] = 1
    return Solution.of(award, without)


def poor_without(problem):
    award, without = written_out(problem, choice.solve(problem))
    return Solution.of(award, without | {0: 0 * award})


def poor_award(problem):
    award, without = written_out(problem, choice.solve(problem))
    return Solution.of(np.where(np.arange(len(award)) == 0, 1.0, 0), {0: without[0]})


def wrong_cost(problem):
    """The solver takes the second supplier for three times as dear as it is."""
    raised = problem.supply.raised(np.array([0, 2 * problem.supply.low.max(), 0]))
    return choice.solve(replace(problem, supply=raised))


def cleared_by(monkeypatch, solver, market):
    with monkeypatch.context() as patch:
        patch.setattr(market_model, "solve", lambda problem, *_: solver(problem))
        return clear_market(load_market(market), intervals=False)


def audit(market, model, result):
    terms = load_market(market, noise=0).terms()
    return PaymentAudit(terms, [], sorted(terms.suppliers), model, result).run(1, True)


@pytest.mark.parametrize("solver", MARKETS)
@pytest.mark.parametrize("fault", [too_much, too_much_without, still_sells, poor_award])
def test_the_checker_alone_catches(fault, solver, monkeypatch):
    with pytest.raises(CheckError, match="nothing is paid"):
        cleared_by(monkeypatch, fault, MARKETS[solver]())


@pytest.mark.parametrize("solver", MARKETS)
@pytest.mark.parametrize("fault", [poor_without, wrong_cost])
def test_the_checker_or_verify_catches(fault, solver, monkeypatch):
    market = MARKETS[solver]()
    honest, model = cleared_by(monkeypatch, choice.solve, market)
    assert audit(market, model, honest) == []
    with pytest.raises((CheckError, MismatchError)):
        result, model = cleared_by(monkeypatch, fault, market)
        audit(market, model if model.needs_search else replace(model, solution=None), result)


@pytest.mark.parametrize("solver", MARKETS)
@pytest.mark.parametrize("figure", ["payments", "costs"])
def test_a_slip_in_paying_is_caught(figure, solver, monkeypatch):
    def slipping(problem, solution):
        awards = payments.pay(problem, solution)
        return replace(awards, **{figure: getattr(awards, figure) * np.array([1.0001, 1, 1])})

    monkeypatch.setattr(market_model, "pay", slipping)
    with pytest.raises(CheckError, match="supplier 'a'"):
        clear(MARKETS[solver]())


def test_a_simulation_is_checked_too(monkeypatch):
    monkeypatch.setattr(market_model, "solve", lambda problem, *_: too_much(problem))
    with pytest.raises(CheckError):
        simulate(small_market(seed=0, max_reports=8, max_revenue_queries=8))


def test_max_payment_is_enforced():
    model = clear_market(load_market(PLAIN))[1]
    checker, awards = Checker(model.problem, "abc", model.solution.award), market_model.clear(model)
    checker.check(model.solution, awards, 540)
    with pytest.raises(CheckError, match="max_payment"):
        checker.check(model.solution, awards, 539.99)


@pytest.mark.parametrize("sloped", [False, True])
def test_a_merit_order_is_checked_without_writing_out_a_purchase(sloped, monkeypatch):
    rng = np.random.default_rng(0)
    ends, prices = (np.cumsum(rng.uniform(0.5, 1.5, (300, 4)), axis=1).round(1) for _ in range(2))
    kind, ends = ("piecewise_linear", ends - ends[:, :1]) if sloped else ("table", ends)
    costs = [
        {"kind": kind, "quantities": e, "marginal_costs": p}
        for e, p in zip(ends.tolist(), prices.tolist(), strict=True)
    ]
    suppliers = [{"name": f"s{k}", "cost": cost} for k, cost in enumerate(costs)]
    revenue = {"kind": "power", "scale": 100, "exponent": 0.5, "weights": {"s1": 2, "s2": 0.5}}
    monkeypatch.setattr(MeritSolution, "without", lambda *_: pytest.fail("it took the long way"))
    assert clear({"suppliers": suppliers, "revenue": revenue}).total_payment > 0


def test_verify_takes_either_of_two_tied_awards():
    twins = [blocks(name, [4], [2]) | {"min_quantity": 4} for name in "ab"]
    market = {"suppliers": twins, "buy": 4, "max_price": 9}
    result, model = clear_market(load_market(market))
    other = replace(model, solution=Solution.of(np.array([0.0, 4]), {1: np.array([4.0, 0])}))
    turned = describe(Outcome(other, market_model.clear(other)), "ab", "ab", "adaptive", {})
    assert figures(turned, "quantity") != figures(result, "quantity")
    assert (
        audit(market, other, turned) == audit(market, replace(other, solution=None), turned) == []
    )


def test_a_search_that_stops_short_publishes_only_a_small_gap(monkeypatch):
    market = tied_lots(0, 12, [200, 201])
    exact, model = clear_market(load_market(market))
    monkeypatch.setattr(totals, "MOST_CELLS", 0)
    monkeypatch.setattr(searching, "MOST_STATES", 60)
    monkeypatch.setattr(knapsack, "_FIRST_WIDTH", 4)
    with pytest.raises(UnprovedError):
        clear(market)
    with pytest.raises(UnprovedError, match="could not check"):
        audit(market, model, exact)
    with_effort = clear_market(load_market(market), effort=1000)[0]
    assert figures(with_effort, "payment") == pytest.approx(figures(exact, "payment"))
    monkeypatch.setattr(searching, "LARGEST_GAP", 0.5)
    rough = clear(market)
    assert 0 <= exact.surplus - rough.surplus <= rough.optimality_gap
    assert rough.optimality_gap > 0 and all(row.utility >= 0 for row in rough.suppliers)
