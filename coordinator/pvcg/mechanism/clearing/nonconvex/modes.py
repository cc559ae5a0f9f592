"""Each supplier's cost as a few convex *modes*, of which it is in exactly one.

Its first mode is to sell nothing. Each other one is a stretch of quantities on which the marginal
cost never falls. A *choice* gives every supplier's mode, and leaves a convex market.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pvcg.mechanism.clearing.nonconvex.lots import Lots, falls, sellable
from pvcg.mechanism.curves import Supply
from pvcg_shared.arrays import Bools, Floats, Ints


class Modes:
    """Arrays have an entry for each mode, in order of supplier and then of quantity."""

    def __init__(self, supply: Supply, lots: Lots) -> None:
        supply = sellable(supply, lots)
        bounds = np.searchsorted(supply.owner, np.arange(supply.count + 1))
        drops = np.flatnonzero(falls(supply) & (supply.start > lots.minimums[supply.owner]))
        owners, leasts, rows = [], [], []
        for supplier in range(supply.count):
            first, stop = bounds[supplier], bounds[supplier + 1]
            for least, segments in _stretches(supply, first, stop, drops, lots.minimums[supplier]):
                owners.append(supplier)
                leasts.append(least)
                rows.append(segments)
        self.owner, self.least = np.array(owners), np.array(leasts)
        self.off = np.searchsorted(self.owner, np.arange(supply.count))
        self._fixed_costs = lots.fixed_costs[self.owner]
        self._fixed_costs[self.off] = 0
        mode = np.repeat(np.arange(len(rows)), [len(each) for each in rows])
        whole = replace(supply.select(np.concatenate(rows)), count=len(rows), owner=mode)
        # Each mode is a supplier of its own here, with its least as one block.
        self.curves = whole.with_first_block(self.least, whole.cost(self.least))
        self._is_forced = self.curves.end <= self.least[self.curves.owner]
        # A mode that can go down to nothing at no cost makes the first one needless.
        self.allowed: Bools = np.ones(len(rows), bool)
        self.allowed[self.off[~lots.bound & (supply.capacities > 0)]] = False

    def supply(self, choice: Ints) -> Supply:
        chosen = np.zeros(len(self.owner), bool)
        chosen[choice] = True
        segments = self.curves.select(chosen[self.curves.owner])
        return replace(segments, count=len(choice), owner=self.owner[segments.owner])

    def profits(self, unit_values: Floats) -> Floats:
        """The most that each mode could gain, if paid so much for each of its supplier's units."""
        supply, prices = self.curves, unit_values[self.owner]
        filled = np.maximum(supply.filled_at(prices), self._is_forced)
        sold = supply.per_supplier(filled * (supply.end - supply.start))
        return np.asarray(prices * sold - supply.area(0.0, filled) - self._fixed_costs)

    def best(self, amounts: Floats, allowed: Bools) -> Floats:
        """Each supplier's largest amount among its allowed modes, for each row of amounts."""
        return np.maximum.reduceat(np.where(allowed, amounts, -np.inf), self.off, axis=-1)

    def kinds(self, weights: Floats) -> Ints:
        """A number for each supplier, shared by those that are alike in every way."""
        supply, numbers = self.curves, dict[bytes, int]()
        table = np.column_stack([supply.start, supply.end, supply.low, supply.high])
        table = np.column_stack([table, self._fixed_costs[supply.owner], self._is_forced])
        curves = np.split(table, np.searchsorted(supply.owner, self.off[1:]))
        keys = [curve.tobytes() + w.tobytes() for curve, w in zip(curves, weights.T, strict=True)]
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def _stretches(
    supply: Supply, first: int, stop: int, drops: Ints, minimum: float
) -> Iterator[tuple[float, Ints]]:
    """One supplier's modes: the least that each sells, and its segments from zero on."""
    yield 0.0, np.arange(0)
    if stop > first:
        own = drops[(drops > first) & (drops < stop)]
        for least, end in zip([minimum, *supply.start[own]], [*own, stop], strict=True):
            yield least, np.arange(first, end)
