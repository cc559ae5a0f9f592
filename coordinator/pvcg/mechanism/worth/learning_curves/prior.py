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

_CURVES_FOR_ONE_SCORE = 3
_HEADROOM = 0.15  # of one score's range: how far the top is expected above the best trial
_LINEAR_HEADROOM = 2.0  # the same for parts, if they still rise in proportion to the rows


class _Belief(NamedTuple):
    mean: float
    own: float  # the standard deviation of a curve's own deviation
    shared: float


_BELIEFS = {
    Columns.CEILING: _Belief(1, 0.5, 1.5),
    Columns.DELTA: _Belief(0.2, 0.2, 0.5),
    Columns.LEVEL: _Belief(4, 0.7, 2),
    Columns.ALPHA: _Belief(0.5, 0.2, 0.6),
    Columns.BETA: _Belief(1.5, 0.25, 1.5),
    Columns.OWN: _Belief(-4, 0.5, 3),
    Columns.OWN_ROOM: _Belief(-3, 0, 3),
    Columns.KAPPA: _Belief(0.2, 0, 0.6),
    Columns.LAMBDA: _Belief(0.6, 0, 0.6),
    Columns.SWAY: _Belief(0, 0, 0.3),
}
_IN_PARTS = {
    Columns.SPAN: _Belief(0, 0.1, 0.3),
    Columns.GAMMA: _Belief(-0.6, 0.15, 0.3),
    Columns.RHO: _Belief(2, 0, 1),
}
# One score hides who holds what, so a mix of suppliers is expected to pay. And it says too little
# of the curve's tail to promise a long one.
_IN_ONE_SCORE = {
    Columns.SPAN: _Belief(0, 0.3, 0.7),
    Columns.GAMMA: _Belief(-0.1, 0.15, 0.3),
    Columns.RHO: _Belief(0.5, 0, 1),
}
_TOP, _TOP_IN_PARTS = _Belief(0, 0.1, 0.15), _Belief(0, 0.1, 0)  # in shares of the span
# A supplier may hold none of a class, or most of it. A single score shows less of that.
_WEIGHT_IN_PARTS, _WEIGHT = _Belief(-1, 2, 0.4), _Belief(-0.5, 1.0, 0.4)
_ROOM, _QUALITY = _Belief(0, 0.3, 0.3), _Belief(0, 0.3, 0.8)
_ALIKE = 0.3  # of those spreads, if the suppliers hold much the same kind of data
_LARGE_FROM = 0.75  # the quantile of the trials' sizes
_WILD_SHARE = 0.05  # of the trials, whose scores may be far below any curve
_ROUNDING = 1e-9  # stands in for the range of a score that never moved
_LEAST_RANGE = 1e-3  # of the widest part's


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
        beliefs = _BELIEFS | (_IN_PARTS if trials.has_parts else _IN_ONE_SCORE)
        for column, belief in beliefs.items():
            table[column] = belief
        table[Columns.TOP] = _TOP_IN_PARTS if trials.has_parts else _TOP
        table[columns.weights] = _WEIGHT_IN_PARTS if trials.has_parts else _WEIGHT
        table[columns.rooms], table[columns.qualities] = _ROOM, _QUALITY
        curves = 1 if trials.has_parts else _CURVES_FOR_ONE_SCORE
        shape = trials.scores.shape[1], curves, 1
        mean, own, shared = (np.tile(each, shape) for each in table.T)
        lows, tops = _bounds(trials, best)
        spans = (tops - lows)[:, None] / curves
        mean[..., Columns.TOP], mean[..., Columns.SPAN] = tops[:, None] / curves, np.log(spans)
        own[..., Columns.TOP] *= spans
        shared[..., Columns.TOP] *= spans
        return cls(mean, own, shared)

    def with_suppliers_alike(self) -> "Prior":
        factors = np.where(np.arange(self.mean.shape[-1]) < Columns.FIRST_WEIGHT, 1, _ALIKE)
        return Prior(self.mean, factors * self.own, factors * self.shared)


def _bounds(trials: Trials, best: Floats | None) -> tuple[Floats, Floats]:
    """Return each part's lowest score, and the top that it is expected to approach."""
    lows, highs = np.quantile(trials.scores, [_WILD_SHARE, 1], axis=0)
    if not trials.has_parts:
        lows, highs = np.minimum(lows, trials.baseline), np.maximum(highs, trials.baseline)
    ranges = highs - lows
    least = _LEAST_RANGE * ranges.max() or _ROUNDING * (np.abs(highs).max() or 1)
    ranges = np.maximum(ranges, least)
    lows = highs - ranges
    if best is None:
        return lows, highs + ranges * (_headroom(trials, lows) if trials.has_parts else _HEADROOM)
    if len(best) == len(highs):
        room = np.maximum(best - highs, 0)
    else:
        room = max(best.sum() - highs.sum(), 0) * ranges / ranges.sum()
    return lows, highs + (room if trials.has_parts else np.minimum(room, _HEADROOM * ranges))


def _headroom(trials: Trials, lows: Floats) -> float:
    """Return the room above the parts' best trials. The flatter their curve, the less is left."""
    sizes, heights = trials.distinct.sum(axis=1), (trials.scores - lows).sum(axis=1)
    is_small, is_large = sizes <= np.median(sizes), sizes >= np.quantile(sizes, _LARGE_FROM)
    is_small &= sizes >= np.quantile(sizes, 1 - _LARGE_FROM, method="lower")
    growth = sizes[is_large].mean() / sizes[is_small].mean()
    small, large = heights[is_small].mean(), heights[is_large].mean()
    if growth <= 1 or not 0 < small < large:
        return 0.0
    elasticity = np.log(large / small) / np.log(growth)
    return float(_LINEAR_HEADROOM * min(elasticity, 1) ** 3)
