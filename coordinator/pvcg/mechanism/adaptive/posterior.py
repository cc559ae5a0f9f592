"""One curve, learnt from its own reports and nothing else.

Smooth models and piecewise ones are averaged by their evidence, so a plain curve is learnt as
fast as if its shape were known, and an odd one is still followed. The average is then projected
onto the rising curves. A falling curve is fitted as the negative of a rising one.
"""

import numpy as np
from scipy.optimize import isotonic_regression

from pvcg.mechanism.adaptive.noise import summarise
from pvcg.mechanism.adaptive.pieces import Pieces
from pvcg.mechanism.adaptive.smooth import fit_families
from pvcg_shared.arrays import Floats

_NEGLIGIBLE = 1e-4  # a model with this share of the best one's evidence is left out
_COST_RATIO = 1.5  # between neighbours on a grid; costs bend slowly
_COARSE_RATIO = 1.2  # a coarser grid than this gets no extra points below the reports
_MOST_PARTS = 12  # of one gap, over the ratio's excess above 1
_LEAST_SD, _TINY, _LEAST_WEIGHT = 1e-9, 1e-250, 1e-30  # keep an exact fit's weights finite
_ROUNDING = 1e-6
# The grid below the first report, in shares of it.
_BELOW = 10.0 ** -np.array([12, 10, 8, 6, 5, 4, 3, 2.5, 2, 1.5, 1])


class Posterior:
    """`mean` and `sd` stand at `grid`, which runs from 0 to `limit`."""

    def __init__(
        self, x: Floats, y: Floats, limit: float, ratio: float = _COST_RATIO, careful: bool = False
    ) -> None:
        """`ratio` bounds the grid's gaps. `careful` fits again, with better variances."""
        self.levels = levels = summarise(x, y)
        self.grid = _grid(levels.x, limit, ratio)
        self.seen = np.searchsorted(self.grid, levels.x)
        self._fit(isotonic_regression(levels.rough).x)
        if careful:
            self._fit(self.mean[self.seen])

    def _fit(self, guess: Floats) -> None:
        levels = self.levels
        sd = np.sqrt(levels.variance(guess))
        sizes = np.sort(np.hypot(levels.mean, sd))
        # The median, unless most levels are about zero.
        size = float(max(sizes[len(sizes) // 2], sizes[len(sizes) * 3 // 4] / 3))
        self._families = fit_families(self.grid, self.seen, levels.mean, sd, size)
        self._pieces = Pieces(levels.x, levels.mean, sd, size)
        evidence = np.hstack([*(f.log_evidence for f in self._families), self._pieces.log_evidence])
        chances = np.exp(evidence - evidence.max())
        chances[chances < _NEGLIGIBLE] = 0
        self._chances = chances / chances.sum()
        self._bounds = np.cumsum([0] + [len(family.log_evidence) for family in self._families])
        parts = [
            family.moments(np.flatnonzero(chances[start:stop]))
            for family, start, stop in zip(
                self._families, self._bounds, self._bounds[1:], strict=False
            )
        ]
        if chances[-1]:
            parts.append(self._pieces.moments(self.grid))
        means, variances = (np.vstack(columns) for columns in zip(*parts, strict=True))
        weights = self._chances[chances > 0]
        mean = weights @ means
        variance = weights @ (variances + (means - mean) ** 2)
        self.sd: Floats = np.sqrt(variance)
        trust = np.maximum(variance, (_LEAST_SD * mean) ** 2 + _TINY) ** -0.5
        self.mean: Floats = isotonic_regression(mean, weights=trust / trust.max() + _LEAST_WEIGHT).x

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Rising curves that the reports allow, one in each row."""
        models = rng.choice(len(self._chances), count, p=self._chances)
        curves = np.empty((count, len(self.grid)))
        for family, start, stop in zip(
            self._families, self._bounds, self._bounds[1:], strict=False
        ):
            rows = (start <= models) & (models < stop)
            curves[rows] = family.draw(models[rows] - start, rng)
        rows = models == self._bounds[-1]
        curves[rows] = self._pieces.draw(self.grid, int(rows.sum()), rng)
        # Outwards from the middle of the reports, so that a wild extrapolation stays outside.
        middle = self.seen[len(self.seen) // 2]
        low, high = np.minimum, np.maximum
        inner = curves[:, self.seen[0] : self.seen[-1] + 1]
        inner[:] = high.accumulate(inner, 1) / 2 + low.accumulate(inner[:, ::-1], 1)[:, ::-1] / 2
        curves[:, middle:] = high.accumulate(curves[:, middle:], 1)
        curves[:, middle::-1] = low.accumulate(curves[:, middle::-1], 1)
        return curves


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
