"""Curves, each learnt from its own reports and nothing else.

Smooth models and piecewise ones are averaged by their evidence, so a plain curve is learnt as
fast as if its shape were known, and an odd one is still followed. The average is then projected
onto the rising curves. A falling curve is fitted as the negative of a rising one.

Curves of one size are fitted together in stacked arrays. No sum runs across curves, and none is
padded for another's sake, so each comes out the same in any company.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import isotonic_regression

from pvcg.mechanism.curve_fits.batches import alike, batches
from pvcg.mechanism.curve_fits.call_noise import Reports
from pvcg.mechanism.curve_fits.grids import Grids, make_grids
from pvcg.mechanism.curve_fits.piecewise import Pieces
from pvcg.mechanism.curve_fits.report_means import Levels, summarise_all
from pvcg.mechanism.curve_fits.smooth import Bases
from pvcg_shared.arrays import Floats

_NEGLIGIBLE = 1e-4  # a model with this share of the best one's evidence is left out
_COST_RATIO = 1.5  # between neighbours on a grid; costs bend slowly
_LEAST_SD, _TINY, _LEAST_WEIGHT = 1e-9, 1e-250, 1e-30  # keep an exact fit's weights finite
_NOTABLE_BIAS = 0.4  # standard errors; a smaller one adds under 8% to the error
_SURELY = 3  # standard deviations
_STACKED = 30_000  # numbers in one array; more would leave the processor's cache


@dataclass(frozen=True)
class Task:
    """`careful` looks for rarer kinds of noise, and fits twice where that lessens a bias."""

    reports: Reports
    limit: float
    careful: bool


@dataclass(frozen=True)
class Posterior:
    """`mean` and `sd` stand at `grid`, which runs from 0 to the limit."""

    levels: Levels
    grid: Floats
    mean: Floats
    sd: Floats
    guess: Floats  # at the levels; it set their variances

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The curve surely lies between these."""
        least, most = self.mean[0] - _SURELY * self.sd[0], self.mean[-1] + _SURELY * self.sd[-1]
        return float(least), float(most)


def fit_all(tasks: Sequence[Task], ratio: float = _COST_RATIO) -> list[Posterior]:
    """`ratio` bounds the gaps of the grids."""
    levels: dict[int, Levels] = {}
    for careful in (False, True):
        chosen = [k for k, task in enumerate(tasks) if task.careful == careful]
        summaries = summarise_all([tasks[k].reports for k in chosen], careful)
        levels.update(zip(chosen, summaries, strict=True))
    refitted = {k for k, task in enumerate(tasks) if task.careful and _is_biased(levels[k])}
    fits: dict[int, Posterior] = {}
    for twice in (False, True):
        chosen = [k for k in levels if (k in refitted) == twice]
        limits = [tasks[k].limit for k in chosen]
        for members, stack in _stacks([levels[k] for k in chosen], limits, ratio):
            fits.update(zip((chosen[k] for k in members), stack.fit(twice), strict=True))
    return [fits[k] for k in range(len(tasks))]


def _is_biased(levels: Levels) -> bool:
    """A first fit weighs each level by a guess that shares its error, so low ones count for more.

    In standard errors of the curve's scale, that bias is at most 2G/√Σ(level² / variance).
    """
    precision = levels.rough**2 @ levels.weights
    return bool(precision > 0 and 2 * len(levels.x) > _NOTABLE_BIAS * np.sqrt(precision))


def draw_all(
    fits: Sequence[Posterior],
    count: int,
    streams: Sequence[np.random.Generator],
    ratio: float = _COST_RATIO,
) -> list[Floats]:
    """For each fit, rising curves that its reports allow, one in each row. `ratio` is the fits'."""
    drawn: dict[int, Floats] = {}
    limits = [fit.grid[-1] for fit in fits]
    for members, stack in _stacks([fit.levels for fit in fits], limits, ratio):
        curves = stack.draw([fits[k].guess for k in members], count, [streams[k] for k in members])
        drawn.update(zip(members, curves, strict=True))
    return [drawn[k] for k in range(len(fits))]


