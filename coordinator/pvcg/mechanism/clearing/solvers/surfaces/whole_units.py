"""Whole steps under a surface: a purchase is rounded, then improved a few steps at a time."""

from itertools import combinations

import numpy as np

from pvcg.mechanism.clearing.solvers.surfaces.market import SurfaceMarket
from pvcg.mechanism.clearing.solvers.whole_units import round_down, round_to_steps
from pvcg_shared.arrays import Bools, Floats, Ints

_EACH_WAY = 7  # the best steps up, and the best steps down, are also tried two and three at a time
_TRIPLES = 12  # that look best by their pairs
_TIE = 1e-12  # of the revenue's size
_MOST_MOVES = 200


def best_of(market: SurfaceMarket, peaks: Floats, present: Bools) -> Floats:
    """The best whole purchase near these divisible ones, from the suppliers that are `present`."""
    walk, ceilings = _Walk(market, present), market.surplus(peaks)
    best: Floats = np.zeros(len(present))
    for place in np.argsort(-ceilings, kind="stable"):
        if ceilings[place] > market.surplus(best):
            best = max(best, walk.improve(peaks[place]), key=lambda x: float(market.surplus(x)))
    return best


class _Walk:
    """A move has a number of steps for each supplier."""

    def __init__(self, market: SurfaceMarket, present: Bools) -> None:
        assert market.step is not None
        self._market, self._step, self._limits = market, market.step, market.limits * present
        movers = np.eye(len(present))[self._limits > 0]
        self._singles = np.vstack([movers, -movers])
        combined = range(2 * min(len(movers), _EACH_WAY))
        self._pairs = np.array(list(combinations(combined, 2)), np.intp).reshape(-1, 2)
        self._triples = np.array(list(combinations(combined, 3)), np.intp).reshape(-1, 3)

    def improve(self, start: Floats) -> Floats:
        market = self._market
        here = round_to_steps(start, self._limits, self._step)
        if not market.allows(here):  # rounding up has passed the cap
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
        """Whether the terms allow each move or not."""
        surpluses = self._market.surplus(np.vstack([here, self._moved(here, moves)]))
        return np.asarray(surpluses[1:] - surpluses[0])

    def _better(self, here: Floats, moves: Floats, gains: Floats) -> Floats | None:
        options, tie = self._moved(here, moves), _TIE * self._market.revenue.ground.size
        gains = np.where(self._market.allows(options), gains, 0)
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
        guesses -= gains[best][triples].sum(axis=1)
        guesses[~self._market.allows(self._moved(here, triple_moves))] = -np.inf
        likeliest = triple_moves[np.argsort(-guesses, kind="stable")[:_TRIPLES]]
        return np.vstack([pair_moves, likeliest]), np.r_[pair_gains, self._gains(here, likeliest)]


def _best_each_way(gains: Floats) -> Ints:
    """The first half of `gains` is of steps up, and the second of steps down."""
    half = len(gains) // 2
    ups, downs = np.argsort(-gains.reshape(2, half), axis=1, kind="stable")[:, :_EACH_WAY]
    return np.concatenate([ups, downs + half])
