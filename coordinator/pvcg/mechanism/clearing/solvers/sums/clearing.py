"""Procurement-VCG for a revenue r that is a sum of ridges.

With x* the optimum and z_i the optimum without supplier i, the payment is

    p_i = [r(x*) − r(z_i)] + Σ_{k≠i} [c_k(z_ik) − c_k(x*_k)].

It is at least i's cost, since x* is no worse than z_i; and at most r(x*) − r(x* without i), since
z_i is no worse than that. The latter add up to no more than r(x*), because r is submodular.
"""

from dataclasses import dataclass

import numpy as np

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


def clear(supply: Supply, revenue: RidgeSum) -> SumClearing:
    market = Market(supply, revenue)
    count, inside = supply.count, market.candidates
    if not market.ridges:
        quantities, values = optimum(supply, revenue)
        without, unmoved = quantities * (1 - np.eye(count)), np.tile(values, (count, 1))
        return pay(supply, revenue, quantities, without, values, unmoved)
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
    return pay(supply, revenue, quantities, without, values, values_without)


def pay(
    supply: Supply,
    revenue: RidgeSum,
    quantities: Floats,
    without: Floats,
    values: Floats,
    values_without: Floats,
) -> SumClearing:
    """The payments that follow from x* and the z_i."""
    count, sells = supply.count, quantities > 0
    costs, total = supply.cost(quantities), float(revenue.total(quantities))
    lost = (total - revenue.total(without)) * sells
    added = supply.costs_at(without) - supply.costs_at(quantities)
    np.fill_diagonal(added, 0)
    # Both bounds hold exactly; applying them removes rounding from very small payments.
    most = total - revenue.total(quantities * (1 - np.eye(count)))
    payments = np.maximum(np.minimum(lost + added.sum(axis=1), most), costs) * sells
    return SumClearing(
        quantities,
        payments,
        costs,
        lost,
        total,
        float(mean_value(values, quantities)),
        mean_value(values_without, without),
        without,
        values,
        values_without,
    )


def mean_value(values: Floats, quantities: Floats) -> Floats:
    bought = quantities.sum(axis=-1)
    return np.asarray((values * quantities).sum(axis=-1) / np.where(bought > 0, bought, 1))
