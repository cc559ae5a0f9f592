"""From one supplier's reports to a level and its variance at each quantity.

The spread among repeats in a call measures noise whatever the curve's shape. Noise that is fixed to
a quantity, as a cache gives, escapes them. It shows as levels that fall, which no true curve does,
and is then measured between neighbours. What a whole call shares is taken out first.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import fdtrc, stdtr

from pvcg.mechanism.adaptive.calls import Reports, Shared, without_calls
from pvcg.mechanism.adaptive.noise import PRECISION, NoiseModel, fit_noise, off_chord
from pvcg_shared.arrays import Bools, Floats, Ints

_SEEN_SHARE = 0.6  # of the level that was seen, below which no guess sets the variance
_MOST_LEVELS = 72  # without repeats; a fit's work grows as their square
_FALLS_BY_CHANCE = 0.01  # a p-value under this shows noise that the repeats miss
_MEDIAN_SQUARE = 0.455  # of a standard normal
_INTERVAL = 1.96  # standard deviations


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

    def falls_anywhere(self) -> float:
        """The p-value of the levels, if the curve never falls."""
        if len(self.x) < 2 or not self.freedom:
            return 1.0
        weights = 1 / self.variance(self.rough)
        misfit = weights @ (self.mean - isotonic_regression(self.mean, weights=weights).x) ** 2
        return float(fdtrc(len(weights), self.freedom, misfit / len(weights)))

    def falls_throughout(self) -> float:
        if len(self.x) < 2 or not self.freedom:
            return 1.0
        weights = 1 / self.variance(self.rough)
        rank = np.arange(len(weights)) - np.average(np.arange(len(weights)), weights=weights)
        return float(stdtr(self.freedom, (weights * rank) @ self.mean / np.sqrt(weights @ rank**2)))


def summarise(reports: Reports, careful: bool) -> Levels:
    say_nothing = reports.repeats_say_nothing
    reports, shared = without_calls(reports, careful)
    levels = _from_repeats(reports, shared)
    if not (say_nothing or careful):
        return levels
    is_noisy = len(levels.x) > 2 and levels.falls_anywhere() < _FALLS_BY_CHANCE
    if say_nothing:
        return _merged(_from_neighbours(levels)) if is_noisy else _thinned(levels)
    return _with_fixed_part(levels) if is_noisy else levels


def _rough(levels: Floats) -> Floats:
    """A running median keeps a monotone curve, steps included, and removes a lone wild level."""
    rough, neighbours = levels.copy(), (levels[:-2], levels[2:])
    rough[1:-1] = np.minimum(
        np.maximum(levels[1:-1], np.minimum(*neighbours)), np.maximum(*neighbours)
    )
    return rough


def _from_repeats(reports: Reports, shared: Shared) -> Levels:
    order, repeat, y = np.lexsort((reports.y, reports.x)), reports.repeats, reports.y
    x, ordered = reports.x[order], y[order]
    opens = np.concatenate([[True], x[1:] != x[:-1]])
    first, group = np.flatnonzero(opens), np.empty(len(x), int)
    group[order] = np.cumsum(opens) - 1
    count = np.bincount(group)
    median = (ordered[first + (count - 1) // 2] + ordered[first + count // 2]) / 2
    rough = _rough(median)
    guess = rough[group]
    noise = fit_noise(y[repeat + 1] - y[repeat], guess[repeat])
    sound = noise.allows(y, guess, len(repeat))
    if not sound.all():  # repeats that all agree are evidence, even against the neighbours
        apart = np.abs(y - median[group]) > noise.limit(guess, len(repeat))
        sound |= (np.bincount(group, apart) == 0)[group] | (not sound.any())
    kept = np.bincount(group, sound).astype(float)
    mean = np.bincount(group, y * sound) / np.maximum(kept, 1)
    varied = sound & ((mean != 0)[group] | (y != 0))
    freedom = int(np.maximum(np.bincount(group, varied) - 1, 0).sum())
    if freedom:
        squares = (((y - mean[group]) / noise.sd(guess))[sound] ** 2).sum()
        sigma = noise.sigma * np.sqrt(squares / max(freedom - 2, freedom / 2))
        noise = NoiseModel(max(float(sigma), min(noise.sigma, PRECISION)), noise.tau)
    used, much = kept > 0, moves_mean((y - guess) / noise.sd(guess), sound)
    return Levels(x[first][used], mean[used], kept[used], noise, freedom, rough[used], shared, much)


def moves_mean(scores: Floats, sound: Bools) -> bool:
    """Whether the reports that are not sound would move the mean by more than its interval."""
    return bool(abs(scores[~sound].sum()) > _INTERVAL * np.sqrt(scores.size))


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
    return Levels(*kept, noise, freedom, rough[sound], levels.shared, much)


def _with_fixed_part(levels: Levels) -> Levels:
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
    if len(levels.x) <= _MOST_LEVELS:
        return levels
    kept = np.diff(_bins(levels.x, _MOST_LEVELS // 2), prepend=-1) > 0
    bends = np.abs(off_chord(levels.x, levels.mean)[0])
    sharpest = np.argsort(-bends, kind="stable")[: _MOST_LEVELS // 2]
    kept[1 + sharpest[bends[sharpest] > 0]] = kept[-1] = True
    columns = {name: getattr(levels, name)[kept] for name in ("x", "mean", "count", "rough")}
    return replace(levels, **columns)
