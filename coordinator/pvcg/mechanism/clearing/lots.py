"""What a marginal curve cannot say of a cost: a fixed cost, a minimum quantity, and jumps.

A supplier's cost is the area under its curve, plus what `Lots.added` gives. The `envelope` is the
convex cost that lies just below that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import scipy  # which loads its parts on first use; most markets need none

from pvcg.mechanism.curves import Supply
from pvcg.mechanism.ridges import RidgeSum
from pvcg_shared.arrays import Bools, Floats

_AT_JUMP = 1e-12  # a quantity within this share of a jump is at it, as 3 × 0.1 is at 0.3


class Jumps(NamedTuple):
    """At these corners of its curve, one supplier's cost changes by these amounts at once."""

    at: Floats
    sizes: Floats

    def total(self, quantities: Floats) -> Floats:
        """Exactly at a jump the lower cost holds, so that a best purchase always exists."""
        passed = quantities[..., None] > self.at * (1 + _AT_JUMP * np.sign(self.sizes))
        return np.asarray(passed @ self.sizes)


NO_JUMPS = Jumps(np.zeros(0), np.zeros(0))


class Lots(NamedTuple):
    """A supplier sells nothing, or at least its minimum; and then it bears its fixed cost."""

    fixed_costs: Floats
    minimums: Floats
    jumps: Mapping[int, Jumps] = {}  # of the suppliers that have any

    @classmethod
    def none(cls, count: int) -> Self:
        return cls(np.zeros(count), np.zeros(count))

    @classmethod
    def if_any(
        cls,
        fixed_costs: Sequence[float],
        minimums: Sequence[float],
        jumps: Sequence[Sequence[tuple[float, float]]] = (),
    ) -> Self | None:
        """Each of a supplier's jumps is a quantity and a size."""
        own = {k: Jumps(*np.array(pairs, float).T) for k, pairs in enumerate(jumps) if pairs}
        lots = cls(np.array(fixed_costs, float), np.array(minimums, float), own)
        return lots if own or lots.bound.any() else None

    @property
    def bound(self) -> Bools:
        """The suppliers that have a fixed cost or a minimum."""
        return (self.fixed_costs > 0) | (self.minimums > 0)

    def added(self, quantities: Floats) -> Floats:
        """Each supplier's fixed cost and jumps, for each row of quantities."""
        added = self.fixed_costs * (quantities > 0)
        for supplier, jumps in self.jumps.items():
            added[..., supplier] += jumps.total(quantities[..., supplier])
        return added


class LumpyMarket(NamedTuple):
    supply: Supply
    lots: Lots
    revenue: RidgeSum
    max_total: float | None
    step: float | None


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
    supply = _levelled(_bridged(sellable(supply, lots), lots), lots)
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


def _bridged(supply: Supply, lots: Lots) -> Supply:
    """With jumps spread over the blocks beside them, so that each corner keeps its true cost."""
    added = np.zeros(len(supply.owner))
    for supplier, jumps in lots.jumps.items():
        rows = supply.owner == supplier
        start, end = supply.start[rows], supply.end[rows]
        added[rows] = (jumps.total(end) - jumps.total(start)) / (end - start)
    return replace(supply, low=supply.low + added, high=supply.high + added)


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
