"""Learns r(x) = φ(wᵀx) from an oracle that can only measure revenue itself."""

import numpy as np

from coordinator.mechanism.adaptive.index_fit import IndexFit
from coordinator.mechanism.adaptive.revenue import IndexLearner, View, typical
from coordinator.mechanism.curves import Curve
from coordinator.mechanism.ridges import Ridge
from shared.arrays import Floats, stream

_GRID = 1200
_EMPTY_ONE_IN, _MOST_EMPTY = 12, 3  # three let a median outvote a wild one


class ValueLearner(IndexLearner):
    def __init__(self, count: int, seed: int) -> None:
        super().__init__(Curve.empty(), np.zeros(count))
        self._seed = seed
        self.answers = np.zeros(0)
        self._fit: IndexFit | None = None

    def ask(self, epoch: int, count: int, capacities: Floats, view: View | None) -> Floats:
        rng = stream(self._seed, "points", epoch)
        if not count or not capacities.any():
            return self.points[:0]
        if view is None or not (self.weights * view.clearing.quantities).any():
            return opening(capacities, count, epoch, rng)
        return self._focused(view.clearing.quantities, capacities, count, rng)

    def _focused(
        self, centre: Floats, capacities: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        """Large swings about the allocation: a weight shows only against the noise of the whole."""
        assert self._fit is not None
        shape, usual = (count, len(centre)), typical(centre, capacities)
        swings = rng.choice([-1, 1], shape) * rng.uniform(0.4, 0.9, shape)
        # Whoever is plainly harmful is tried less often, since it takes points far from the award.
        hopeless = self._fit.weights + 2 * self._fit.weights_sd < 0.2
        tried = rng.random(shape) < np.where(hopeless, 0.04, 0.25)
        outside = tried * usual * rng.uniform(0.5, 2, shape)
        points = np.where(centre > 0, np.maximum(centre + swings * usual, 0), outside)
        # Payments run down the curve from the optimum, and the revenue all the way to zero.
        depths = np.where(rng.random(count) < 0.25, rng.uniform(0.15, 1.2, count) ** 2, 1)
        return np.asarray(np.minimum(points * depths[:, None], capacities))

    def tell(self, points: Floats, answers: Floats, capacities: Floats, careful: bool) -> None:
        if not len(points):
            return
        self.points = np.vstack([self.points, points])
        self.answers = np.concatenate([self.answers, answers])
        start = self._fit.weights if self._fit else np.ones(len(capacities))
        self._fit = fit = IndexFit(self.points, self.answers, start)
        doubt = 2 * fit.weights_sd
        useless = (fit.weights < doubt) & (fit.weights + doubt < 0.7)
        self.weights = np.where(useless, 0, np.maximum(fit.weights, 0))
        self.single_index = len(self.answers) < 8 * len(capacities) or fit.fits()
        totals = self.points @ self.weights
        self.demand, self._grid = Curve.empty(), np.zeros(1)
        if totals.any():
            # No further than twice what was measured: past that, the fit is a guess.
            steps = np.linspace(0, 1, _GRID) ** 2 * 2 * totals.max()
            near = np.geomspace(0.02, 2, _GRID) * np.median(totals[totals > 0][-len(points) :])
            self._grid = np.unique(np.concatenate([steps, near]))
            self.demand = fit.curve(self._grid)

    def draw(self, count: int, at: Floats, rng: np.random.Generator) -> list[Ridge]:
        if self._fit is None or len(self._grid) == 1:
            return super().draw(count, at, rng)
        return [
            Ridge(curve, np.maximum(self.weights + moved, 0) * (self.weights > 0))
            for curve, moved in self._fit.draw(count, self._grid, rng)
        ]


def opening(capacities: Floats, count: int, epoch: int, rng: np.random.Generator) -> Floats:
    """Random coalitions at many sizes. The first few are empty, and give revenue its zero."""
    middle = np.median(capacities[capacities > 0])
    levels = np.geomspace(middle / 10 ** (epoch + 1), 3 * middle, count)
    shape = count, len(capacities)
    present = rng.random(shape) < 0.7
    present[np.arange(count), rng.integers(len(capacities), size=count)] = True
    present[: min(count // _EMPTY_ONE_IN + 1, _MOST_EMPTY)] = False
    return np.minimum(levels[:, None], capacities) * rng.uniform(0.4, 1, shape) * present
