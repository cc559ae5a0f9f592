"""Algorithm 1 of Cong et al., as an ask/tell object.

After opening reports at quantiles of the capacities, each epoch asks at quantiles of the current
allocation x (R), refits every curve (I), takes one gradient step from the newest reports and moves
a little towards the fitted optimum (M). The award is the last x; the payments are integrals of the
fitted derivatives around the fitted optimum.
"""

from dataclasses import replace

import numpy as np

from pvcg.mechanism.clearing.iterates import Iterate
from pvcg.mechanism.clearing.market_model import MarketModel, clear, solved
from pvcg.mechanism.clearing.solvers.single_index import optimum
from pvcg.mechanism.concerns import Concern
from pvcg.mechanism.curves import Curve
from pvcg.mechanism.methods.paper.ascent import ascend
from pvcg.mechanism.methods.paper.fitting import GRID, factorise, fit_spline
from pvcg.mechanism.methods.paper.settings import PaperSettings
from pvcg.mechanism.methods.protocol import Answers, Brief, Outcome, Questions
from pvcg.mechanism.ridges import RidgeSum
from pvcg_shared.arrays import Floats

_WINDOW = 10  # epochs averaged by the convergence test
_START = 1 / 4  # of each capacity, as in the paper
_TRACE = 1e-6  # of each capacity, asked in place of nothing at all
_ROUNDING = 1e-9
_REVENUE_GRID = 8 * GRID  # it spans all the capacities together
_LEAST_SCALE = 0.01  # of the first allocation, so that one that goes to zero can converge


class PaperMethod:
    def __init__(self, brief: Brief, settings: PaperSettings) -> None:
        self._settings, self._step = settings, brief.market.step
        self._quantiles = np.unique(settings.quantiles)
        budget = min(brief.max_reports, brief.max_revenue_queries)
        self.planned_epochs = min(settings.max_epochs + 1, budget // len(self._quantiles))
        self._capacities = brief.capacities.copy()
        self._known = brief.known_costs
        self._x: Floats = self._capacities * _START
        self._fitted_optimum: Floats = np.zeros(len(self._x))
        self._velocity: Floats = np.zeros(len(self._x))
        self._history: list[tuple[Questions, Answers]] = []
        self._path: list[Floats] = []

    def ask(self) -> Questions | None:
        if len(self._history) >= self.planned_epochs:
            return None
        level = self._x if self._history else self._capacities
        # A revenue's gradient may be infinite where nothing at all is bought.
        points = np.outer(self._quantiles, level if level.any() else _TRACE * self._capacities)
        asked = [limit and k not in self._known for k, limit in enumerate(self._capacities)]
        return Questions(
            [x if ask else x[:0] for x, ask in zip(points.T, asked, strict=True)], points
        )

    def exclude(self, supplier: int) -> None:
        self._capacities[supplier] = self._x[supplier] = 0

    def tell(self, asked: Questions, answers: Answers) -> None:
        self._history.append((asked, answers))
        self._model = self._interpolate()
        if len(self._history) > 1:
            self._maximise(answers)
        self._path.append(self._x.copy())

    def estimate(self) -> tuple[Floats, MarketModel]:
        return self._x, self._model

    def outcome(self, intervals: bool = True, effort: int = 1) -> Outcome:
        model = replace(self._model, iterate=Iterate(self._x))
        if self._step:  # the last gradient step is not whole
            model = replace(self._model, step=self._step)
        elif self._settings.optimizer == "gradient":
            model = self._compared_by_ascent()
        awards = clear(model := solved(model, effort))
        underpaid = np.flatnonzero(awards.payments < awards.costs * (1 - _ROUNDING)).tolist()
        concerns = [Concern("payment_may_be_below_cost", underpaid)] if underpaid else []
        return Outcome(model, awards, self._converged(), concerns)

    def _interpolate(self) -> MarketModel:
        costs = [self._fit_cost(supplier) for supplier in range(len(self._x))]
        weights, levels = factorise(np.vstack([answers.revenue for _, answers in self._history]))
        totals = np.vstack([asked.points for asked, _ in self._history]) @ weights
        grid = (
            np.linspace(0, 1, _REVENUE_GRID) ** 2 * (weights @ self._capacities) * (1 + _ROUNDING)
        )
        demand = fit_spline(totals, levels, grid, False, self._settings)
        return MarketModel(costs, RidgeSum.single(demand, weights))

    def _fit_cost(self, supplier: int) -> Curve:
        if not self._capacities[supplier]:
            return Curve.empty()
        if supplier in self._known:
            return self._known[supplier]
        x = np.concatenate([asked.quantities[supplier] for asked, _ in self._history])
        y = np.concatenate([answers.marginal_costs[supplier] for _, answers in self._history])
        grid = np.linspace(0, self._capacities[supplier], GRID)
        return fit_spline(x, y, grid, True, self._settings)

    def _maximise(self, newest: Answers) -> None:
        settings, model = self._settings, self._model
        costs = np.array(
            [reports[-1] if len(reports) else 0 for reports in newest.marginal_costs], float
        )
        for k, curve in self._known.items():
            costs[k] = np.interp(self._x[k], curve.quantities, curve.marginals)
        gradient = newest.revenue[-1] - costs
        self._velocity = settings.momentum * self._velocity + (1 - settings.momentum) * gradient
        x = np.clip(self._x + settings.learning_rate * self._velocity, 0, self._capacities)
        if settings.optimizer == "exact":
            best = optimum(model.supply, *model.ridges.index)[0]
        else:
            best = ascend(model, self._fitted_optimum, self._capacities[None], settings)[0]
        self._fitted_optimum = best
        self._x = np.minimum(x + settings.rapid_adjustment * (best - x), self._capacities)

    def _compared_by_ascent(self) -> MarketModel:
        model, best = self._model, self._fitted_optimum
        limits = self._capacities * (1 - np.eye(len(best)))
        without = ascend(model, best, limits, self._settings)
        revenues = model.revenue.total(np.vstack([best, without]))
        return replace(model, iterate=Iterate(self._x, best, without, revenues[0] - revenues[1:]))

    def _converged(self) -> bool:
        """x has stopped moving, and has met the fitted optimum."""
        if len(self._path) < 2 * _WINDOW:
            return False
        recent = np.mean(self._path[-_WINDOW:], axis=0)
        earlier = np.mean(self._path[-2 * _WINDOW : -_WINDOW], axis=0)
        gaps = np.abs(recent - earlier).sum(), np.abs(recent - self._fitted_optimum).sum()
        scale = max(recent.sum(), _LEAST_SCALE * self._path[0].sum())
        return bool(max(gaps) <= self._settings.convergence_tolerance * scale)
