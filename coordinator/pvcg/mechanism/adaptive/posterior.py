"""Curves, each learnt from its own reports and nothing else.

Smooth models and piecewise ones are averaged by their evidence, so a plain curve is learnt as
fast as if its shape were known, and an odd one is still followed. The average is then projected
onto the rising curves. A falling curve is fitted as the negative of a rising one.

Curves of one size are fitted together in stacked arrays. No sum runs across curves, and none is
padded for another's sake, so each comes out the same in any company.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from pvcg.mechanism.adaptive.calls import Reports
from pvcg.mechanism.adaptive.levels import Levels, summarise
from pvcg.mechanism.adaptive.pieces import Pieces
from pvcg.mechanism.adaptive.smooth import Bases
from pvcg_shared.arrays import Floats, Ints

_NEGLIGIBLE = 1e-4  # a model with this share of the best one's evidence is left out
_COST_RATIO = 1.5  # between neighbours on a grid; costs bend slowly
_COARSE_RATIO = 1.2  # a coarser grid than this gets no extra points below the reports
_MOST_PARTS = 12  # of one gap, over the ratio's excess above 1
_LEAST_SD, _TINY, _LEAST_WEIGHT = 1e-9, 1e-250, 1e-30  # keep an exact fit's weights finite
_ROUNDING = 1e-6
# The grid below the first report, in shares of it.
_BELOW = 10.0 ** -np.array([12, 10, 8, 6, 5, 4, 3, 2.5, 2, 1.5, 1])
_GRID_STEP = 32  # grids are lengthened to a multiple of this, so that more can be stacked
_STACKED = 30_000  # numbers in one array; more would leave the processor's cache


@dataclass(frozen=True)
class Task:
    """`ratio` bounds the grid's gaps. `careful` fits twice, and looks for rarer kinds of noise."""

    reports: Reports
    limit: float
    careful: bool
    ratio: float = _COST_RATIO


