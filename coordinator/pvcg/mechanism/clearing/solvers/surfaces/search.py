"""Looks for the best purchase in several *cases*: with everybody, or without one supplier.

Each case climbs from the starts that the revenue fixes. From its best peaks it then *jumps*: one
supplier leaves, joins or moves to another stretch of its costs, or one takes another's place, and
the climb begins again. That goes on until no jump leads higher. A case never looks at a supplier
that is absent from it, nor at what another case found.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pvcg.mechanism.clearing.modes import Modes
from pvcg.mechanism.clearing.problem import Problem
from pvcg.mechanism.clearing.solvers.caps import are_kept
from pvcg.mechanism.clearing.solvers.surfaces import whole_units
from pvcg.mechanism.clearing.solvers.surfaces.ascent import (
    CLOSE,
    EXACT,
    GLANCE,
    ROUGH,
    Ascent,
    Effort,
    Stretches,
)
from pvcg.mechanism.surface import Surface
from pvcg_shared.arrays import Bools, Floats, Ints

_KEPT = 4  # peaks of a case: a rough climb may have ranked them wrongly
_SAME_PEAK = 0.03  # of a usual quantity, for every supplier
_PAIRED = 5  # the best jumps down, and the best jumps up, are also tried in pairs
_HOPEFUL = 16  # jumps of a case that look best at a glance, and are climbed from
_BETTER = 1e-8  # of the revenue's size
_MOST_ROUNDS = 40
_ROUGH_STARTS = 2  # of the revenue's own


class _Peaks(NamedTuple):
    """A row for each purchase. `choice` has each supplier's mode."""

    case: Ints
    choice: Ints
    quantities: Floats
    surplus: Floats

    def rows(self, rows: Ints | Bools) -> "_Peaks":
        return _Peaks(self.case[rows], self.choice[rows], self.quantities[rows], self.surplus[rows])

    def plus(self, more: "_Peaks") -> "_Peaks":
        columns: list[Any] = list(map(np.concatenate, zip(self, more, strict=True)))
        return _Peaks(*columns)

    def leading(self, count: int) -> "_Peaks":
        """The best so many of each case, in order of case."""
        order = np.lexsort((-self.surplus, self.case))
        cases = self.case[order]
        return self.rows(order[np.arange(len(order)) - np.searchsorted(cases, cases) < count])

    def best(self) -> "_Peaks":
        return self.leading(1)


