"""Keeps the answers about a revenue, and the one sum of ridges that explains them best."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pvcg.mechanism.clearing.sums.clearing import SumClearing
from pvcg.mechanism.curves import Curve, Supply
from pvcg.mechanism.ridges import Ridge, RidgeSum
from pvcg.mechanism.worth.index.learner import View, typical
from pvcg.mechanism.worth.index.values import opening
from pvcg.mechanism.worth.ridge_sums import trials
from pvcg.mechanism.worth.ridge_sums.crowding import CrowdedModel
from pvcg.mechanism.worth.ridge_sums.evidence import Scores
from pvcg.mechanism.worth.ridge_sums.model import INTERCEPT
from pvcg.mechanism.worth.ridge_sums.selection import ModelSelection
from pvcg_shared.arrays import Floats, stream


class Errors(NamedTuple):
    """How wrong the revenue may be, in a row for each draw."""

    values: Floats  # at each of some points
    gradient: Floats  # at the first of them


class KnownSum:
    """A sum that is known, so that there is nothing to ask."""

    def __init__(self, revenue: RidgeSum) -> None:
        self.revenue = revenue

    def ask(self, epoch: int, count: int, capacities: Floats, view: View | None) -> Floats:
        return np.zeros((0, len(capacities)))

    def tell(self, points: Floats, answers: Floats, awards: Floats, final: bool) -> None:
        """Takes the answers at these points, which were placed about these awards."""

    def update(self, costs: Sequence[Curve]) -> None:
        """Sets `revenue`, after each `tell`."""

    def optima_without(self, fitted: SumClearing) -> Floats:
        """Where the z_i are believed to be."""
        return fitted.without

    def draw_errors(
        self, count: int, points: Floats, capacities: Floats, rng: np.random.Generator
    ) -> Errors:
        return Errors(np.zeros((count, len(points))), np.zeros((count, len(capacities))))

    def concerns(self) -> list[str]:
        return []


class SumLearner(KnownSum):
    def __init__(self, suppliers: int, from_gradients: bool, seed: int) -> None:
        super().__init__(RidgeSum([Ridge(Curve.empty(), np.zeros(suppliers))] * 2))
        self._from_gradients, self._seed = from_gradients, seed
        self._selection = ModelSelection(from_gradients, seed)
        self._points: list[Floats] = []
        self._answers: list[Floats] = []
        self._anchor: Floats = np.zeros(suppliers)
        self._jumps = False

    def ask(self, epoch: int, count: int, capacities: Floats, view: View | None) -> Floats:
        rng, fit = stream(self._seed, "points", epoch), self._selection.fit
        if not count or not capacities.any():
            return np.zeros((0, len(capacities)))
        centres: Floats = np.zeros((1, len(capacities)))
        if view and isinstance(view.clearing, SumClearing):
            awards = view.clearing.quantities
            centres = np.vstack([awards, view.clearing.without[awards > 0]])
        if self._from_gradients:
            return trials.for_gradients(centres, capacities, count, rng)
        if fit is None or not centres.any():
            return opening(capacities, count, epoch, rng)
        if isinstance(fit.model, CrowdedModel):
            return trials.nearby(centres, capacities, count, rng)
        assert isinstance(fit.evidence, Scores)
        loadings_each = fit.evidence.answers.shape[1] * len(fit.root)
        pool = trials.candidates(centres, capacities, count, loadings_each, rng)
        loadings = fit.evidence.loadings(fit.model, fit.root, pool)
        targets = trials.payment_changes(fit.model, centres, capacities) @ fit.root
        return pool[trials.most_telling(loadings, targets, count)]

    def tell(self, points: Floats, answers: Floats, awards: Floats, final: bool) -> None:
        if not len(points):
            return
        self._points.append(points)
        self._answers.append(answers.reshape(len(points), -1))
        if (every := np.vstack(self._points)).any():
            self._anchor = awards if awards.any() else every.mean(axis=0)
            self._selection.refit(every, np.vstack(self._answers), self._anchor, final)

    def update(self, costs: Sequence[Curve]) -> None:
        if (fit := self._selection.fit) is None:
            return
        model, tried = fit.model, fit.evidence.points
        if isinstance(model, CrowdedModel):
            self._supply = Supply.from_curves(costs)
            self._anchor = model.best_purchase(self._supply, tried, self._anchor)
        self.revenue, jump = model.concave(tried, self._anchor)
        if not fit.evidence.zero_is_known:
            jump -= float(model.intercepts.sum())
        self._jumps = fit.evidence.zero_is_known
        if jump > 0:
            ramp = _ramp(jump, tried, model.weights)
            self.revenue = replace(self.revenue, ridges=[*self.revenue.ridges, ramp])

    def optima_without(self, fitted: SumClearing) -> Floats:
        fit, without = self._selection.fit, fitted.without.copy()
        if fit and isinstance(fit.model, CrowdedModel):
            for seller in np.flatnonzero(fitted.quantities).tolist():
                start = fit.evidence.points, without[seller]
                without[seller] = fit.model.best_purchase(self._supply, *start, absent=seller)
        return without

    def draw_errors(
        self, count: int, points: Floats, capacities: Floats, rng: np.random.Generator
    ) -> Errors:
        """Linear in the parameters' errors, since far from the fit their Gaussian is too crude."""
        if (fit := self._selection.fit) is None:
            return super().draw_errors(count, points, capacities, rng)
        model, bought = fit.model, np.asarray(points.any(axis=1))
        shifts = rng.standard_normal((count, len(fit.root))) @ fit.root.T
        levels, changes = model.linear_values(points)
        changes[..., INTERCEPT] *= (self._jumps * bought)[:, None]
        values = shifts @ changes.reshape(len(points), -1).T
        if isinstance(model, CrowdedModel):  # away from the anchor, the concave revenue is off
            off = (levels.sum(axis=1) - self.revenue.total(points)) * bought
            values += off - off[0] * bought
        slopes = model.gradient_changes(points[0], typical(points[0], capacities))
        return Errors(values, shifts @ slopes.T)

    def concerns(self) -> list[str]:
        if (fit := self._selection.fit) is None:
            return []
        if not self._selection.fits():
            return ["revenue_not_concave"]
        return ["revenue_crowded"] * isinstance(fit.model, CrowdedModel)


def _ramp(jump: float, tried: Floats, weights: Floats) -> Ridge:
    """What any data at all is worth, earned evenly on the way to the least that was tried."""
    mean = (weights / weights.sum(axis=1, keepdims=True)).mean(axis=0)
    least = float((tried @ mean).min())
    return Ridge(Curve.from_blocks([least], [jump / least]), mean)
