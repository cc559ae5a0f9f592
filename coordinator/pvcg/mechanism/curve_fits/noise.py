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
    """Of one supplier; or with arrays, of as many as the levels that it is given."""

    sigma: float | Floats
    tau: float | Floats

    def sd(self, level: Floats) -> Floats:
        return self.sigma * np.hypot(level, self.tau)

    def limit(self, level: Floats, evidence: int) -> Floats:
        """How far a sound report can be from its level; wider while σ rests on few repeats."""
        return self.sd(level) * _OUTLIER * (1 + _FEW_REPEATS / max(evidence, 1))

    def allows(self, reports: Floats, level: Floats, evidence: int) -> Bools:
        """Large noise is skewed, so away from zero a report is judged on a log scale too."""
        spread = self.sigma * _OUTLIER * (1 + _FEW_REPEATS / max(evidence, 1))
        beyond = (reports - level) * np.sign(level)
        is_skew = (beyond > 0) & (
            beyond <= np.abs(level) * np.expm1(np.minimum(spread, _WIDEST_SKEW))
        )
        return np.asarray(is_skew | (np.abs(reports - level) <= self.limit(level, evidence)))


def fit_noise(gaps: Floats, levels: Floats) -> NoiseModel:
    """A robust noise model from differences between repeats, and the levels they stand at."""
    sigmas, taus = fit_noises(gaps[None], levels[None])
    return NoiseModel(float(sigmas[0]), float(taus[0]))


def fit_noises(gaps: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """σ and τ for each row."""
    gaps, sizes = np.abs(gaps), np.abs(levels)
    # Exact zeros are what multiplicative noise makes of a zero level; they say nothing about σ.
    telling = (gaps > 0) | (sizes > 0)
    sigma = np.full(len(gaps), PRECISION)
    tau = gaps.max(axis=1, initial=_TINY) / PRECISION  # where every level is zero
    if (rows := sizes.any(axis=1)).any():
        sigma[rows], tau[rows] = _likeliest(gaps[rows], sizes[rows], telling[rows])
    return sigma, tau


def _likeliest(gaps: Floats, sizes: Floats, telling: Bools) -> tuple[Floats, Floats]:
    """The axes below are the row, the τ that is tried, and the gap."""
    least = sizes.min(axis=1, keepdims=True, where=sizes > 0, initial=np.inf)
    most, rows = sizes.max(axis=1, keepdims=True), np.arange(len(gaps))
    taus = least * np.exp(np.log(most / least) * _TAU_PLACES) * _TAU_SHIFT
    shapes = np.hypot(sizes[:, None], taus[..., None])
    ratios = gaps[:, None] / shapes
    told = telling.sum(axis=1)
    middle = gaps.shape[1] - told + told // 2  # the others are zeros, and so come first
    sigmas = np.sort(ratios)[rows, :, middle] / _MEDIAN_GAP
    is_exact = sigmas[:, 0] <= PRECISION
    sigmas[is_exact] = PRECISION
    # Student's t likelihood, with a head start for the two plain kinds of noise.
    tails = _TAIL_POWER * np.log(1 + (ratios / sigmas[..., None]) ** 2 / _TAIL_WIDTH)
    misfits = (np.log(shapes * sigmas[..., None]) + tails) * telling[:, None]
    best = np.where(is_exact, 0, np.argmin(misfits.sum(axis=2) + _HANDICAP, axis=1))
    return sigmas[rows, best], taus[rows, best]


def off_chord(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Each inner point less the chord between its neighbours, and the left one's share in that."""
    span = x[2:] - x[:-2]
    left = np.where(span > 0, (x[2:] - x[1:-1]) / np.where(span > 0, span, 1), 1 / 2)
    return y[1:-1] - left * y[:-2] - (1 - left) * y[2:], left