@dataclass(frozen=True)
class Posterior:
    """`mean` and `sd` stand at `grid`, which runs from 0 to the limit."""

    levels: Levels
    grid: Floats
    mean: Floats
    sd: Floats
    guess: Floats  # at the levels; it set their variances

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Rising curves that the reports allow, one in each row."""
        stack = _Stack([self.levels], [self.grid])
        curves, seen = stack.draw(self.guess, count, rng)[:, : len(self.grid)], stack.seen[0]
        # Outwards from the middle of the reports, so that a wild extrapolation stays outside.
        middle, low, high = seen[len(seen) // 2], np.minimum, np.maximum
        inner = curves[:, seen[0] : seen[-1] + 1]
        inner[:] = high.accumulate(inner, 1) / 2 + low.accumulate(inner[:, ::-1], 1)[:, ::-1] / 2
        curves[:, middle:] = high.accumulate(curves[:, middle:], 1)
        curves[:, middle::-1] = low.accumulate(curves[:, middle::-1], 1)
        return self.levels.shared.disturb(curves, rng)


def fit_all(tasks: Sequence[Task]) -> list[Posterior]:
    levels = [summarise(task.reports, task.careful) for task in tasks]
    grids = [_grid(own.x, task.limit, task.ratio) for own, task in zip(levels, tasks, strict=True)]
    alike: dict[tuple[int, int, bool], list[int]] = defaultdict(list)
    for k, task in enumerate(tasks):
        alike[len(levels[k].x), _padded_length(grids[k]), task.careful].append(k)
    fits: dict[int, Posterior] = {}
    for (count, length, careful), members in alike.items():
        at_once = max(_STACKED // max(count**2, length), 1)
        for first in range(0, len(members), at_once):
            some = members[first : first + at_once]
            stack = _Stack([levels[k] for k in some], [grids[k] for k in some])
            fits |= dict(zip(some, stack.fit(careful), strict=True))
    return [fits[k] for k in range(len(tasks))]


def _padded_length(grid: Floats) -> int:
    return -(-len(grid) // _GRID_STEP) * _GRID_STEP


class _Stack:
    """Curves with as many levels each, and grids of one padded length."""

    def __init__(self, levels: Sequence[Levels], grids: Sequence[Floats]) -> None:
        self._levels, self._grids = levels, grids
        self._x, self._y = np.array([own.x for own in levels]), np.array([o.mean for o in levels])
        length, numbers = _padded_length(grids[0]), np.arange(self._x.shape[1])
        padded = np.array([grid.take(np.arange(length), mode="clip") for grid in grids])
        self.seen: Ints = np.array(list(map(np.searchsorted, grids, self._x)))
        self._places = np.array(
            [np.interp(g, x, numbers) for g, x in zip(padded, self._x, strict=True)]
        )
        self._bases = Bases(padded, self.seen)

    def fit(self, careful: bool) -> list[Posterior]:
        guesses = [isotonic_regression(own.rough).x for own in self._levels]
        fits = self._averaged(guesses)
        if careful:
            fits = self._averaged([f.mean[seen] for f, seen in zip(fits, self.seen, strict=True)])
        return fits

    def _weigh(self, guesses: Sequence[Floats]) -> Floats:
        """Fits every model, and gives their chances: the smooth ones, and then the pieces."""
        sd = np.sqrt(np.array(list(map(Levels.variance, self._levels, guesses))))
        sizes, count = np.sort(np.hypot(self._y, sd)), self._y.shape[1]
        # The median, unless most levels are about zero.
        size = np.maximum(sizes[:, count // 2], sizes[:, count * 3 // 4] / 3)
        families, self._pieces = (
            self._bases.fit(self._y, sd, size),
            Pieces(self._x, self._y, sd, size),
        )
        self._models = [(f, model) for f in families for model in range(len(f.roots))]
        evidence = np.column_stack([*(f.log_evidence for f in families), self._pieces.log_evidence])
        chances = np.exp(evidence - evidence.max(axis=1, keepdims=True))
        chances[chances < _NEGLIGIBLE] = 0
        return np.asarray(chances / chances.sum(axis=1, keepdims=True))

    def _averaged(self, guesses: Sequence[Floats]) -> list[Posterior]:
        chances = self._weigh(guesses)
        means, variances = np.zeros((2, chances.shape[1], *self._places.shape))
        for place, (family, model) in enumerate(self._models):
            if len(curves := np.flatnonzero(chances[:, place])):
                means[place, curves], variances[place, curves] = family.moments(model, curves)
        if chances[:, -1].any():
            means[-1], variances[-1] = self._pieces.moments(self._places)
        weights = chances.T[..., None]
        mean = (weights * means).sum(axis=0)
        variance = (weights * (variances + (means - mean) ** 2)).sum(axis=0)
        trust = np.maximum(variance, (_LEAST_SD * mean) ** 2 + _TINY) ** -0.5
        trust = trust / trust.max(axis=1, keepdims=True) + _LEAST_WEIGHT
        fits = []
        for k, (levels, grid) in enumerate(zip(self._levels, self._grids, strict=True)):
            own = k, slice(len(grid))
            rising = isotonic_regression(mean[own], weights=trust[own]).x
            sd = np.sqrt(variance[own] + levels.shared.sd(rising) ** 2)
            fits.append(Posterior(levels, grid, rising, sd, guesses[k]))
        return fits

    def draw(self, guess: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Of the only curve."""
        *smooth, rough = rng.multinomial(count, self._weigh([guess])[0]).tolist()
        pairs = zip(self._models, smooth, strict=True)
        curves = [family.draw(model, times, rng) for (family, model), times in pairs if times]
        return rng.permutation(np.vstack([*curves, self._pieces.draw(self._places[0], rough, rng)]))


def _grid(x: Floats, limit: float, ratio: float) -> Floats:
    """The reported quantities, a point in each gap, and more in gaps that span a large ratio."""
    anchors = np.unique(np.concatenate([x[0] * _BELOW, x, [max(limit, x[-1])]]))
    spans = np.log(anchors[1:] / anchors[:-1])
    parts = np.clip(
        np.ceil(spans / np.log(ratio) - _ROUNDING), 2, _MOST_PARTS / (ratio - 1)
    ).astype(int)
    if ratio > _COARSE_RATIO:
        parts[: len(_BELOW) - 1] = 1
    gap = np.repeat(np.arange(len(parts)), parts)
    share = (np.arange(len(gap)) - (np.cumsum(parts) - parts)[gap]) / parts[gap]
    return np.unique(np.concatenate([[0], anchors[gap] * np.exp(spans[gap] * share), anchors[-1:]]))
