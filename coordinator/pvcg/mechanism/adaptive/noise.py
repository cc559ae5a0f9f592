"""From repeated reports to a level and its variance at each quantity.

Every question is put several times in one call. The spread among those repeats measures the noise
whatever the curve's shape. Its standard deviation is modelled as σ·√(level² + τ²): τ = 0 is
multiplicative noise and a large τ is additive.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pvcg_shared.arrays import Bools, Floats, Ints

PRECISION = 1e-5  # no report is trusted beyond this share of its level
_OUTLIER = 4.5  # standard deviations; a sound report is this far off once in 150,000
_FEW_REPEATS = 8  # at which that limit is doubled
# The τ that are tried: from far below the least level (multiplicative noise), through shares of
# the way up on a log scale, to far above the greatest (additive). The plain two get a head start.
_TAU_PLACES = np.array([0, 0.1, 0.3, 0.55, 0.8, 1])
_TAU_SHIFT = np.array([0.05, 1, 1, 1, 1, 30])
_HANDICAP = np.array([0, 3, 3, 3, 3, 1.5])  # in log likelihood
_TAIL_POWER, _TAIL_WIDTH = 3, 8  # of a Student's t with about five degrees of freedom, for a gap
_SEEN_SHARE = 0.6  # of the level that was seen, below which no guess sets the variance
_TINY = 1e-100
_MEDIAN_GAP = 0.9539  # median |a − b| for two standard normal draws


class NoiseModel(NamedTuple):
    sigma: float
    tau: float

    def sd(self, level: Floats) -> Floats:
        return self.sigma * np.hypot(level, self.tau)

    def limit(self, level: Floats, evidence: int) -> Floats:
        """How far a sound report can be from its level; wider while σ rests on few repeats."""
        return self.sd(level) * _OUTLIER * (1 + _FEW_REPEATS / max(evidence, 1))


def fit_noise(gaps: Floats, levels: Floats) -> NoiseModel:
    """A robust noise model from differences between repeats, and the levels they stand at."""
    sizes = np.abs(levels)
    # Exact zeros are what multiplicative noise makes of a zero level; they say nothing about σ.
    telling = (gaps != 0) | (sizes > 0)
    gaps, sizes = np.abs(gaps[telling]), sizes[telling]
    positive = sizes[sizes > 0]
    if not len(positive):
        return NoiseModel(PRECISION, float(gaps.max(initial=_TINY)) / PRECISION)
    least, most = positive.min(), positive.max()
    taus = least * (most / least) ** _TAU_PLACES * _TAU_SHIFT
    shapes = np.hypot(sizes, taus[:, None])
    ratios = gaps / shapes
    sigmas = np.partition(ratios, len(gaps) // 2)[:, len(gaps) // 2] / _MEDIAN_GAP
    if sigmas[0] <= PRECISION:
        return NoiseModel(PRECISION, float(taus[0]))
    # Student's t likelihood, with a head start for the two plain kinds of noise.
    spread = shapes * sigmas[:, None]
    tails = _TAIL_POWER * np.log1p((gaps / spread) ** 2 / _TAIL_WIDTH)
    misfit = (np.log(spread) + tails).sum(axis=1) + _HANDICAP
    best = int(np.argmin(misfit))
    return NoiseModel(float(sigmas[best]), float(taus[best]))


@dataclass(frozen=True)
class Levels:
    """Distinct quantities in rising order, with the mean of the sound reports at each."""

    x: Floats
    mean: Floats
    count: Floats
    noise: NoiseModel
    freedom: int
    rough: Floats  # a first guess of the curve, which sets the variances
    group: Ints  # for each report, its place in x
    sound: Bools

    def variance(self, curve: Floats) -> Floats:
        # Never much less than at the level seen: a wrong guess near zero must not pin the fit.
        level = np.maximum(np.abs(curve), _SEEN_SHARE * np.abs(self.mean))
        return self.noise.sd(level) ** 2 / self.count


def summarise(x: Floats, y: Floats) -> Levels:
    """Repeats of one question stand next to each other in `x`."""
    distinct, group, count = np.unique(x, return_inverse=True, return_counts=True)
    ordered, first = y[np.lexsort((y, group))], np.cumsum(count) - count
    median = (ordered[first + (count - 1) // 2] + ordered[first + count // 2]) / 2
    # A running median keeps a monotone curve, steps included, and removes a lone wild level.
    rough = median.copy()
    neighbours = median[:-2], median[2:]
    rough[1:-1] = np.clip(median[1:-1], np.minimum(*neighbours), np.maximum(*neighbours))
    repeat = np.flatnonzero(x[1:] == x[:-1])
    noise = fit_noise(y[repeat + 1] - y[repeat], rough[group[repeat]])
    limit = noise.limit(rough, len(repeat))[group]
    sound = np.abs(y - rough[group]) <= limit
    # Repeats that all agree are evidence, even against the neighbours.
    sound |= (np.bincount(group, np.abs(y - median[group]) > limit) == 0)[group]
    sound |= not sound.any()
    kept = np.bincount(group, sound).astype(float)
    mean = np.bincount(group, y * sound) / np.maximum(kept, 1)
    varied = sound & ((mean != 0)[group] | (y != 0))
    freedom = int(np.maximum(np.bincount(group, varied) - 1, 0).sum())
    if freedom:
        squares = (((y - mean[group]) / noise.sd(rough)[group])[sound] ** 2).sum()
        sigma = noise.sigma * np.sqrt(squares / max(freedom - 2, freedom / 2))
        noise = NoiseModel(max(float(sigma), min(noise.sigma, PRECISION)), noise.tau)
    used = kept > 0
    place = np.maximum(np.cumsum(used) - 1, 0)[group]
    return Levels(distinct[used], mean[used], kept[used], noise, freedom, rough[used], place, sound)
