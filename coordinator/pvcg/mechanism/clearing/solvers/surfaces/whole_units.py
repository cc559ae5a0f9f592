"""Whole steps under a surface: a purchase is rounded, then improved a few steps at a time."""

from itertools import combinations

import numpy as np

from pvcg.mechanism.clearing.modes import Modes
from pvcg.mechanism.clearing.problem import Problem
from pvcg.mechanism.clearing.solvers.caps import are_kept
from pvcg.mechanism.clearing.solvers.whole_units import round_down, round_to_steps
from pvcg.mechanism.surface import Surface
from pvcg_shared.arrays import Bools, Floats, Ints

_EACH_WAY = 7  # the best steps up, and the best steps down, are also tried two and three at a time
_TRIPLES = 12  # that look best by their pairs
_TIE = 1e-12  # of the revenue's size
_MOST_MOVES = 200


class Walk:
    """Looks for whole purchases in the allowed modes. A move has some steps for each supplier."""

    def __init__(self, problem: Problem, modes: Modes, allowed: Bools) -> None:
        assert problem.step is not None and isinstance(problem.revenue, Surface)
        self._revenue, self._step, self._caps = problem.revenue, problem.step, problem.caps
        self._modes, self._allowed = modes, allowed
        self._limits = modes.best(modes.most, allowed)
        movers = np.eye(len(self._limits))[self._limits > 0]
        self._singles = np.vstack([movers, -movers])
        combined = range(2 * min(len(movers), _EACH_WAY))
        self._pairs = np.array(list(combinations(combined, 2)), np.intp).reshape(-1, 2)
        self._triples = np.array(list(combinations(combined, 3)), np.intp).reshape(-1, 3)

    def best_of(self, peaks: Floats) -> Floats:
        """Return the best whole purchase near these divisible ones."""
        ceilings = self._surplus(peaks)
        best: Floats = np.zeros(len(self._limits))
        for place in np.argsort(-ceilings, kind="stable"):
            if ceilings[place] > self._surplus(best):
                best = max(best, self._improve(peaks[place]), key=lambda x: float(self._surplus(x)))
        return best

    def _surplus(self, quantities: Floats) -> Floats:
        """A quantity that no mode holds makes it minus infinity. The caps are not looked at."""
        costs = self._modes.costs(quantities, self._allowed).sum(axis=-1)
        return np.asarray(self._revenue.total(quantities) - costs)

    def _improve(self, start: Floats) -> Floats:
        here = round_to_steps(start, self._limits, self._step)
        if not are_kept(here, self._caps):
            here = np.minimum(round_down(start, self._step), self._limits)
        for _ in range(_MOST_MOVES):
            moves, gains = self._singles, self._gains(here, self._singles)
            if (better := self._better(here, moves, gains)) is None:
                better = self._better(here, *self._combined(here, gains))
            if better is None:
                break
            here = better
        return here

    def _moved(self, here: Floats, moves: Floats) -> Floats:
        steps = np.maximum(np.rint(here / self._step) + moves, 0)
        return np.asarray(np.minimum(steps * self._step, self._limits))

    def _gains(self, here: Floats, moves: Floats) -> Floats:
        """Return what each move gains, whether it keeps the caps or not."""
        surpluses = self._surplus(np.vstack([here, self._moved(here, moves)]))
        return np.asarray(surpluses[1:] - surpluses[0])

    def _better(self, here: Floats, moves: Floats, gains: Floats) -> Floats | None:
        options, tie = self._moved(here, moves), _TIE * self._revenue.ground.size
        gains = np.where(are_kept(options, self._caps), gains, 0)
        return options[np.argmax(gains)] if gains.max(initial=0) > tie else None

    def _combined(self, here: Floats, gains: Floats) -> tuple[Floats, Floats]:
        """Pairs of the best single steps and the likeliest triples, with their gains."""
        can_move = (self._moved(here, self._singles) != here).any(axis=1)
        best = _best_each_way(np.where(can_move, gains, -np.inf))
        steps, pairs, triples = self._singles[best], self._pairs, self._triples
        pair_moves, triple_moves = steps[pairs].sum(axis=1), steps[triples].sum(axis=1)
        pair_gains, together = self._gains(here, pair_moves), np.zeros((len(best), len(best)))
        together[pairs[:, 0], pairs[:, 1]] = pair_gains
        first, second, third = triples.T
        guesses = together[first, second] + together[first, third] + together[second, third]
        is_allowed = np.isfinite(guesses) & np.isfinite(gains[best][triples]).all(axis=1)
        is_allowed &= are_kept(self._moved(here, triple_moves), self._caps)
        guesses[is_allowed] -= gains[best][triples[is_allowed]].sum(axis=1)
        guesses[~is_allowed] = -np.inf
        likeliest = triple_moves[np.argsort(-guesses, kind="stable")[:_TRIPLES]]
        return np.vstack([pair_moves, likeliest]), np.r_[pair_gains, self._gains(here, likeliest)]


def _best_each_way(gains: Floats) -> Ints:
    """The first half of `gains` is of steps up, and the second of steps down."""
    half = len(gains) // 2
    ups, downs = np.argsort(-gains.reshape(2, half), axis=1, kind="stable")[:, :_EACH_WAY]
    return np.concatenate([ups, downs + half])
