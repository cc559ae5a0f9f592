"""Takes over once the answers show that revenue is not a function of one weighted sum.

The allocation then follows Newton steps on local models, whose fixed point is the true optimum.
If the queries that are left allow it, each seller's leave-one-out optimum is found in the same
way, and the last epoch measures the revenue differences. Otherwise the payments are those of the
single-index revenue that is tangent to the true one at the allocation.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coordinator.mechanism.adaptive import design, local_model, measurement
from coordinator.mechanism.adaptive.local_model import LocalModel, yardstick
from coordinator.mechanism.adaptive.revenue import RevenueLearner, View, typical
from coordinator.mechanism.basis import Basis
from coordinator.mechanism.curves import Curve
from coordinator.mechanism.method import KnownRevenue
from coordinator.mechanism.whole_units import round_to_steps
from shared.arrays import Floats, stream

EPOCHS = 6
_ALONE = 2  # epochs spent on the allocation before the leave-one-out optima start from it


def queries_to_measure(suppliers: int, values: bool) -> int:
    return (suppliers + 1) * (50 + 4 * suppliers * values)


class SurfaceLearner(RevenueLearner):
    single_index = False

    def __init__(
        self, first: RevenueLearner, start: Floats, budget: int, epochs: int, seed: int
    ) -> None:
        """Goes on from the `first` learner's answers, with `budget` queries in `epochs` epochs."""
        super().__init__(first.demand, first.weights)
        self._first, self._x, self._seed = first, start, seed
        self.points, self.answers, self.noise = first.points, first.answers, first.noise
        self._sold = np.zeros(len(start), bool)
        self._values, self._age = first.answers.ndim == 1, 0
        enough = budget >= queries_to_measure(len(start), self._values)
        self._measuring = enough and epochs > _ALONE + 1
        self._counts = design.schedule(budget, epochs) if epochs else np.zeros(0, int)
        if self._measuring:
            alone = design.schedule(budget // 10, _ALONE)
            both = design.schedule(budget * 35 // 100, epochs - _ALONE - 1)
            self._counts = np.r_[alone, both, budget - alone.sum() - both.sum()]

    def ask(self, epoch: int, count: int, capacities: Floats, view: View | None) -> Floats:
        count, rng = int(self._counts[self._age]), stream(self._seed, "points", epoch)
        if self._measuring and self._age == len(self._counts) - 1:
            return np.minimum(self._measuring_points(count), capacities)
        centres = np.tile(self._x, (count, 1))
        if self.without is not None and len(sellers := np.flatnonzero(self._x)):
            rivals = count * 3 // 4
            centres[:rivals] = self.without[np.resize(sellers, rivals)]
        # Wide at first, to learn the curvature; then narrow, so that it biases nothing.
        spread = 0.5 if self._values else 0.3 * 0.75**self._age
        scales = np.array([yardstick(centre, capacities) for centre in centres])
        swings = spread * rng.choice([-1, 1], centres.shape) * scales.reshape(centres.shape)
        floor = 0 if self._values else 1e-4 * typical(self._x, capacities)
        return np.asarray(
            np.clip(centres + swings * np.where(centres > 0, 1, 0.5), floor, capacities)
        )

    def _ends(self) -> Floats:
        """Each seller's leave-one-out optimum, and then the empty purchase."""
        assert self.without is not None
        return np.vstack([self.without[self._x > 0], np.zeros(len(self._x))])

    def _measuring_points(self, count: int) -> Floats:
        ends = self._ends()
        if self._values:  # the allocation is in every difference, so it gets a double share
            return np.repeat(np.vstack([ends, self._x, self._x]), count // (len(ends) + 2), axis=0)
        floor = 1e-6 * self._x
        lines = [measurement.line_points(self._x, z, count // len(ends)) for z in ends]
        return np.asarray(np.maximum(np.vstack(lines), floor))

    def tell(self, points: Floats, answers: Floats, capacities: Floats, careful: bool) -> None:
        self._age += 1
        if self._measuring and self._age == len(self._counts):
            assert self.without is not None
            # A supplier that has just been excluded makes every measured point the wrong one.
            if (np.vstack([self._x, self.without]) <= capacities).all():
                self._measure(answers)
                return
            self._measuring, self.without = False, None
        self.points = np.vstack([self.points, points])
        self.answers = np.concatenate([self.answers, answers])

    def _measure(self, answers: Floats) -> None:
        ends = self._ends()
        if self._values:
            each = len(answers) // (len(ends) + 2)
            *there, here = map(
                measurement.mean_value, np.split(answers, each * np.arange(1, len(ends) + 1))
            )
            found = [(here[0] - value, np.hypot(here[1], sd)) for value, sd in there]
        else:
            lines = zip(ends, np.split(answers, len(ends)), strict=True)
            found = [measurement.line_integral(self._x, z, g, self.noise) for z, g in lines]
        self._revenue = found.pop()[0]
        self._lost, self.lost_sd = np.zeros((2, len(self._x)))
        self._lost[self._x > 0], self.lost_sd[self._x > 0] = np.reshape(found, (-1, 2)).T

    def basis(self, costs: Sequence[Curve], step: float | None) -> Basis:
        if self.lost_sd is not None:
            given = Basis(costs, self.demand, self.weights, step, "given", self._x)
            return replace(
                given, without=self.without, revenue_lost=self._lost, revenue=self._revenue
            )
        capacities = np.array([curve.quantities[-1] for curve in costs])
        self._x = self._advance(self._x, costs, capacities, capacities)
        if self._measuring and self._age >= _ALONE:
            self._advance_rivals(costs, capacities)
        if step and self._age >= len(self._counts) - self._measuring:
            self._x = round_to_steps(self._x, capacities, step)
            if self.without is not None:
                self.without = round_to_steps(self.without, capacities, step)
        self._touch(self._model(self._x, capacities))
        return Basis(costs, self.demand, self.weights, step, "given", self._x)

    def _advance(
        self, x: Floats, costs: Sequence[Curve], capacities: Floats, limits: Floats
    ) -> Floats:
        for _ in range(2):
            x = np.minimum(x, capacities)
            x = local_model.improve(
                self._model(x, capacities), costs, limits, typical(x, capacities)
            )
        return x

    def _advance_rivals(self, costs: Sequence[Curve], capacities: Floats) -> None:
        rows, here = np.tile(self._x, (len(costs), 1)), self._model(self._x, capacities)
        for seller in np.flatnonzero(self._x):
            limits = np.where(np.arange(len(costs)) == seller, 0, capacities)
            if self.without is None or not self._sold[seller]:
                reach = np.maximum(typical(self._x, capacities), self._x[seller])
                rows[seller] = local_model.improve(here, costs, limits, reach)
            else:
                rows[seller] = self._advance(self.without[seller], costs, capacities, limits)
        self.without, self._sold = rows, self._x > 0

    def _model(self, centre: Floats, capacities: Floats) -> LocalModel:
        scale = yardstick(centre, capacities)
        if not self._values:
            return local_model.from_gradients(self.points, self.answers, self.noise, centre, scale)
        demand, weights = self._first.demand, self._first.weights
        y = max(float(weights @ centre), 1e-100) * np.array([0.8, 1, 1.2])
        low, middle, high = demand.marginal(y)
        bend = np.sqrt(max(low - high, 0) / (y[2] - y[0]))
        prior = LocalModel(centre, middle * weights, 0 * weights, bend * weights[:, None])
        residuals = self.answers - demand.total(self.points @ weights)
        residuals -= np.median(residuals)
        return local_model.from_values(self.points, residuals, self.noise, prior, scale)

    def _touch(self, model: LocalModel) -> None:
        """The first learner's curve, stretched so that its gradient at the allocation is ours."""
        gradient, curve = np.maximum(model.gradient, 0), self._first.demand
        assert isinstance(curve, Curve)
        before = float(self._first.weights @ self._x)
        slope = float(curve.marginal(np.array([before * (1 - 1e-9)]))[0])
        self._weights_sd = np.zeros(len(gradient))
        if before * slope * (gradient @ self._x) > 0:
            price = gradient @ self._x / before
            self.weights, self._weights_sd = gradient / price, model.gradient_sd / price
            self.demand = Curve(curve.quantities, curve.marginals * price / slope)

    def draw(self, count: int, at: Floats, rng: np.random.Generator) -> list[KnownRevenue]:
        drawn = self.weights + self._weights_sd * rng.standard_normal((count, len(at)))
        return [KnownRevenue(self.demand, np.maximum(w, 0.1 * self.weights)) for w in drawn]
