"""How large the noise is at each level, from differences between reports that should be equal.

Its standard deviation is modelled as σ·√(level² + τ²): τ = 0 is multiplicative noise and a large τ
is additive.
"""

from typing import NamedTuple

import numpy as np

from pvcg_shared.arrays import Bools, Floats

PRECISION = 1e-5  # no report is trusted beyond this share of its level
_OUTLIER = 4.5  # standard deviations; a sound report is this far off once in 150,000
_FEW_REPEATS = 8  # at which that limit is doubled
# The τ that are tried: from far below the least level (multiplicative noise), through shares of
# the way up on a log scale, to far above the greatest (additive). The plain two get a head start.
_TAU_PLACES = np.array([0, 0.1, 0.3, 0.55, 0.8, 1])
_TAU_SHIFT = np.array([0.05, 1, 1, 1, 1, 30])
_HANDICAP = np.array([0, 3, 3, 3, 3, 1.5])  # in log likelihood
_TAIL_POWER, _TAIL_WIDTH = 3, 8  # of a Student's t with about five degrees of freedom, for a gap
_WIDEST_SKEW = 5  # in logs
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

    def allows(self, reports: Floats, level: Floats, evidence: int) -> Bools:
        """Large noise is skewed, so away from zero a report is judged on a log scale too."""
        spread = self.sigma * _OUTLIER * (1 + _FEW_REPEATS / max(evidence, 1))
        beyond = (reports - level) * np.sign(level)
        is_skew = (beyond > 0) & (beyond <= np.abs(level) * np.expm1(min(spread, _WIDEST_SKEW)))
        return np.asarray(is_skew | (np.abs(reports - level) <= self.limit(level, evidence)))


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


def off_chord(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Each inner point less the chord between its neighbours, and the left one's share in that."""
    span = x[2:] - x[:-2]
    left = np.where(span > 0, (x[2:] - x[1:-1]) / np.where(span > 0, span, 1), 1 / 2)
    return y[1:-1] - left * y[:-2] - (1 - left) * y[2:], left
