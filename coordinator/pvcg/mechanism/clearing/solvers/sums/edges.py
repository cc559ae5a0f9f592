"""Where a sum of ridges has several optima, picks the one that the merit order would.

Suppliers whose weights are in proportion stand in for each other perfectly. With everybody else
held fixed they form a single-index market, whose clearing shares tied blocks by size and leaves
out a unit that costs all that it adds.
"""

from dataclasses import dataclass

import numpy as np

from pvcg.mechanism.clearing.solvers.single_index import optimum
from pvcg.mechanism.clearing.solvers.sums.market import Market
from pvcg.mechanism.ridges import RidgeSum
from pvcg_shared.arrays import Floats, Ints

_TIED = 1e-8  # prices this near are a tie; the search itself is a hundred times finer
_DUST = 1e-9  # a quantity this near a corner of its curve, in shares of the total, is at it
_DIGITS = 12  # to which two suppliers' weights must be in proportion


@dataclass(frozen=True)
class _Along:
    """The revenue that y units add in one direction, on top of fixed totals."""

    revenue: RidgeSum
    totals: Floats
    direction: Floats

    def marginal(self, y: Floats, /) -> Floats:
        return self.revenue.marginals(self.totals + y[..., None] * self.direction) @ self.direction

    def total(self, y: Floats, /) -> Floats:
        parts = self.revenue.parts(self.totals + y[..., None] * self.direction)
        return np.asarray((parts - self.revenue.parts(self.totals)).sum(axis=-1))

    def polyline(self) -> None:
        return None


def apply_rules(market: Market, quantities: Floats, ridge_prices: Floats) -> Floats:
    supply, weights = market.supply, market.weights
    quantities = _at_corners(market, quantities)
    offered = (ridge_prices @ weights)[supply.owner]
    near = _TIED * (np.abs(offered) + _TIED * market.price_scale[supply.owner])
    tied = (np.abs(supply.low - offered) <= near) & (np.abs(supply.high - offered) <= near)
    sizes = weights.sum(axis=0)
    marginal = np.unique(supply.owner[tied])
    for group in _stand_ins(marginal[sizes[marginal] > 0], weights):
        others = quantities.copy()
        others[group] = 0
        direction = weights[:, group[0]] / sizes[group[0]]
        demand = _Along(RidgeSum(market.ridges), weights @ others, direction)
        bought = sizes[group] @ quantities[group]
        before, at = demand.marginal(bought * np.array([1 - _TIED**0.5, 1 - _TIED]))
        if len(group) > 1 or before == at:
            own = market.uncut_supply.select(np.isin(market.uncut_supply.owner, group))
            quantities[group] = optimum(own, demand, sizes)[0][group]
    return np.where(sizes > 0, quantities, supply.offered(np.zeros(supply.count)))


def _stand_ins(suppliers: Ints, weights: Floats) -> list[Ints]:
    """These suppliers in groups, each with weights in the same proportions."""
    own = weights.T[suppliers]
    directions = (own / own.sum(axis=1, keepdims=True)).round(_DIGITS)
    kinds, kind = np.unique(directions, axis=0, return_inverse=True)
    return [suppliers[kind.ravel() == number] for number in range(len(kinds))]


def _at_corners(market: Market, quantities: Floats) -> Floats:
    """So that a supplier is priced out, or sold out, exactly."""
    supply, weights = market.supply, market.weights
    totals = weights @ quantities
    with np.errstate(divide="ignore", invalid="ignore"):
        room = np.where(weights > 0, totals[:, None] / weights, np.inf).min(axis=0)
    dust = _DUST * np.minimum(room, market.quantity_scale)
    segment = supply.last_segment(lambda at: supply.start[at] <= quantities)
    for corner in (supply.start[segment], supply.end[segment]):
        quantities = np.where(np.abs(quantities - corner) <= dust, corner, quantities)
    return quantities
