"""The knapsack's dynamic programme, for markets whose best purchases lie on a coarse grid.

Round lots at a few prices tie in countless ways, and a search must rule out each one. But if the
revenue depends only on the total quantity, a table over the totals holds all that matters of any
group of suppliers. The table of those before a supplier and that of those after it give the optimum
without it, so all n + 1 optima take three passes, however many ties there are.

A few sloping offers may take part, each at its lowest price for all of its units. An optimum that
buys none of those is exact all the same, and the others are left to the search.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pvcg.mechanism.clearing.modes import Modes
from pvcg.mechanism.clearing.problem import Problem
from pvcg.mechanism.clearing.solvers import caps
from pvcg.mechanism.clearing.solvers.nonconvex.knapsack import decimal_grain
from pvcg.mechanism.clearing.solvers.whole_units import round_down, round_up
from pvcg.mechanism.curves import DUST
from pvcg_shared.arrays import Bools, Floats, Ints

MOST_CELLS = 20_000_000  # suppliers × totals, which is 320 MB
_MOST_WORK = 500_000  # entries read in one pass, for each supplier; past this a search is quicker
_FEW_SLOPING, _SLOPING_SHARE = 3, 0.1  # so many suppliers, or this share of them
_LARGEST_COUNT = 2**52


class _Block(NamedTuple):
    """A mode may sell from `first` to `first + more` grains. `cost` is that of the first."""

    first: int
    more: int
    cost: float
    price: float  # of a further grain


class _Table(NamedTuple):
    """For each total in grains: the best surplus, and how many the newest supplier sells."""

    surpluses: Floats
    grains: Ints


class Totals:
    """The tables of one market, from which its award and each optimum without a winner follow."""

    def __init__(self, modes: Modes, grain: float, revenues: Floats, is_sloping: Bools) -> None:
        self._modes, self._grain, self._revenues = modes, grain, revenues
        self._blocks = _blocks(modes, grain, len(revenues), is_sloping)
        self._own = np.split(np.arange(len(modes.owner)), modes.off[1:])
        self._is_inexact = np.bincount(modes.owner, is_sloping) > 0

    @classmethod
    def if_small(cls, modes: Modes, problem: Problem, worth_buying: float) -> Self | None:
        """Some best purchase has a total of `worth_buying` at most, whoever is absent."""
        revenue = problem.ridges
        if problem.twins or not caps.as_index(revenue, problem.caps):
            return None
        (demand, weights), curves = revenue.index, modes.curves
        is_sloping = curves.per_supplier(curves.high - curves.low) > 0
        sloping = len(np.unique(modes.owner[is_sloping]))
        if np.ptp(weights) or not weights.any():
            return None
        if sloping > max(_FEW_SLOPING, _SLOPING_SHARE * len(weights)):
            return None
        most = min(worth_buying, caps.on_total(problem.caps) or np.inf)
        if not (grain := problem.step or _grain(modes, problem, most, is_sloping)):
            return None
        count = (
            int(_grains((round_up if sloping else round_down)(np.array(most), grain), grain)) + 1
        )
        if count * len(weights) > MOST_CELLS:
            return None
        totals = grain * np.arange(count)
        totals = totals[totals <= (caps.on_total(problem.caps) or 0) * (1 + DUST)]
        table = cls(modes, grain, demand.total(weights[0] * totals), is_sloping)
        shifts = sum(1 + block.more.bit_length() for own in table._blocks for block in own)
        return table if shifts * count <= _MOST_WORK * len(weights) else None

    def best_choice(self, tie: float) -> tuple[Ints, float]:
        """Return the best choice, and a surplus that none passes.

        Of tied choices, it is the one that asks least of the last supplier, and so on backwards.
        """
        *tables, everyone = self._before
        ceiling = float((everyone.surpluses + self._revenues).max())
        after, choice = self._revenues[::-1], []
        for own, before in zip(reversed(self._own), reversed(tables), strict=True):
            modes = own[self._modes.allowed[own]]
            joined = [self._joined(after, [mode]).surpluses for mode in modes]
            surpluses = np.array([(before.surpluses + table[::-1]).max() for table in joined])
            first = int(np.argmax(surpluses >= min(ceiling - tie, surpluses.max())))
            after = joined[first]
            choice.append(modes[first])
        return np.array(choice[::-1]), ceiling

    def best_without(self, supplier: int) -> Floats | None:
        """Return the best quantities without this supplier, unless they rest on a sloping offer."""
        grains = self._without_each[supplier]
        return None if grains[self._is_inexact].any() else grains * self._grain

    @cached_property
    def _before(self) -> list[_Table]:
        """For the first so many suppliers: minus the least cost at which they sell each total."""
        nothing = np.where(np.arange(len(self._revenues)) == 0, 0.0, -np.inf)
        tables = [_Table(nothing, np.zeros(0, np.int32))]
        for own in self._own:
            tables.append(self._joined(tables[-1].surpluses, own[self._modes.allowed[own]]))
        return tables

    @cached_property
    def _without_each(self) -> Ints:
        """A row of grains for each supplier's absence."""
        count, last = len(self._own), len(self._revenues) - 1
        after, sold_after, meeting = self._revenues[::-1], [], np.zeros(count, np.intp)
        for supplier, own in reversed(list(enumerate(self._own))):
            meeting[supplier] = np.argmax(self._before[supplier].surpluses + after[::-1])
            after, sold = self._joined(after, own[self._modes.allowed[own]])
            sold_after.append(sold)
        grains, below, above = np.zeros((count, count), np.int32), meeting.copy(), last - meeting
        for supplier in reversed(range(count)):  # those that stand before the absent one
            rows = slice(supplier + 1, count)
            grains[rows, supplier] = self._before[supplier + 1].grains[below[rows]]
            below[rows] -= grains[rows, supplier]
        for supplier, sold in enumerate(reversed(sold_after)):  # and those after it
            grains[:supplier, supplier] = sold[above[:supplier]]
            above[:supplier] -= grains[:supplier, supplier]
        return grains

    def _joined(self, surpluses: Floats, modes: Iterable[int]) -> _Table:
        """Add one supplier, in any of these modes. A table of those after runs backwards."""
        best = _Table(np.full(len(surpluses), -np.inf), np.zeros(len(surpluses), np.int32))
        for block in (block for mode in modes for block in self._blocks[mode]):
            sold, reach = _Table(surpluses.copy(), np.zeros(len(surpluses), np.int32)), 0
            while reach < block.more:  # each round doubles the quantities that are covered
                size = min(reach + 1, block.more - reach)
                _improve(sold, sold, size, size * block.price)
                reach += size
            _improve(best, sold, block.first, block.cost)
        return best


