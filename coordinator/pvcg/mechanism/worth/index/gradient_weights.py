"""Splits noisy revenue gradients into weights w and levels φ′: gradient[t, k] ≈ φ′_t · w_k.

The matrix has rank one exactly when revenue is a function of one weighted sum, so the misfit,
set against the spread among repeated queries, tests that.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from pvcg.mechanism.curve_fits.noise import PRECISION, NoiseModel, fit_noise
from pvcg.mechanism.curve_fits.report_means import moves_mean
from pvcg_shared.arrays import Bools, Floats, Ints

_SPREADS = np.array([0, 0.01, 0.03, 0.1, 0.3, 1, 3])  # how far weights may be from the common one
_ODD_SHARES = np.array([1, 0.2])  # how many of them are
_MOST_GAPS = 5_000  # between repeats; more would slow the noise fit and change nothing
_ALTERNATIONS = 4  # between weights and levels; the start is already close
_SEEN_SHARE = 0.5  # of the gradient that was seen, below which no fit sets the variance
# A single index is given up only for a misfit that is both this large and this unlikely.
_MATERIAL_MISFIT, _FALSE_ALARMS = 1.2, 2e-4
_FIXED_BY_CHANCE = 0.05  # lenient, since a false fixed part only puts that off for an epoch
_MOST_FIXED = 2  # times an answer's own variance; a larger misfit is taken at its word
_CLEARLY_POSITIVE = 2  # standard deviations; a smaller weight counts as zero
_LARGE_WEIGHT = 0.3  # of the largest; only such suppliers give the first guess of the levels
_WILD = 5  # times the median size; one normal error in 1,300 is larger
_SAME_MIX = 0.999  # the cosine between two points
_INDEPENDENT_GAPS = 2 / 3  # of those between neighbours, which share their errors
_NEAR_COMMON = 4  # standard deviations
_TINY = 1e-300


@dataclass(frozen=True)
class Split:
    weights: Floats
    weights_sd: Floats
    levels: Floats
    single_index: bool
    misfit_may_be_noise: bool
    repeats_say_nothing: bool
    dropped_much: bool


def split(gradients: Floats, points: Floats, group: Ints) -> Split:
    """`group` numbers the distinct points from 0; repeats of one stand together."""
    bounds = np.flatnonzero(np.diff(group, prepend=-1))
    median = _medians(gradients, bounds)
    repeat = np.flatnonzero(np.diff(group) == 0)
    thin = slice(None, None, 1 + len(repeat) * gradients.shape[1] // _MOST_GAPS)
    gaps: Floats = (gradients[repeat + 1] - gradients[repeat]).ravel()[thin]
    noise = fit_noise(gaps, median[group[repeat]].ravel()[thin])
    rough, say_nothing = _rough(median), bool(len(gaps)) and not gaps.any()
    if say_nothing:
        # From all neighbours, since those of one mix lie too close to show how noise grows.
        gaps, between = _between_neighbours(median, rough)
        noise = fit_noise(gaps, between)
    sound = _sound(gradients, median, rough, group, noise, len(gaps))
    count = np.add.reduceat(sound.astype(float), bounds)
    mean = np.add.reduceat(gradients * sound, bounds) / np.maximum(count, 1)
    count = np.minimum(count, 1) if say_nothing else count

    weights, levels, fitted, precision = _alternate(mean, count, median, rough, noise)
    varied = (mean != 0) & (count > 0)
    freedom = (count - 1)[varied].sum()
    pure = (precision[group] * sound * (gradients - mean[group]) ** 2).sum() / max(freedom, 1)
    pure = max(pure, (PRECISION / noise.sigma) ** 2) if freedom else 1.0
    if say_nothing:
        # Noise that is fixed to a point differs between neighbours, where a misfit hardly does.
        alike = _same_mix(points[bounds])
        gaps, between = _between_neighbours(mean, fitted, alike if alike.sum() > 1 else None)
        freedom = len(gaps) // 2
        pure = max(_trimmed_variance(gaps / noise.sd(between)) / 2, (PRECISION / noise.sigma) ** 2)
    cells = varied.sum() - varied.any(axis=0).sum() - varied.any(axis=1).sum() + 1
    misfit = (precision * count * (mean - fitted) ** 2).sum() / max(cells, 1) / pure
    single = _is_chance(misfit, cells, freedom)
    may_be_fixed = not say_nothing and misfit < 1 + _MOST_FIXED * count.mean()
    if may_be_fixed and not single:
        scores = (mean - fitted) * np.sqrt(precision / pure)
        if fixed := _fixed_part(points[bounds], scores, count, freedom):
            count, freedom = count / (1 + fixed.variance * count), fixed.freedom
            weights, levels, fitted, precision = _alternate(mean, count, median, rough, noise)
            misfit = (precision * count * (mean - fitted) ** 2).sum() / cells / pure
            single = _is_chance(misfit, cells, freedom)

    information = levels**2 @ (precision * count)
    sd = np.sqrt(pure / np.where(information > 0, information, np.inf))
    weights = np.where(weights > _CLEARLY_POSITIVE * sd, weights, 0)
    if weights.any():
        unit = np.median(weights[weights > 0])
        weights, sd = _shrink(weights / unit, sd / unit)
    # A query whose every component is wild keeps them, and the curve's own fit judges it.
    used = precision[group] * (sound | ~sound.any(axis=1, keepdims=True))
    levels = _project(gradients, used, weights)
    if say_nothing:  # exactly equal for repeats, whatever the rounding
        levels = levels[bounds][group]
    scores = (gradients - fitted[group]) * np.sqrt(precision[group] / pure)
    much = bool(moves_mean(scores.ravel(), sound.ravel()))
    return Split(weights, sd, levels, single, bool(may_be_fixed), say_nothing, much)


def _alternate(
    mean: Floats, count: Floats, median: Floats, rough: Floats, noise: NoiseModel
) -> tuple[Floats, Floats, Floats, Floats]:
    """The weights, the levels, their product, and the precision of one answer in each cell."""
    weights, fitted = _column_levels(median), rough
    for _ in range(_ALTERNATIONS):
        precision = noise.sd(np.maximum(np.abs(fitted), _SEEN_SHARE * np.abs(median))) ** -2.0
        levels = _project(mean, precision * count, weights)
        weights = _project(mean.T, (precision * count).T, levels)
        fitted = np.outer(levels, weights)
    return weights, levels, fitted, precision


def _is_chance(ratio: float, cells: float, freedom: float, level: float = _FALSE_ALARMS) -> bool:
    """Whether noise alone may make one variance so many times another."""
    if cells < 1 or freedom < 1 or ratio < _MATERIAL_MISFIT:
        return True
    return bool(fdtrc(cells, freedom, ratio) > level)


class _FixedPart(NamedTuple):
    variance: float  # as a share of one answer's
    freedom: float


def _fixed_part(points: Floats, scores: Floats, count: Floats, freedom: float) -> _FixedPart | None:
    """Noise that is fixed to a point, where neighbours of one mix differ by more than repeats."""
    used = _same_mix(points)[:, None] & (count[1:] > 0) & (count[:-1] > 0)
    if not used.any() or scores.shape[1] < 2:
        return None
    kept = 1 - 1 / scores.shape[1]  # of the variance, once each point's level is fitted
    seen = np.mean(np.diff(scores, axis=0)[used] ** 2) / 2 / kept
    by_repeats = np.mean(1 / count[1:][used] + 1 / count[:-1][used]) / 2
    own_freedom = _INDEPENDENT_GAPS * kept * used.sum()
    if _is_chance(seen / by_repeats, own_freedom, freedom, _FIXED_BY_CHANCE):
        return None
    return _FixedPart(float(seen - by_repeats), float(own_freedom))


def _same_mix(points: Floats) -> Bools:
    """Of each point and the next."""
    mixes = points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), _TINY)
    return np.asarray((mixes[1:] * mixes[:-1]).sum(axis=1) > _SAME_MIX)


def _medians(gradients: Floats, bounds: Ints) -> Floats:
    """Of the rows from each bound to the next."""
    counts, medians = np.diff(bounds, append=len(gradients)), gradients[bounds]
    for count in np.unique(counts).tolist():
        rows = np.sort(gradients[bounds[counts == count, None] + np.arange(count)], axis=1)
        medians[counts == count] = (rows[:, (count - 1) // 2] + rows[:, count // 2]) / 2
    return medians


def _between_neighbours(
    gradients: Floats, fitted: Floats, pairs: Bools | None = None
) -> tuple[Floats, Floats]:
    """How the fit's errors differ from a point to the next, and the levels there."""
    ratios = np.divide(gradients, fitted, out=np.ones(fitted.shape), where=fitted != 0)
    rows = slice(None) if pairs is None else pairs
    gaps, levels = (np.diff(ratios, axis=0) * fitted[1:])[rows], fitted[1:][rows]
    thin = slice(None, None, 1 + gaps.size // _MOST_GAPS)
    return gaps.ravel()[thin], levels.ravel()[thin]


def _trimmed_variance(values: Floats) -> float:
    sizes = np.abs(values[values != 0])
    return float(np.mean(sizes[sizes <= _WILD * np.median(sizes)] ** 2)) if len(sizes) else 0.0


def _column_levels(median: Floats) -> Floats:
    size = np.abs(median).mean(axis=1)
    if not size.any():
        return np.zeros(median.shape[1])
    strong = size >= np.median(size[size > 0])
    return np.asarray(np.median(median[strong] / size[strong, None], axis=0))


def _rough(median: Floats) -> Floats:
    weights = _column_levels(median)
    large = weights > _LARGE_WEIGHT * weights.max()
    if not large.any():
        return np.zeros(median.shape)
    return np.outer(np.median(median[:, large] / weights[large], axis=1), weights)


def _sound(
    gradients: Floats, median: Floats, rough: Floats, group: Ints, noise: NoiseModel, evidence: int
) -> Bools:
    """Repeats that agree are believed. Where they do not, the rank-one guess takes sides."""
    near = noise.allows(gradients, median[group], evidence)
    agreed = np.logical_and.reduceat(near, np.flatnonzero(np.diff(group, prepend=-1)))
    expected = noise.allows(gradients, rough[group], evidence)
    return np.where(agreed[group], near, expected)


def _project(values: Floats, precision: Floats, factor: Floats) -> Floats:
    """For each row, the multiple of `factor` that fits it best."""
    information = precision @ factor**2
    return (precision * values) @ factor / np.where(information > 0, information, np.inf)


def _shrink(weights: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """Draws weights that the data cannot tell apart towards their common value.

    This uses the buyer's own measurements only; no supplier's report enters.
    """
    used = weights > 0
    w, variance = weights[used], sd[used] ** 2
    close = np.abs(w - 1) <= np.maximum(_NEAR_COMMON * sd[used], np.abs(w - 1).min())
    centre = np.average(w[close], weights=1 / variance[close])
    total = variance + _SPREADS[:, None] ** 2
    density = -((w - centre) ** 2) / total / 2 - np.log(total) / 2
    odd = density + np.log(_ODD_SHARES)[:, None, None]
    either = np.logaddexp(odd, density[0] + np.log(1 - _ODD_SHARES + _TINY)[:, None, None])
    evidence = either.sum(axis=2, keepdims=True)
    chance = np.exp(evidence - evidence.max())
    chance = chance / chance.sum() * np.exp(odd - either)
    kept = 1 - variance / total
    shift = (chance * kept).sum(axis=(0, 1)) * (w - centre)
    second = (chance * (kept * variance + (kept * (w - centre)) ** 2)).sum(axis=(0, 1))
    weights, sd = weights.copy(), sd * used
    weights[used], sd[used] = centre + shift, np.sqrt(np.maximum(second - shift**2, 0))
    return weights, sd
