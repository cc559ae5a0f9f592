"""Fixed costs and minimum quantities, and the convex costs that lie just below them."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import scipy  # which loads its parts on first use; most markets need none

from pvcg.mechanism.curves import Supply
from pvcg_shared.arrays import Bools, Floats


class Lots(NamedTuple):
    """A supplier sells nothing, or at least its minimum; and then it bears its fixed cost."""

    fixed_costs: Floats
    minimums: Floats

    @classmethod
    def none(cls, count: int) -> Self:
        return cls(np.zeros(count), np.zeros(count))

    @classmethod
    def if_any(cls, fixed_costs: Sequence[float], minimums: Sequence[float]) -> Self | None:
        lots = cls(np.array(fixed_costs, float), np.array(minimums, float))
        return lots if lots.bound.any() else None

    @property
    def bound(self) -> Bools:
        """The suppliers that have either."""
        return (self.fixed_costs > 0) | (self.minimums > 0)


def falls(supply: Supply) -> Bools:
    """The segments that begin below the price at which the one before ended."""
    found = np.zeros(len(supply.owner), bool)
    found[1:] = (supply.owner[1:] == supply.owner[:-1]) & (supply.low[1:] < supply.high[:-1])
    return found


def sellable(supply: Supply, lots: Lots) -> Supply:
    """With each minimum as one block. One whose minimum is past its capacity has nothing left."""
    able = supply.select((lots.minimums <= supply.capacities)[supply.owner])
    return able.with_first_block(lots.minimums, able.cost(lots.minimums))


def envelope(supply: Supply, lots: Lots) -> Supply:
    """The greatest convex costs that are nowhere above the true ones."""
    supply = _levelled(sellable(supply, lots), lots)
    owner, start, end = supply.owner, supply.start, supply.end
    # The average cost is least where the marginal cost meets it, and is the envelope up to there.
    above = supply.costs_before + lots.fixed_costs[owner] - supply.low * start
    slope = (supply.high - supply.low) / (end - start)
    with np.errstate(all="ignore"):
        meets = np.where(above > 0, np.sqrt(start**2 + 2 * above / slope), start)
    within = (meets < end) & (start >= lots.minimums[owner])
    cheapest = supply.capacities.copy()
    np.minimum.at(cheapest, owner[within], meets[within])
    cheapest *= lots.bound
    return supply.with_first_block(cheapest, supply.cost(cheapest) + lots.fixed_costs).rising()


def _levelled(supply: Supply, lots: Lots) -> Supply:
    """Falling blocks past the minimum, pooled into rising ones."""
    free = supply.start >= lots.minimums[supply.owner]
    past_first = supply.start > lots.minimums[supply.owner]
    low, high = supply.low.copy(), supply.high.copy()
    for supplier in np.unique(supply.owner[falls(supply) & past_first]):
        rows = free & (supply.owner == supplier)
        sizes = supply.end[rows] - supply.start[rows]
        low[rows] = high[rows] = scipy.optimize.isotonic_regression(low[rows], weights=sizes).x
    return Supply(supply.count, supply.owner, supply.start, supply.end, low, high)
