"""Keeps the answers about a revenue, and the one sum of ridges that explains them best."""

from typing import NamedTuple

import numpy as np

from pvcg.mechanism.clearing.solvers.sums.clearing import SumClearing
from pvcg.mechanism.concerns import Concern
from pvcg.mechanism.curves import Curve
from pvcg.mechanism.ridges import Ridge, RidgeSum
from pvcg.mechanism.surface import Surface
from pvcg.mechanism.worth.index.learner import View, typical
from pvcg.mechanism.worth.index.values import opening
from pvcg.mechanism.worth.ridge_sums import trials
from pvcg.mechanism.worth.ridge_sums.evidence import Scores
from pvcg.mechanism.worth.ridge_sums.form import INTERCEPT
from pvcg.mechanism.worth.ridge_sums.revenue import FittedRevenue, as_ridge_sum
from pvcg.mechanism.worth.ridge_sums.selection import ModelSelection
from pvcg_shared.arrays import Floats, stream


class Errors(NamedTuple):
    """How wrong the revenue may be, in a row for each draw."""

    values: Floats  # at each of some points
    gradient: Floats  # at the first of them


class KnownSum:
    """A sum or a surface that is known, so that there is nothing to ask."""

    def __init__(self, revenue: RidgeSum | Surface) -> None:
        self.revenue = revenue

    def ask(self, epoch: int, count: int, capacities: Floats, view: View | None) -> Floats:
        return np.zeros((0, len(capacities)))

    def tell(self, points: Floats, answers: Floats, awards: Floats, final: bool) -> None:
        """Takes the answers at these points, which were placed about these awards."""

    def draw_errors(
        self, count: int, points: Floats, capacities: Floats, rng: np.random.Generator
    ) -> Errors:
        return Errors(np.zeros((count, len(points))), np.zeros((count, len(capacities))))

    def concerns(self) -> list[Concern]:
        return []


class SumLearner(KnownSum):
    def __init__(self, suppliers: int, from_gradients: bool, seed: int) -> None:
        super().__init__(RidgeSum([Ridge(Curve.empty(), np.zeros(suppliers))] * 2))
        self._from_gradients, self._seed = from_gradients, seed
        self._selection = ModelSelection(from_gradients, seed)
        self._points: list[Floats] = []
        self._answers: list[Floats] = []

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
        if not fit.model.form.is_concave:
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
        if not (every := np.vstack(self._points)).any():
            return
        centre = awards if awards.any() else every.mean(axis=0)
        fit = self._selection.refit(every, np.vstack(self._answers), centre, final)
        self.revenue = as_ridge_sum(fit) or FittedRevenue.of(
            fit, self._selection.members() if final else ()
        )

    def draw_errors(
        self, count: int, points: Floats, capacities: Floats, rng: np.random.Generator
    ) -> Errors:
        """Linear in the parameters' errors, since far from the fit their Gaussian is too crude."""
        if (fit := self._selection.fit) is None:
            return super().draw_errors(count, points, capacities, rng)
        model, bought = fit.model, np.asarray(points.any(axis=1))
        shifts = rng.standard_normal((count, len(fit.root))) @ fit.root.T
        changes = model.linear_values(points).changes
        changes[..., INTERCEPT] *= fit.evidence.zero_is_known
        values = shifts @ changes.reshape(len(points), -1).T * bought
        slopes = model.gradient_changes(points[0], typical(points[0], capacities))
        return Errors(values, shifts @ slopes.T)

    def concerns(self) -> list[Concern]:
        return self._selection.concerns() if self._selection.fit else []
