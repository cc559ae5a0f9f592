"""Finds the best purchase, and the best without each winner, for a sum of ridges."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pvcg.mechanism.clearing.payments import pay
from pvcg.mechanism.clearing.problem import Problem
from pvcg.mechanism.clearing.solution import Solution
from pvcg.mechanism.clearing.solvers.single_index import Clearing
from pvcg.mechanism.clearing.solvers.sums import edges, prices
from pvcg.mechanism.clearing.solvers.sums.market import Market
from pvcg.mechanism.clearing.solvers.sums.prices import EXACT, Optima
from pvcg.mechanism.curves import Supply
from pvcg.mechanism.ridges import RidgeSum
from pvcg_shared.arrays import Floats

_NUMBERS_AT_ONCE = 4_000_000  # bounds the memory: cases × ridges × suppliers


@dataclass(frozen=True)
class SumClearing(Clearing):
    """`price` is the mean marginal value of the units bought. Matrices have a row for each z_i."""

    without: Floats
    unit_values: Floats  # what a unit of each supplier is worth at x*
    unit_values_without: Floats


class SumOptima(NamedTuple):
    """x*, a row for each z_i, and what a unit of each supplier is worth at each of those."""

    award: Floats
    without: Floats
    unit_values: Floats
    unit_values_without: Floats

    def solution(self) -> Solution:
        winners = np.flatnonzero(self.award).tolist()
        return Solution.of(self.award, {winner: self.without[winner] for winner in winners})


def allocate(supply: Supply, revenue: RidgeSum, tolerance: float) -> Floats:
    """An optimum, with ties broken in no particular way."""
    market = Market(supply, revenue)
    quantities: Floats = np.zeros(supply.count)
    if not market.ridges:
        return supply.offered(quantities)
    quantities[market.candidates] = _optimum(market, tolerance).quantities[0]
    return quantities


def _optimum(market: Market, tolerance: float) -> Optima:
    everyone = np.ones((1, len(market.candidates)), bool)
    start = Optima(market.quantity_scale / 2, market.ridge_price_scale)
    return prices.solve(market, everyone, start, tolerance)


def optimum(supply: Supply, revenue: RidgeSum) -> tuple[Floats, Floats]:
    """x*, and what a unit of each supplier is worth there."""
    market = Market(supply, revenue)
    if not market.ridges:  # nothing adds revenue, so only units of negative cost are taken
        nothing = np.zeros(supply.count)
        return supply.offered(nothing), revenue.gradient(nothing)
    return _awards(market, _optimum(market, EXACT), supply.count)


def _awards(market: Market, best: Optima, count: int) -> tuple[Floats, Floats]:
    quantities = np.zeros(count)
    own = edges.apply_rules(market, best.quantities[0], best.ridge_prices[0])
    quantities[market.candidates] = own
    return quantities, market.unit_values(best.ridge_prices, quantities[None])[0]


def optima(supply: Supply, revenue: RidgeSum) -> SumOptima:
    market = Market(supply, revenue)
    count, inside = supply.count, market.candidates
    if not market.ridges:
        quantities, values = optimum(supply, revenue)
        without, unmoved = quantities * (1 - np.eye(count)), np.tile(values, (count, 1))
        return SumOptima(quantities, without, values, unmoved)
    best = _optimum(market, EXACT)
    quantities, values = _awards(market, best, count)
    without, values_without = np.tile(quantities, (count, 1)), np.tile(values, (count, 1))
    sellers = np.flatnonzero(quantities)
    at_once = max(_NUMBERS_AT_ONCE // market.weights.size, 1)
    for first in range(0, len(sellers), at_once):
        absent = sellers[first : first + at_once]
        found = prices.solve(market, absent[:, None] != inside, best)
        without[np.ix_(absent, inside)] = found.quantities
        values_without[absent] = market.unit_values(found.ridge_prices, without[absent])
    return SumOptima(quantities, without, values, values_without)


def priced(problem: Problem, found: SumOptima) -> SumClearing:
    """Return the awards that follow from these optima, with the prices that stand at them."""
    awards, (award, without, values, values_without) = pay(problem, found.solution()), found
    return SumClearing(
        **vars(awards),
        price=float(mean_value(values, award)),
        prices_without=mean_value(values_without, without),
        without=without,
        unit_values=values,
        unit_values_without=values_without,
    )


def mean_value(values: Floats, quantities: Floats) -> Floats:
    bought = quantities.sum(axis=-1)
    return np.asarray((values * quantities).sum(axis=-1) / np.where(bought > 0, bought, 1))
