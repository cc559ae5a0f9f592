"""The knapsack's dynamic programme, for markets whose best purchases lie on a coarse grid.

Round lots at a few prices tie in countless ways, and a search must rule out each one. But if the
revenue depends only on the total quantity, a table over the totals holds all that matters of any
group of suppliers. The table of those before a supplier and that of those after it give the optimum
without it, so all n + 1 optima take three passes, however many ties there are.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from pvcg.mechanism.clearing.lots import LumpyMarket
from pvcg.mechanism.clearing.solvers.nonconvex.modes import Modes
from pvcg.mechanism.clearing.solvers.whole_units import round_down, round_up
from pvcg_shared.arrays import Bools, Floats, Ints

MOST_CELLS = 20_000_000  # suppliers × totals, which is 160 MB
_MOST_WORK = 500_000  # entries read in one pass, for each supplier; past this a search is quicker
_DECIMALS = 6
_ROUNDING = 1e-13
_LARGEST_COUNT = 2**52


class _Block(NamedTuple):
    """A mode may sell from `first` to `first + more` grains. `cost` is that of the first."""

    first: int
    more: int
    cost: float
    price: float  # of a further grain


class Totals:
    """A table has a column for each total, in grains. Its first row is a surplus, and any other
    row is carried along with the best surplus."""

    def __init__(self, modes: Modes, blocks: list[list[_Block]], revenues: Floats) -> None:
        self._blocks, self._revenues = blocks, revenues
        self._own = np.split(np.arange(len(modes.owner)), modes.off[1:])

    @classmethod
    def if_small(cls, modes: Modes, market: LumpyMarket, worth_buying: float) -> Self | None:
        """Some best purchase has a total of `worth_buying` at most, whoever is absent."""
        if not market.revenue.is_single:
            return None
        (demand, weights), curves = market.revenue.index, modes.curves
        most = min(worth_buying, market.max_total or np.inf)
        if np.ptp(weights) or not weights.any() or (curves.low != curves.high).any():
            return None
        if not (grain := market.step or _grain(modes, market, most)):
            return None
        count = int(_grains(round_down(np.array(most), grain), grain)) + 1
        if count * len(weights) > MOST_CELLS:
            return None
        blocks = _blocks(modes, grain, count)
        shifts = sum(1 + block.more.bit_length() for own in blocks for block in own)
        if shifts * count > _MOST_WORK * len(weights):
            return None
        return cls(modes, blocks, demand.total(weights[0] * grain * np.arange(count)))

    def best_choice(self, allowed: Bools, tie: float) -> Ints:
        """Of tied choices, the one that asks least of the last supplier, and so on backwards."""
        *tables, everyone = self._tables_before(allowed)
        target = (everyone + self._revenues).max() - tie
        after, choice = self._revenues[None, ::-1], []
        for own, before in zip(reversed(self._own), reversed(tables), strict=True):
            modes = own[allowed[own]]
            joined = [self._joined(after, [mode]) for mode in modes]
            surpluses = np.array([(before + table[:, ::-1]).max() for table in joined])
            first = int(np.argmax(surpluses >= min(target, surpluses.max())))
            after = joined[first]
            choice.append(modes[first])
        return np.array(choice[::-1])

    def without_each(self, allowed: Bools) -> tuple[Floats, Floats]:
        """For each supplier's absence, the surplus that is lost and the revenue that is left."""
        *tables, everyone = self._tables_before(allowed)
        after, found = np.tile(self._revenues[::-1], (2, 1)), []
        for own, before in zip(reversed(self._own), reversed(tables), strict=True):
            surpluses = before[0] + after[0, ::-1]
            total = surpluses.argmax()
            found.append((surpluses[total], after[1, ::-1][total]))
            after = self._joined(after, own[allowed[own]])
        surpluses, revenues = np.array(found[::-1]).T
        return (everyone + self._revenues).max() - surpluses, revenues

    def _tables_before(self, allowed: Bools) -> list[Floats]:
        """For the first so many suppliers: minus the least cost at which they sell each total."""
        tables = [np.where(np.arange(len(self._revenues)) == 0, 0.0, -np.inf)[None]]
        for own in self._own:
            tables.append(self._joined(tables[-1], own[allowed[own]]))
        return tables

    def _joined(self, table: Floats, modes: Iterable[int]) -> Floats:
        """With one more supplier, in any of these modes. A table of those after runs backwards."""
        best = np.full(table.shape, -np.inf)
        for block in (block for mode in modes for block in self._blocks[mode]):
            sold, reach = _shifted(table, block.first, block.cost), 0
            while reach < block.more:  # each round doubles the quantities that are covered
                size = min(reach + 1, block.more - reach)
                sold, reach = _better(sold, _shifted(sold, size, size * block.price)), reach + size
            best = _better(best, sold)
        return best


def _shifted(table: Floats, grains: int, cost: float) -> Floats:
    moved = np.full(table.shape, -np.inf)
    moved[:, grains:] = table[:, : table.shape[1] - grains]
    moved[0] -= cost
    return moved


def _better(first: Floats, second: Floats) -> Floats:
    return np.where(second[0] > first[0], second, first)


def _grain(modes: Modes, market: LumpyMarket, most: float) -> float | None:
    """A quantity of which some best purchase is made, in every choice of modes."""
    corners = [modes.curves.end]
    if (modes.most > modes.least).any():  # a purchase may then end at any corner of the revenue
        demand, weights = market.revenue.index
        table = demand.polyline()
        if not table or (np.diff(table.quantities) * np.diff(table.marginals)).any():
            return None
        corners += [table.quantities / weights[0], np.array([market.max_total or 0])]
    marks = np.concatenate(corners)
    marks = marks[marks <= most * (1 + _ROUNDING)]
    for scale in 10.0 ** np.arange(_DECIMALS + 1):
        whole = np.rint(marks * scale)
        if np.allclose(whole, marks * scale, rtol=_ROUNDING, atol=0):
            return math.gcd(*map(int, whole)) / float(scale)
    return None


def _grains(quantities: Floats, grain: float) -> Ints:
    return np.asarray(np.rint(np.minimum(quantities / grain, _LARGEST_COUNT)).astype(np.int64))


def _blocks(modes: Modes, grain: float, count: int) -> list[list[_Block]]:
    """Each mode's, as far as a table of so many totals reaches."""
    curves, blocks = modes.curves, [list[_Block]() for _ in modes.owner]
    for mode in modes.off:
        blocks[mode].append(_Block(0, 0, 0.0, 0.0))
    start = round_up(np.maximum(curves.start, modes.least[curves.owner]), grain)
    first = _grains(start, grain)
    more = np.minimum(_grains(round_down(curves.end, grain), grain), count - 1) - first
    costs = curves.costs_before + curves.low * (start - curves.start)
    costs += modes.fixed_costs[curves.owner]
    for row in np.flatnonzero(more >= 0):
        block = _Block(int(first[row]), int(more[row]), costs[row], grain * curves.low[row])
        blocks[curves.owner[row]].append(block)
    return blocks