def _stacks(
    levels: Sequence[Levels], limits: Sequence[float], ratio: float
) -> Iterator[tuple[list[int], "_Stack"]]:
    for count, members in alike({k: len(own.x) for k, own in enumerate(levels)}).items():
        x = np.array([levels[k].x for k in members])
        for rows, grids in make_grids(x, np.array([limits[k] for k in members]), ratio):
            numbers_each = max(count**2 // 2, grids.points.shape[1])
            for part in batches(range(len(rows)), _STACKED // numbers_each):
                some = [members[row] for row in rows[part].tolist()]
                yield some, _Stack([levels[k] for k in some], grids.select(part))


class _Stack:
    """Curves with as many levels each, and grids of one padded length."""

    def __init__(self, levels: Sequence[Levels], grids: Grids) -> None:
        self._levels, self._grids = levels, grids
        self._x, self._y = np.array([own.x for own in levels]), np.array([o.mean for o in levels])
        self._bases = Bases(grids.points, grids.seen)

    def fit(self, twice: bool) -> list[Posterior]:
        guesses = [isotonic_regression(own.rough).x for own in self._levels]
        means, variances = self._averaged(guesses)
        if twice:
            guesses = [mean[seen] for mean, seen in zip(means, self._grids.seen, strict=True)]
            means, variances = self._averaged(guesses)
        fits = []
        for k, (levels, mean) in enumerate(zip(self._levels, means, strict=True)):
            own = k, slice(len(mean))
            sd = np.sqrt(variances[own] + levels.shared.sd(mean) ** 2)
            fits.append(Posterior(levels, self._grids.points[own].copy(), mean, sd, guesses[k]))
        return fits

    def _weigh(self, guesses: Sequence[Floats]) -> Floats:
        """Fits every model, and gives their chances: the smooth ones, and then the pieces."""
        sd = np.sqrt(np.array(list(map(Levels.variance, self._levels, guesses))))
        sizes, count = np.sort(np.hypot(self._y, sd)), self._y.shape[1]
        # The median, unless most levels are about zero.
        size = np.maximum(sizes[:, count // 2], sizes[:, count * 3 // 4] / 3)
        families = self._bases.fit(self._y, sd, size)
        self._pieces = Pieces(self._x, self._y, sd, size)
        self._models = [(f, model) for f in families for model in range(len(f.roots))]
        evidence = np.column_stack([*(f.log_evidence for f in families), self._pieces.log_evidence])
        chances = np.exp(evidence - evidence.max(axis=1, keepdims=True))
        chances[chances < _NEGLIGIBLE] = 0
        return np.asarray(chances / chances.sum(axis=1, keepdims=True))

    def _averaged(self, guesses: Sequence[Floats]) -> tuple[list[Floats], Floats]:
        """Each curve's mean, made to rise, and the variances on the padded grids."""
        chances, places = self._weigh(guesses), self._grids.places
        means, variances = np.zeros((2, chances.shape[1], *places.shape))
        for place, (family, model) in enumerate(self._models):
            if len(curves := np.flatnonzero(chances[:, place])):
                means[place, curves], variances[place, curves] = family.moments(model, curves)
        if chances[:, -1].any():
            means[-1], variances[-1] = self._pieces.moments(places)
        weights = chances.T[..., None]
        mean = (weights * means).sum(axis=0)
        variance = (weights * (variances + (means - mean) ** 2)).sum(axis=0)
        trust = 1 / np.sqrt(np.maximum(variance, (_LEAST_SD * mean) ** 2 + _TINY))
        trust = trust / trust.max(axis=1, keepdims=True) + _LEAST_WEIGHT
        rising = [
            isotonic_regression(mean[k, :length], weights=trust[k, :length]).x
            for k, length in enumerate(self._grids.lengths.tolist())
        ]
        return rising, variance

    def draw(
        self, guesses: Sequence[Floats], count: int, streams: Sequence[np.random.Generator]
    ) -> Iterator[Floats]:
        for k, (chances, rng) in enumerate(zip(self._weigh(guesses), streams, strict=True)):
            *smooth, rough = rng.multinomial(count, chances).tolist()
            pairs = zip(self._models, smooth, strict=True)
            parts = [family.draw(k, model, times, rng) for (family, model), times in pairs if times]
            parts.append(self._pieces.draw(k, self._grids.places[k], rough, rng))
            curves = rng.permutation(np.vstack(parts)[:, : self._grids.lengths[k]])
            _make_rising(curves, self._grids.seen[k].tolist())
            yield self._levels[k].shared.disturb(curves, rng)


def _make_rising(curves: Floats, seen: Sequence[int]) -> None:
    """Outwards from the middle of the reports, so that a wild extrapolation stays outside."""
    middle, low, high = seen[len(seen) // 2], np.minimum, np.maximum
    inner = curves[:, seen[0] : seen[-1] + 1]
    inner[:] = high.accumulate(inner, 1) / 2 + low.accumulate(inner[:, ::-1], 1)[:, ::-1] / 2
    curves[:, middle:] = high.accumulate(curves[:, middle:], 1)
    curves[:, middle::-1] = low.accumulate(curves[:, middle::-1], 1)