def _improve(table: _Table, source: _Table, grains: int, cost: float) -> None:
    """Take the source's entries, with so many more grains at this cost, where they are better."""
    kept = slice(len(source.surpluses) - grains)
    surpluses, sold = source.surpluses[kept] - cost, source.grains[kept] + grains
    np.copyto(table.grains[grains:], sold, where=surpluses > table.surpluses[grains:])
    np.maximum(table.surpluses[grains:], surpluses, out=table.surpluses[grains:])


def _grain(modes: Modes, problem: Problem, most: float, is_sloping: Bools) -> float | None:
    """Return a quantity of which some best purchase is made, in every choice of modes."""
    corners = [modes.curves.end[~is_sloping[modes.curves.owner]]]
    if (modes.most > modes.least).any():  # a purchase may then end at any corner of the revenue
        demand, weights = problem.ridges.index
        table = demand.polyline()
        if not table or (np.diff(table.quantities) * np.diff(table.marginals)).any():
            return None
        corners += [table.quantities / weights[0], np.array([caps.on_total(problem.caps)])]
    marks = np.concatenate(corners)
    return decimal_grain(marks[marks <= most * (1 + DUST)])


def _grains(quantities: Floats, grain: float) -> Ints:
    return np.asarray(np.rint(np.minimum(quantities / grain, _LARGEST_COUNT)).astype(np.int64))


def _blocks(modes: Modes, grain: float, count: int, is_sloping: Bools) -> list[list[_Block]]:
    """Return each mode's blocks, as far as a table of so many totals reaches."""
    curves, blocks = modes.curves, [list[_Block]() for _ in modes.owner]
    for mode in modes.off:
        blocks[mode].append(_Block(0, 0, 0.0, 0.0))
    least, is_relaxed = modes.least[curves.owner], is_sloping[curves.owner]
    start = round_up(np.maximum(curves.start, least), grain)
    start = np.where(is_relaxed, round_down(least, grain), np.maximum(start, grain * (least > 0)))
    end = np.where(is_relaxed, round_up(modes.most, grain)[curves.owner], curves.end)
    first = _grains(start, grain)
    more = np.minimum(_grains(round_down(end, grain), grain), count - 1) - first
    costs = curves.costs_before + curves.low * np.maximum(start - curves.start, 0)
    costs += modes.fixed_costs[curves.owner]
    for row in np.flatnonzero((more >= 0) & ~(is_relaxed & (curves.start > 0))):
        block = _Block(int(first[row]), int(more[row]), costs[row], grain * curves.low[row])
        blocks[curves.owner[row]].append(block)
    return blocks
