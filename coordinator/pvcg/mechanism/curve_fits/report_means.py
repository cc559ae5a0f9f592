"""From one supplier's reports to a level and its variance at each quantity.

The spread among repeats in a call measures noise whatever the curve's shape. Noise that is fixed to
a quantity, as a cache gives, escapes them. It shows as levels that fall, which no true curve does,
and is then measured between neighbours. What a whole call shares is taken out first.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import fdtrc, stdtr

from pvcg.mechanism.curve_fits.batches import alike, batches
from pvcg.mechanism.curve_fits.call_noise import (
    Reports,
    Shared,
    without_calls,
    without_suspected_calls,
)
from pvcg.mechanism.curve_fits.noise import PRECISION, NoiseModel, fit_noise, fit_noises, off_chord
from pvcg_shared.arrays import Bools, Floats, Ints

_SEEN_SHARE = 0.6  # of the level that was seen, below which no guess sets the variance
_MOST_LEVELS = 72  # without repeats; a fit's work grows as their square
_FALLS_BY_CHANCE = 0.01  # a p-value under this shows noise that the repeats miss
_MEDIAN_SQUARE = 0.455  # of a standard normal
_INTERVAL = 1.96  # standard deviations
_STACKED = 10_000  # reports in one array
_EVEN_LEVELS = 8  # that are kept of an exact curve without a corner


@dataclass(frozen=True)
class Levels:
    """Distinct quantities in rising order, with the mean of the sound reports at each."""

    x: Floats
    mean: Floats
    count: Floats
    noise: NoiseModel
    freedom: int
    rough: Floats  # a first guess of the curve, which sets the variances
    shared: Shared
    dropped_much: bool  # outliers would move the mean by more than its interval
    fixed: float = 0  # the variance that repeats do not lessen, as a share of one report's

    def variance(self, curve: Floats) -> Floats:
        return self.report_sd(curve, self.mean) ** 2 * (1 / self.count + self.fixed)

    def report_sd(self, curve: Floats, seen: Floats) -> Floats:
        # Never much less than at the level seen: a wrong guess near zero must not pin the fit.
        return self.noise.sd(np.maximum(np.abs(curve), _SEEN_SHARE * np.abs(seen)))

    @cached_property
    def weights(self) -> Floats:
        return 1 / self.variance(self.rough)

    @cached_property
    def falls_anywhere(self) -> float:
        """The p-value of the levels, if the curve never falls."""
        if len(self.x) < 2 or not self.freedom:
            return 1.0
        weights = self.weights
        misfit = weights @ (self.mean - isotonic_regression(self.mean, weights=weights).x) ** 2
        return float(fdtrc(len(weights), self.freedom, misfit / len(weights)))

    @property
    def fall_too_much(self) -> bool:
        """Whether there is noise that the repeats miss."""
        return len(self.x) > 2 and self.falls_anywhere < _FALLS_BY_CHANCE

    @property
    def falls_throughout(self) -> float:
        if len(self.x) < 2 or not self.freedom:
            return 1.0
        weights, numbers = self.weights, np.arange(len(self.x))
        rank = numbers - weights @ numbers / weights.sum()
        return float(stdtr(self.freedom, (weights * rank) @ self.mean / np.sqrt(weights @ rank**2)))


def summarise_all(reports: Sequence[Reports], careful: bool) -> list[Levels]:
    found = _summaries({k: without_calls(own, careful) for k, own in enumerate(reports)})
    varied = [k for k, own in enumerate(reports) if careful and not own.repeats_say_nothing]
    # One kind of noise that repeats miss hides the other from its test, so both are then measured.
    unexplained = [k for k in varied if found[k].shared == Shared() and found[k].fall_too_much]
    found |= _summaries({k: without_suspected_calls(reports[k]) for k in unexplained})
    for k in varied:
        if k in unexplained or found[k].shared != Shared():
            found[k] = _with_fixed_part(found[k])
    return [
        _from_single_reports(found[k]) if own.repeats_say_nothing else found[k]
        for k, own in enumerate(reports)
    ]


def _summaries(cleaned: Mapping[int, tuple[Reports, Shared]]) -> dict[int, Levels]:
    shapes = {k: (len(own.x), len(own.repeats)) for k, (own, _) in cleaned.items()}
    found: dict[int, Levels] = {}
    for (count, _), members in alike(shapes).items():
        for some in batches(members, _STACKED // count):
            found.update(zip(some, _from_repeats([cleaned[k] for k in some]), strict=True))
    return found


def _from_single_reports(levels: Levels) -> Levels:
    return _merged(_from_neighbours(levels)) if levels.fall_too_much else _thinned(levels)


def _rough(levels: Floats, owner: Ints) -> Floats:
    """A running median keeps a monotone curve, steps included, and removes a lone wild level."""
    rough, low, high = levels.copy(), levels[:-2], levels[2:]
    median = np.clip(levels[1:-1], np.minimum(low, high), np.maximum(low, high))
    rough[1:-1] = np.where(owner[:-2] == owner[2:], median, levels[1:-1])
    return rough


def _from_repeats(cleaned: Sequence[tuple[Reports, Shared]]) -> list[Levels]:
    """For suppliers with as many reports each, and as many repeats.

    Reports have a row for each supplier. The levels of all are laid end to end, and `group` gives
    each report's level.
    """
    x, y = np.array([own.x for own, _ in cleaned]), np.array([own.y for own, _ in cleaned])
    rows, repeat = np.arange(len(x))[:, None], np.array([own.repeats for own, _ in cleaned])
    order = np.lexsort((y, x))
    x, ordered = x[rows, order], y[rows, order].ravel()
    opens = np.diff(x, prepend=-np.inf) > 0
    first, group = np.flatnonzero(opens), np.empty(x.shape, int)
    group[rows, order] = np.cumsum(opens).reshape(x.shape) - 1
    owner, count = first // x.shape[1], np.bincount(group.ravel())

    def by_level(values: Floats | Bools) -> Floats:
        return np.bincount(group.ravel(), values.ravel()).astype(float)

    median = (ordered[first + (count - 1) // 2] + ordered[first + count // 2]) / 2
    rough, evidence = _rough(median, owner), repeat.shape[1]
    guess = rough[group]
    sigma, tau = fit_noises(y[rows, repeat + 1] - y[rows, repeat], guess[rows, repeat])
    noise = NoiseModel(sigma[:, None], tau[:, None])
    # Repeats that all agree are evidence, even against the neighbours.
    apart = np.abs(y - median[group]) > noise.limit(guess, evidence)
    sound = noise.allows(y, guess, evidence)
    sound |= (by_level(apart) == 0)[group] | ~sound.any(axis=1, keepdims=True)
    kept = by_level(sound)
    mean = by_level(y * sound) / np.maximum(kept, 1)

    varied = sound & ((mean != 0)[group] | (y != 0))
    freedom = np.bincount(owner, np.maximum(by_level(varied) - 1, 0))
    sd = noise.sd(guess)
    squares = (((y - mean[group]) * sound / sd) ** 2).sum(axis=1)
    measured = sigma * np.sqrt(squares / np.maximum(freedom - 2, np.maximum(freedom, 1) / 2))
    sigma = np.where(freedom > 0, np.maximum(measured, np.minimum(sigma, PRECISION)), sigma)
    much = moves_mean((y - guess) / sd, sound)

    used = kept > 0
    columns = np.array([x.take(first), mean, kept, rough])[:, used]
    bounds = np.searchsorted(owner[used], np.arange(len(x) + 1)).tolist()
    found = []
    for k, (_, shared) in enumerate(cleaned):
        at, level, times, guessed = columns[:, bounds[k] : bounds[k + 1]].copy()
        own = NoiseModel(float(sigma[k]), float(tau[k]))
        found.append(Levels(at, level, times, own, int(freedom[k]), guessed, shared, bool(much[k])))
    return found


def moves_mean(scores: Floats, sound: Bools) -> Bools:
    """For each row, whether its unsound reports would move the mean by more than its interval."""
    shift = np.abs(scores.sum(axis=-1, where=~sound))
    return np.asarray(shift > _INTERVAL * np.sqrt(scores.shape[-1]))


def _from_neighbours(levels: Levels) -> Levels:
    """Where repeats say nothing, each level counts as one report."""
    residuals, left = off_chord(levels.x, levels.mean)
    errors = residuals / np.sqrt(1 + left**2 + (1 - left) ** 2)
    rough = isotonic_regression(levels.rough).x
    noise = fit_noise(np.sqrt(2) * errors, levels.rough[1:-1])
    sound = noise.allows(levels.mean, levels.rough, len(errors))
    calm = sound[:-2] & sound[1:-1] & sound[2:]
    if calm.any():
        ratio = np.sqrt(np.mean((errors / noise.sd(levels.rough[1:-1]))[calm] ** 2))
        noise = NoiseModel(max(float(ratio) * noise.sigma, PRECISION), noise.tau)
    much = moves_mean((levels.mean - levels.rough) / noise.sd(levels.rough), sound)
    freedom = max(len(errors) // 2, 1)  # neighbouring residuals share their errors
    kept = levels.x[sound], levels.mean[sound], np.ones(sound.sum())
    return Levels(*kept, noise, freedom, rough[sound], levels.shared, bool(much))


def _with_fixed_part(levels: Levels) -> Levels:
    if len(levels.x) <= 2:
        return levels
    residuals, left = off_chord(levels.x, levels.mean)
    squares = (residuals / levels.noise.sd(levels.rough[1:-1])) ** 2
    weights = np.array([left**2, np.ones(len(left)), (1 - left) ** 2])
    counts = np.array([levels.count[:-2], levels.count[1:-1], levels.count[2:]])
    in_all = np.median(squares / weights.sum(axis=0)) / _MEDIAN_SQUARE
    by_repeats = np.median((weights / counts).sum(axis=0) / weights.sum(axis=0))
    fixed, freedom = max(float(in_all - by_repeats), 0), max(len(left) // 3, 1)
    return replace(levels, fixed=fixed, freedom=min(freedom, levels.freedom)) if fixed else levels


def _bins(x: Floats, count: int) -> Ints:
    """Half of the bins go by rank and half by distance, so that lone points keep their own."""
    distance = np.log(x / x[0]) / np.log(x[-1] / x[0]) / 2 + (x - x[0]) / (x[-1] - x[0]) / 2
    place = (np.linspace(0, 1, len(x)) + distance) / 2
    return np.unique((place * (count - 1)).astype(int), return_inverse=True)[1]


def _merged(levels: Levels) -> Levels:
    if len(levels.x) <= _MOST_LEVELS:
        return levels
    bins = _bins(levels.x, _MOST_LEVELS)
    count = np.bincount(bins).astype(float)
    x, mean, rough = (np.bincount(bins, a) / count for a in (levels.x, levels.mean, levels.rough))
    return replace(levels, x=x, mean=mean, rough=rough, count=count)


def _thinned(levels: Levels) -> Levels:
    """Of exact levels, the corners and an even choice of the rest say all that the others do."""
    bends = np.abs(off_chord(levels.x, levels.mean)[0])
    most = _MOST_LEVELS if bends.any() else 2 * _EVEN_LEVELS
    if len(levels.x) <= most:
        return levels
    kept = np.diff(_bins(levels.x, most // 2), prepend=-1) > 0
    sharpest = np.argsort(-bends, kind="stable")[: _MOST_LEVELS // 2]
    kept[1 + sharpest[bends[sharpest] > 0]] = kept[-1] = True
    columns = {name: getattr(levels, name)[kept] for name in ("x", "mean", "count", "rough")}
    return replace(levels, **columns)