class PeakSearch:
    """The search for one problem. It climbs on quantities that include their twins'.

    Given a purchase that the best ones are `near`, it is quick and rough, and not fit to pay on.
    """

    def __init__(self, problem: Problem, near: Floats | None = None) -> None:
        assert isinstance(problem.revenue, Surface)
        self._problem, self._ground = problem, problem.revenue.ground
        self._is_rough = near is not None
        if near is not None:
            starts = np.vstack([near, self._ground.starts[:_ROUGH_STARTS]])
            self._ground = self._ground._replace(starts=starts, has_one_peak=True)
        self._modes = modes = Modes(problem)
        self._sells, self._least, self._most = modes.most > 0, modes.least, modes.most
        self._ascent = Ascent(modes.curves, problem.revenue, problem.caps)
        # Only a supplier with several modes can be stuck in one, if the revenue has one peak.
        choices = np.bincount(modes.owner, modes.allowed)
        self._may_jump = (choices > 1) | (not self._ground.has_one_peak)

    def best(self, present: Bools, more_starts: Floats | None = None) -> Floats:
        """Return a purchase for each row of `present`."""
        allowed = self._allowed(present)
        found = self._best(present, more_starts) if self._sells.any() else np.zeros(present.shape)
        return np.array(list(map(self._modes.purchase, found, allowed)))

    def _allowed(self, present: Bools) -> Bools:
        """Mark each case's modes. An absent supplier has only its first, where its twin sells."""
        modes = self._modes
        allowed = modes.allowed & present[:, modes.owner]
        allowed[:, modes.off] |= ~present
        return allowed

    def _best(self, present: Bools, more_starts: Floats | None) -> Floats:
        starts = np.vstack([np.zeros(present.shape[1]), self._ground.starts])
        starts = starts if more_starts is None else np.vstack([starts, more_starts])
        peaks = self._highest(self._climb_from(present, starts), CLOSE)
        waiting = peaks.best()
        for _ in range(_MOST_ROUNDS if self._may_jump.any() else 0):
            landed = self._highest(self._jump(waiting, present), CLOSE)
            peaks = peaks.plus(landed)
            best = peaks.best().rows(waiting.case)
            is_higher = best.surplus > waiting.surplus + _BETTER * self._ground.size
            waiting = best.rows(is_higher & self._are_apart(best, waiting))
            if not len(waiting.case):
                break
        peaks = self._highest(peaks, EXACT)
        if not self._problem.step:
            return peaks.best().quantities
        walks = (
            whole_units.Walk(self._problem, self._modes, own) for own in self._allowed(present)
        )
        return np.array([w.best_of(peaks.quantities[peaks.case == k]) for k, w in enumerate(walks)])

    def nearest(self, present: Bools, starts: Floats) -> Floats:
        """For each row of `present`, the best peak that is a plain climb from one of `starts`."""
        if not self._sells.any():
            return np.zeros(present.shape)
        return self._climb_from(present, starts).best().quantities

    def _climb_from(self, present: Bools, starts: Floats) -> _Peaks:
        case = np.repeat(np.arange(len(present)), len(starts))
        quantities = np.tile(starts, (len(present), 1))
        choice = np.where(present[case], self._modes_at(quantities), self._modes.off)
        return self._climb(case, choice, quantities, ROUGH)

    def _modes_at(self, quantities: Floats) -> Ints:
        """Each supplier's mode that is nearest to its quantity."""
        modes, own = self._modes, quantities[:, self._modes.owner]
        nearness = -np.abs(own - np.clip(own, self._least, self._most))
        usable = modes.allowed & self._sells
        cannot_sell = np.bincount(modes.owner, usable) == 0
        usable[modes.off] = modes.allowed[modes.off] | cannot_sell
        is_nearest = usable & (nearness == modes.best(nearness, usable)[:, modes.owner])
        numbers = np.where(is_nearest, np.arange(len(usable)), len(usable))
        return np.minimum.reduceat(numbers, modes.off, axis=1)

    def _climb(self, case: Ints, choice: Ints, starts: Floats, effort: Effort) -> _Peaks:
        """Rows whose minimums are over the cap are left out."""
        fits = are_kept(self._least[choice], self._problem.caps)
        case, choice, starts = case[fits], choice[fits], starts[fits]
        owners = np.where(self._sells[choice], choice, np.argmax(self._sells))
        within = Stretches(owners, self._least[choice], self._most[choice])
        quantities, surplus = self._ascent.climb(within, starts, effort)
        fixed_costs = (self._modes.fixed_costs[choice] * (quantities > 0)).sum(axis=1)
        return _Peaks(case, choice, quantities, surplus - fixed_costs)

    def _highest(self, peaks: _Peaks, effort: Effort) -> _Peaks:
        kept = self._distinct(peaks)
        if self._is_rough:
            return kept
        return self._climb(kept.case, kept.choice, kept.quantities, effort)

    def _distinct(self, peaks: _Peaks) -> _Peaks:
        """The best few of each case that are apart from each other."""
        kept = peaks.rows(np.arange(0))
        for _ in range(_KEPT):
            best = peaks.best()
            kept, leader = kept.plus(best), np.searchsorted(best.case, peaks.case)
            peaks = peaks.rows(self._are_apart(peaks, best.rows(leader)))
        return kept

    def _are_apart(self, first: _Peaks, second: _Peaks) -> Bools:
        moved = np.abs(first.quantities - second.quantities) / self._ground.usual
        return np.asarray(((moved > _SAME_PEAK) | (first.choice != second.choice)).any(axis=1))

    def _jump(self, peaks: _Peaks, present: Bools) -> _Peaks:
        """Where single jumps from these peaks lead, and pairs of the best."""
        rows, landing = self._jumps(peaks, present)
        singles = self._land(peaks, rows, landing[:, None])
        leaves = np.isin(landing, self._modes.off)
        pairs: list[tuple[int, int]] = []
        for row in range(len(peaks.case)):
            own = np.flatnonzero(rows == row)
            ranked = own[np.argsort(-singles.surplus[own], kind="stable")]
            pairs += product(ranked[leaves[ranked]][:_PAIRED], ranked[~leaves[ranked]][:_PAIRED])
        both = np.array(pairs, np.intp).reshape(-1, 2)
        landed = singles.plus(self._land(peaks, rows[both[:, 0]], landing[both]))
        hopeful = landed.rows(np.isfinite(landed.surplus)).leading(_HOPEFUL)
        return self._climb(hopeful.case, hopeful.choice, hopeful.quantities, ROUGH)

    def _jumps(self, peaks: _Peaks, present: Bools) -> tuple[Ints, Ints]:
        """Each jump's row of `peaks`, and the mode that a supplier lands in."""
        modes = self._modes
        is_selling = peaks.quantities[:, modes.owner] > 0
        is_there = peaks.choice[:, modes.owner] == np.arange(len(modes.owner))
        jumps = self._sells & ~(is_there & is_selling) & self._allowed(present)[peaks.case]
        jumps[:, modes.off] |= is_selling[:, modes.off]
        rows, landing = np.nonzero(jumps & self._may_jump[modes.owner])
        return rows, landing

    def _land(self, peaks: _Peaks, rows: Ints, landings: Ints) -> _Peaks:
        """A row for each jump. One that passes the cap has a surplus of minus infinity."""
        modes, landed = self._modes, peaks.rows(rows)
        for landing in landings.T:
            place = np.arange(len(rows)), modes.owner[landing]
            # One that can sell ever less stays in its mode, and may climb back from nothing.
            landed.choice[place] = np.where(modes.allowed[landing], landing, landed.choice[place])
            leaves = np.isin(landing, modes.off) & (landed.quantities[place] > 0)
            landed.quantities[place] = (self._least + self._most)[landing] / 2 * ~leaves
        climbed = self._climb(np.arange(len(rows)), landed.choice, landed.quantities, GLANCE)
        landed.surplus[:] = -np.inf
        landed.quantities[climbed.case] = climbed.quantities
        landed.surplus[climbed.case] = climbed.surplus
        return landed
