"""Procurement-VCG for a revenue r that is fixed before the reports, concave or not.

A seller is paid its cost, plus the surplus at x* less the surplus at z_i. Its true gain is then the
true surplus at x*, less an amount that it has no say in, as long as the search for z_i never sees
its reports. So a lie can gain no more than the search for x* misses. And x* is the best of all the
purchases found, the z_i among them, so nobody is paid under its cost.

Suppliers may be worth more together than apart, so the payments can exceed the revenue.
"""

import numpy as np

from pvcg.mechanism.clearing.solvers.sums.clearing import SumClearing, mean_value
from pvcg.mechanism.clearing.solvers.surfaces.market import SurfaceMarket
from pvcg.mechanism.clearing.solvers.surfaces.search import Search
from pvcg_shared.arrays import Floats

_SKETCH_STARTS = 3


def optima(market: SurfaceMarket) -> tuple[Floats, Floats]:
    """x*, and a row for each z_i. That of a supplier who sells nothing is x* itself."""
    search, count = Search(market), market.supply.count
    everyone, others = np.ones((1, count), bool), ~np.eye(count, dtype=bool)
    [award] = search.best(everyone)
    without, is_solved = np.zeros(others.shape), np.zeros(count, bool)
    while (due := (award > 0) & ~is_solved).any():
        without[due] = search.best(others[due])
        is_solved |= due
        if market.surplus(without[due]).max() > market.surplus(award):
            found = np.vstack([without[due], search.best(everyone, without[due])])
            award = found[np.argmax(market.surplus(found))]
    without[award == 0] = award
    return award, without


def sketch(market: SurfaceMarket, last: Floats | None = None) -> tuple[Floats, Floats]:
    """Quick and rough `optima`, to place questions by. Nobody may be paid on them."""
    search, count = Search(market), market.supply.count
    starts = market.revenue.ground.starts
    starts = starts if last is None else np.vstack([last, starts[:_SKETCH_STARTS]])
    [award] = search.nearest(np.ones((1, count), bool), np.vstack([starts, np.zeros(count)]))
    without, sells = np.tile(award, (count, 1)), award > 0
    without[sells] = search.nearest(~np.eye(count, dtype=bool)[sells], award[None])
    return award, without


def missed(market: SurfaceMarket, award: Floats, without: Floats) -> float:
    """The most by which a new search beats any of these optima, as a share of the revenue's size.
    It is infinite if one of them is not allowed."""
    sells = award > 0
    stated = np.vstack([award, without[sells]])
    if not market.allows(stated).all() or without.diagonal().any():
        return np.inf
    search = Search(market)
    found = search.best(np.vstack([np.ones(len(award)), 1 - np.eye(len(award))[sells]]) > 0)
    surpluses = market.surplus(stated)
    better = np.append(market.surplus(found) - surpluses, surpluses - surpluses[0])
    return float(better.max() / market.revenue.ground.size)


def pay(market: SurfaceMarket, award: Floats, without: Floats) -> SumClearing:
    sells, costs = award > 0, market.costs(award)
    revenue, values = market.revenue.total_and_gradient(award)
    revenues_without, values_without = market.revenue.total_and_gradient(without)
    gains = np.maximum(market.surplus(award) - market.surplus(without), 0)
    return SumClearing(  # adding zero turns any −0 into 0
        quantities=award + 0.0,
        payments=(costs + gains) * sells + 0.0,
        costs=costs,
        revenue_lost=(revenue - revenues_without) * sells,
        revenue=float(revenue) + 0.0,
        price=float(mean_value(values, award)),
        prices_without=mean_value(values_without, without),
        without=without,
        unit_values=values,
        unit_values_without=values_without,
    )
