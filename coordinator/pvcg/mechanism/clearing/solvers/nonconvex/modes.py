"""Each supplier's cost as a few convex *modes*, of which it is in exactly one.

Its first mode is to sell nothing. Each other one is a stretch of quantities on which the marginal
cost never falls and the cost never jumps. A *choice* gives every supplier's mode, and leaves a
convex market.

A stretch includes both of its ends, and may be a single quantity. So a quantity at a jump lies in
two modes, and a search for the best choice takes the cheaper one.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pvcg.mechanism.clearing.lots import NO_JUMPS, Lots, falls, sellable
from pvcg.mechanism.clearing.solvers.merit_order import first_true
from pvcg.mechanism.clearing.solvers.whole_units import holds_a_step, in_steps, round_down, round_up
from pvcg.mechanism.curves import Supply
from pvcg.mechanism.ridges import RidgeSum
from pvcg_shared.arrays import Bools, Floats, Ints

_HALVINGS = 63  # of a mode's length; what is left then is lost in rounding


class _Stretch(NamedTuple):
    owner: int
    least: float
    most: float
    fixed_cost: float
    segments: Ints  # from zero on

    def can_sell(self, step: float | None) -> bool:
        """Whether it holds a whole step, or is the mode of selling nothing."""
        if not (step and self.most):
            return True
        return bool(holds_a_step(np.array(self.least), np.array(self.most), step))


class Modes:
    """Arrays have an entry for each mode, in order of supplier and then of quantity."""

    def __init__(self, supply: Supply, lots: Lots, step: float | None = None) -> None:
        """With a step, `least` and `most` are whole, and `curves` are true at each whole step."""
        supply = sellable(supply, lots)
        stretches = [each for each in _stretches(supply, lots) if each.can_sell(step)]
        owner, start, end, fixed_costs, rows = zip(*stretches, strict=True)
        self.owner, self.fixed_costs = np.array(owner), np.array(fixed_costs)
        self.off = np.searchsorted(self.owner, np.arange(supply.count))
        self._start, self._end = np.array(start), np.array(end)
        self.least = round_up(self._start, step) if step else self._start
        self.most = round_down(self._end, step) if step else self._end
        # Each mode is a supplier of its own here, with its least as one block.
        mode = np.repeat(np.arange(len(rows)), [len(each) for each in rows])
        whole = replace(supply.select(np.concatenate(rows)), count=len(rows), owner=mode)
        stepped = in_steps(_rising_from(whole, self._start), step) if step else whole
        self.curves = stepped.with_first_block(self.least, whole.cost(self.least))
        # A mode that can go down to nothing at no cost makes the first one needless.
        is_free = (self.least == 0) & (self.most > 0) & (self.fixed_costs == 0)
        self.allowed: Bools = np.ones(len(rows), bool)
        self.allowed[self.off[self.owner[is_free]]] = False

    def supply(self, choice: Ints) -> Supply:
        chosen = np.zeros(len(self.owner), bool)
        chosen[choice] = True
        segments = self.curves.select(chosen[self.curves.owner])
        return replace(segments, count=len(choice), owner=self.owner[segments.owner])

    def clipped(self, choice: Ints | slice, quantities: Floats) -> Floats:
        """So that rounding passes no minimum, break or capacity."""
        return np.clip(quantities, self._start[choice], self._end[choice])

    def worth_buying(self, revenue: RidgeSum) -> Floats:
        """For each mode, a quantity that some best purchase does not pass, whoever else sells.

        No unit is worth more than it would be if its supplier sold alone. So this depends only on
        the revenue and on the mode's own cost, and leaving out what lies beyond moves no optimum.
        """
        most, modes = self.least.copy(), np.flatnonzero(self.most > self.least)
        least, room = self.least[modes], (self.most - self.least)[modes]
        weights, harm = revenue.weights.T[self.owner[modes]], revenue.unit_harm[self.owner[modes]]

        def halfway_is_worth_it(halvings: Ints) -> Bools:
            x = least + room * 0.5 ** (halvings.T + 1)
            value = (revenue.marginals(x[..., None] * weights) * weights).sum(axis=-1) - harm
            return np.asarray(value > self.curves.marginal(x, modes)).T

        if len(modes):
            none = np.zeros(len(modes), int)
            halvings = first_true(halfway_is_worth_it, none, none + _HALVINGS, probes=1)
            most[modes] = np.where(halvings > 0, least + room * 0.5**halvings, self.most[modes])
        return most

    def profits(self, unit_values: Floats, curves: Supply) -> Floats:
        """The most that each mode could gain, if paid so much for each of its supplier's units.

        `curves` are the modes' own, cut off anywhere from their least on.
        """
        prices = unit_values[self.owner]
        filled = np.maximum(curves.filled_at(prices), curves.end <= self.least[curves.owner])
        sold = curves.per_supplier(filled * (curves.end - curves.start))
        return np.asarray(prices * sold - curves.area(0.0, filled) - self.fixed_costs)

    def best(self, amounts: Floats, allowed: Bools) -> Floats:
        """Each supplier's largest amount among its allowed modes, for each row of amounts."""
        return np.maximum.reduceat(np.where(allowed, amounts, -np.inf), self.off, axis=-1)

    def kinds(self, weights: Floats) -> Ints:
        """A number for each supplier, shared by those that are alike in every way."""
        supply, numbers = self.curves, dict[bytes, int]()
        table = np.column_stack([supply.start, supply.end, supply.low, supply.high])
        table = np.column_stack([table, self.fixed_costs[supply.owner], self.least[supply.owner]])
        curves = np.split(table, np.searchsorted(supply.owner, self.off[1:]))
        keys = [curve.tobytes() + w.tobytes() for curve, w in zip(curves, weights.T, strict=True)]
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def _rising_from(curves: Supply, starts: Floats) -> Supply:
    """With the units before each start made so cheap that no price falls."""
    lowest = np.zeros(curves.count)
    np.minimum.at(lowest, curves.owner, curves.low)
    return curves.with_first_block(starts, starts * lowest)


def _stretches(supply: Supply, lots: Lots) -> Iterator[_Stretch]:
    bounds, is_fall = np.searchsorted(supply.owner, np.arange(supply.count + 1)), falls(supply)
    for supplier, (first, stop) in enumerate(pairwise(bounds)):
        yield _Stretch(supplier, 0.0, 0.0, 0.0, np.arange(0))
        if stop == first:
            continue
        starts, ends = supply.start[first:stop], supply.end[first:stop]
        minimum, jumps = lots.minimums[supplier], lots.jumps.get(supplier, NO_JUMPS)
        in_reach = jumps.at[(jumps.at >= minimum) & (jumps.at <= ends[-1])]
        cuts = np.union1d(starts[is_fall[first:stop] & (starts > minimum)], in_reach)
        # The jumps below a stretch are one more fixed cost. No two are at the same quantity.
        passed = [np.searchsorted(jumps.at, minimum), *np.searchsorted(jumps.at, cuts, "right")]
        fixed_costs = lots.fixed_costs[supplier] + np.append(0, np.cumsum(jumps.sizes))[passed]
        edges = pairwise([minimum, *cuts, ends[-1]])
        for (least, most), fixed in zip(edges, fixed_costs, strict=True):
            yield _Stretch(supplier, least, most, fixed, first + np.flatnonzero(starts < most))
