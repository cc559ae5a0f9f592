"""Whole steps under a surface: a purchase is rounded, then improved a few steps at a time."""

from itertools import combinations

import numpy as np

from pvcg.mechanism.clearing.surfaces.market import SurfaceMarket
from pvcg.mechanism.clearing.whole_units import round_down, round_to_steps
from pvcg_shared.arrays import Bools, Floats

_COMBINED = 16  # the best single steps, which are also tried two and three at a time
_TIE = 1e-12  # of the revenue's size
_MOST_MOVES = 200


def improve(market: SurfaceMarket, purchases: Floats, present: Bools) -> Floats:
    """Each row keeps to the suppliers in its row of `present`."""
    return np.array([_improve(market, *row) for row in zip(purchases, present, strict=True)])


def _improve(market: SurfaceMarket, start: Floats, present: Bools) -> Floats:
    assert market.step is not None
    limits = market.limits * present
    here = round_to_steps(start, limits, market.step)
    if not market.allows(here):  # rounding up has passed the cap
        here = np.minimum(round_down(start, market.step), limits)
    movers = np.eye(len(start))[limits > 0]
    steps = np.vstack([movers, -movers])
    mixes = _mixes(min(len(steps), _COMBINED))
    for _ in range(_MOST_MOVES):
        singles = _moved(here, steps, market.step, limits)
        gains = np.where((singles != here).any(axis=1), market.surplus(singles), -np.inf)
        best_steps = steps[_best_each_way(gains)]
        options = np.vstack([here, singles, _moved(here, mixes @ best_steps, market.step, limits)])
        surpluses = np.where(market.allows(options), market.surplus(options), -np.inf)
        if surpluses.max() <= surpluses[0] + _TIE * market.revenue.ground.size:
            break
        here = options[np.argmax(surpluses)]
    return here


def _moved(here: Floats, steps: Floats, step: float, limits: Floats) -> Floats:
    return np.asarray(np.clip((np.rint(here / step) + steps) * step, 0, limits))


def _best_each_way(gains: Floats) -> np.ndarray:
    """The first half of `gains` is of steps up, and the second of steps down."""
    ranked = np.argsort(-gains.reshape(2, -1), axis=1, kind="stable")[:, : _COMBINED // 2]
    return np.concatenate([ranked[0], ranked[1] + len(gains) // 2])


def _mixes(count: int) -> Floats:
    """A row for each way to pick two or three of so many."""
    picks = [*combinations(range(count), 2), *combinations(range(count), 3)]
    mixes = np.zeros((len(picks), count))
    for row, picked in enumerate(picks):
        mixes[row, picked] = 1
    return mixes
