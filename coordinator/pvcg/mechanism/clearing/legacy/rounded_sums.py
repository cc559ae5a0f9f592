"""Whole steps under a sum of ridges, as versions 0.2 and 0.3 found them.

Each divisible optimum was rounded, and then improved by single steps and swaps. The divisible
surplus bounds the best whole one, which gave the `gap`. Those releases stored none of the
purchases without a winner, so their payments can be checked only by rounding in the same way.
"""

import numpy as np

from pvcg.mechanism.clearing.solution import Solution
from pvcg.mechanism.clearing.solvers.sums import clearing
from pvcg.mechanism.clearing.solvers.whole_units import in_steps, round_to_steps
from pvcg.mechanism.curves import Supply
from pvcg.mechanism.ridges import RidgeSum
from pvcg_shared.arrays import Floats

_SWAPPED = 6  # of the best steps up, and of the best steps down, are tried in pairs
_TIE = 1e-12  # a gain under this share of the revenue is rounding
_MOST_WORK = 2e8  # readings of a ridge in one search; a vast market stops early, with a wider gap


def solve(offers: Supply, worth: RidgeSum, step: float) -> Solution:
    supply, revenue = offers.raised(worth.unit_harm), RidgeSum(worth.ridges)
    stepped = in_steps(supply, step)
    divisible = clearing.optima(stepped, revenue)
    search = _Rounding(stepped, revenue, step, _TIE * float(revenue.total(divisible.award)))
    everyone, others = np.ones(supply.count), 1 - np.eye(supply.count)
    award = search.improve(divisible.award, everyone)
    without, solved = np.zeros(others.shape), np.zeros(supply.count, bool)
    while True:
        for seller in np.flatnonzero((award > 0) & ~solved):
            without[seller] = search.improve(divisible.without[seller], others[seller])
        solved |= award > 0
        dropped = award * others
        worse = (search.surplus(without) < search.surplus(dropped)) | ~solved
        without[worse] = dropped[worse]
        surpluses = search.surplus(without)
        if surpluses.max() <= search.surplus(award) + search.tie:
            break
        award = search.improve(without[np.argmax(surpluses)], everyone)
    award, without = (np.minimum(x, supply.capacities) for x in (award, without))
    gap = max(float(search.surplus(divisible.award) - search.surplus(award)), 0)
    return Solution.of(award, {i: without[i] for i in np.flatnonzero(award).tolist()}, gap)


class _Rounding:
    def __init__(self, supply: Supply, revenue: RidgeSum, step: float, tie: float) -> None:
        self._supply, self._revenue, self._step, self.tie = supply, revenue, step, tie
        self._moves = step * revenue.weights.T
        self._most_moves = int(_MOST_WORK / (supply.count * 2 * self._moves.size))

    def surplus(self, quantities: Floats) -> Floats:
        costs: Floats = self._supply.costs_at(quantities).sum(axis=-1)
        return self._revenue.total(quantities) - costs

    def improve(self, start: Floats, present: Floats) -> Floats:
        limits = self._supply.capacities * present
        quantities = round_to_steps(start, limits, self._step)
        for _ in range(self._most_moves):
            steps = self._best_move(quantities, limits)
            if not steps.any():
                break
            quantities = (np.rint(quantities / self._step) + steps) * self._step
        return quantities

    def _best_move(self, quantities: Floats, limits: Floats) -> Floats:
        """In steps for each supplier: one up, one down, both, or none."""
        totals, count = self._revenue.weights @ quantities, len(quantities)
        moved = quantities + self._step * np.array([[0], [1], [-1]])
        here, *there = self._supply.costs_at(np.clip(moved, 0, limits))
        allowed = (moved[1:] > -self._step / 2) & (moved[1:] < limits + self._step / 2)
        # Each side has a move for each supplier, and a last one that moves nobody.
        added = np.pad(np.where(allowed, there - here, np.inf), ((0, 0), (0, 1)))
        shifts = np.pad(np.stack([self._moves, -self._moves]), ((0, 0), (0, 1), (0, 0)))
        alone = self._worth(totals + shifts) - added
        best = np.argsort(-alone[:, :count], axis=1, kind="stable")[:, :_SWAPPED]
        up, down = np.column_stack([[count, count], best])
        paired = self._worth(totals + shifts[0, up, None] + shifts[1, down])
        paired -= added[0, up, None] + added[1, down]
        paired[(up[:, None] == down) & (down < count)] = -np.inf
        paired[0, 0] += self.tie
        row, column = np.unravel_index(np.argmax(paired), paired.shape)
        steps = np.zeros(count + 1)
        steps[up[row]], steps[down[column]] = 1, -1
        return steps[:count]

    def _worth(self, totals: Floats) -> Floats:
        return np.asarray(self._revenue.parts(np.maximum(totals, 0)).sum(axis=-1))
