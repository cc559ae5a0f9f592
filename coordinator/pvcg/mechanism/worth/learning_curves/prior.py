"""What is believed of learning curves before any trial: a Gaussian over their parameters.

A parameter is its mean, plus a deviation that all curves share, plus one of the curve's own. So
curves borrow each other's shape, and a supplier that is useless in some is doubted in the rest.
Means and spreads are relative to the scores' own range, so nothing depends on units.
"""

from typing import NamedTuple

import numpy as np

from pvcg.mechanism.worth.learning_curves.law import Columns
from pvcg.mechanism.worth.learning_curves.trials import Trials
from pvcg_shared.arrays import Floats

CURVES_FOR_ONE_SCORE = 3
_HEADROOM = 0.15  # of the scores' range: how far the top is expected above the best trial


class _Belief(NamedTuple):
    mean: float
    own: float  # the standard deviation of a curve's own deviation
    shared: float


_BELIEFS = {
    Columns.CEILING: _Belief(1, 0.5, 1.5),
    Columns.GAMMA: _Belief(-0.6, 0.15, 0.3),
    Columns.DELTA: _Belief(0.2, 0.2, 0.5),
    Columns.LEVEL: _Belief(4, 0.7, 2),
    Columns.ALPHA: _Belief(0.5, 0.2, 0.6),
    Columns.BETA: _Belief(1.5, 0.25, 1.5),
    Columns.OWN: _Belief(-4, 0.5, 3),
    Columns.OWN_ROOM: _Belief(-3, 0, 3),
    Columns.KAPPA: _Belief(0.2, 0, 0.6),
    Columns.LAMBDA: _Belief(0.6, 0, 0.6),
    Columns.RHO: _Belief(2, 0, 1),
    Columns.SWAY: _Belief(0, 0, 0.3),
}
_TOP, _KNOWN_TOP = _Belief(0, 0.1, 0.15), _Belief(0, 0.1, 0)  # in shares of the range
# A supplier may hold none of a class, or most of it. A single score shows less of that.
_WEIGHT_IN_PARTS, _WEIGHT = _Belief(-1, 2, 0.4), _Belief(-0.5, 1.0, 0.4)
_SPAN_IN_PARTS, _SPAN = _Belief(0, 0.1, 0.3), _Belief(0, 0.3, 0.7)
_ROOM = _Belief(0, 0.3, 0.3)
_QUALITY = _Belief(0, 0.3, 0.8)


class Prior(NamedTuple):
    """Each array has an entry for each part, each of its curves, and each of their parameters."""

    mean: Floats
    own: Floats
    shared: Floats

    @classmethod
    def of(cls, trials: Trials, best: Floats | None) -> "Prior":
        """`best` is a perfect model's score: one entry for the whole, or one for each part."""
        columns = Columns(trials.counts.shape[1])
        table = np.zeros((columns.width, len(_Belief._fields)))
        for column, belief in _BELIEFS.items():
            table[column] = belief
        table[Columns.TOP] = _TOP if best is None or not trials.has_parts else _KNOWN_TOP
        table[columns.weights] = _WEIGHT_IN_PARTS if trials.has_parts else _WEIGHT
        table[Columns.SPAN] = _SPAN_IN_PARTS if trials.has_parts else _SPAN
        table[columns.rooms], table[columns.qualities] = _ROOM, _QUALITY
        curves = 1 if trials.has_parts else CURVES_FOR_ONE_SCORE
        shape = trials.scores.shape[1], curves, 1
        mean, own, shared = (np.tile(each, shape) for each in table.T)
        lows, tops = _bounds(trials, best)
        spans = (tops - lows)[:, None] / curves
        mean[..., Columns.TOP], mean[..., Columns.SPAN] = tops[:, None] / curves, np.log(spans)
        own[..., Columns.TOP] *= spans
        shared[..., Columns.TOP] *= spans
        return cls(mean, own, shared)


def _bounds(trials: Trials, best: Floats | None) -> tuple[Floats, Floats]:
    """Return each part's lowest score, and the top that it is expected to approach."""
    lows, highs = trials.scores.min(axis=0), trials.scores.max(axis=0)
    if not trials.has_parts:
        lows, highs = np.minimum(lows, trials.baseline), np.maximum(highs, trials.baseline)
    ranges = highs - lows
    ranges = np.maximum(ranges, 1e-3 * ranges.max() or 1e-9 * np.abs(highs).max() or 1)
    lows = highs - ranges
    if best is None:
        return lows, highs + _HEADROOM * ranges
    if len(best) == len(highs):
        room = np.maximum(best - highs, 0)
    else:
        room = max(best.sum() - highs.sum(), 0) * ranges / ranges.sum()
    return lows, highs + (room if trials.has_parts else np.minimum(room, _HEADROOM * ranges))
