"""Learns r(x) = φ(wᵀx) from an oracle that measures gradients."""

import numpy as np

from coordinator.mechanism.adaptive import design
from coordinator.mechanism.adaptive.posterior import Posterior
from coordinator.mechanism.adaptive.revenue import IndexLearner, View, typical
from coordinator.mechanism.adaptive.weights import split
from coordinator.mechanism.curves import Curve
from coordinator.mechanism.ridges import Ridge
from shared.arrays import Floats, stream


class GradientLearner(IndexLearner):
    def __init__(self, count: int, seed: int) -> None:
        super().__init__(Curve.empty(), np.zeros(count))
        self._seed = seed
        self._fit: Posterior | None = None

    def ask(self, epoch: int, count: int, capacities: Floats, view: View | None) -> Floats:
        if not count:
            return self.points[:0]
        repeats, rng = design.repeats(count), stream(self._seed, "points", epoch)
        if view is None or self._fit is None:
            points = _opening(capacities, len(repeats), epoch, rng)
        else:
            points = self._focused(self._fit, view, capacities, len(repeats), epoch, rng)
        return np.repeat(np.minimum(points, capacities), repeats, axis=0)

    def _focused(
        self,
        fit: Posterior,
        view: View,
        capacities: Floats,
        count: int,
        epoch: int,
        rng: np.random.Generator,
    ) -> Floats:
        clearing, weights = view.clearing, self.weights
        # Never exactly zero, where a gradient may be infinite.
        usual = typical(clearing.quantities, capacities)
        centre = np.maximum(clearing.quantities, 1e-4 * usual)
        total = float(weights @ centre)
        if total == 0:
            return _opening(capacities, count, epoch, rng)
        # Some points mix the suppliers anew. They test that only the weighted sum matters, and
        # reach down towards zero for the total revenue.
        mixed = (count + 1) // 4
        depths = ((np.arange(mixed) + design.offset(0.5, epoch)) / max(mixed, 1)) ** 2
        directions = (centre + usual / 4) * np.exp(0.8 * rng.standard_normal((mixed, len(centre))))
        directions = np.minimum(directions, capacities)
        anchors = directions * (depths * total / (directions @ weights))[:, None]
        offset = design.offset(stream(self._seed, "totals").random(), epoch)
        totals = design.place(self._needs(fit, view, total), count - mixed, offset)
        room = np.minimum(capacities, centre + totals.max() / np.maximum(weights, 1e-3)) - centre
        above = np.maximum(totals - total, 0) / max(weights @ room, 1e-300)
        points = np.outer(np.minimum(totals / total, 1), centre) + np.outer(above.clip(0, 1), room)
        return np.vstack([points, anchors])

    def _needs(self, fit: Posterior, view: View, total: float) -> list[design.Need]:
        clearing = view.clearing
        sellers = self.weights * clearing.quantities > 0
        # Each payment integrates φ′ from its own leave-one-out total up to the optimum's.
        lost = np.sort(clearing.revenue_lost[sellers])[::-1]
        values = self.demand.total(fit.grid)
        starts = np.minimum(np.interp(clearing.revenue - lost, values, fit.grid), total)
        edges = np.append(starts, total)
        window = np.diff(edges) * np.arange(1.0, len(edges))
        stake = lost.sum() / max(clearing.payments.sum(), 1e-300)
        needs = [
            design.crossing(fit, -clearing.price, view.slack, 1.2 * total, 0.3),
            design.Need(0.1 + 0.6 * min(stake, 1), edges, window),
            design.uniform(0.1, 0.9 * total, 1.1 * total),
        ]
        if total < fit.levels.x[0]:
            needs.append(design.geometric(0.7, total / 30, 30 * total))
        return needs

    def tell(self, points: Floats, answers: Floats, capacities: Floats, careful: bool) -> None:
        if not len(points) and not len(self.points):
            return
        self.points = np.vstack([self.points, points])
        self.answers = np.vstack([self.answers, answers])
        group = np.concatenate([[0], np.cumsum(np.diff(self.points, axis=0).any(axis=1))])
        self._split = found = split(self.answers, group)
        self.weights, self.single_index = found.weights, found.single_index
        # One product for each distinct point, so that repeats stay exactly equal.
        totals = (self.points[np.unique(group, return_index=True)[1]] @ self.weights)[group]
        self._fit, self.demand = None, Curve.empty()
        if (used := totals > 0).any():
            limit = float(self.weights @ capacities) * 1.1
            self._fit = Posterior(totals[used], -found.levels[used], limit, 1.1, careful)
            self.demand = Curve(self._fit.grid, np.maximum(-self._fit.mean, 0))

    def draw(self, count: int, at: Floats, rng: np.random.Generator) -> list[Ridge]:
        if self._fit is None:
            return super().draw(count, at, rng)
        levels = np.maximum(-self._fit.draw(count, rng), 0)
        drawn = self.weights + self._split.weights_sd * rng.standard_normal((count, len(at)))
        drawn = np.maximum(drawn, 0.1 * self.weights)
        # The points lay along `at`, so other weights stretch the axis and keep the mean gradient.
        at = at if self.weights @ at > 0 else np.ones(len(at))
        drawn *= (self.weights @ at / (drawn @ at))[:, None]
        levels /= (drawn[:, self.weights > 0] / self.weights[self.weights > 0]).mean(1)[:, None]
        grid = self._fit.grid
        return [Ridge(Curve(grid, m), w) for m, w in zip(levels, drawn, strict=True)]


def _opening(capacities: Floats, count: int, epoch: int, rng: np.random.Generator) -> Floats:
    """From a little of the smallest supplier to all of the largest, in varied mixes."""
    offered = capacities[capacities > 0]
    if not len(offered):
        return np.zeros((count, len(capacities)))
    levels = np.geomspace(offered.max(), offered.min() / 30 ** (epoch + 1), count)
    mixes = rng.uniform(0.3, 1, (count, len(capacities)))
    mixes[0] = 1
    return np.minimum(levels[:, None], capacities) * mixes
