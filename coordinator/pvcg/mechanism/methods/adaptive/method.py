"""Report-Interpolation-Maximization with monotone Bayesian fits and adaptive questions.

Each epoch asks where the last clearing says that answers matter (R), fits every curve from its own
reports alone (I), and clears the fitted market exactly (M). The awards are the last clearing's.
A supplier's reports enter its own curve only, and no payment is adjusted by the payee's reports.

Revenue is learnt as a single index until its answers show that it is none, and from then on as a
sum of ridges. Either way one model gives both the quantities and the payments.
"""

from dataclasses import replace

import numpy as np

from pvcg.mechanism.clearing.market_model import (
    MarketModel,
    clear,
    optimum_without,
    sketch,
    solved,
)
from pvcg.mechanism.clearing.solution import Awards
from pvcg.mechanism.clearing.solvers.single_index import Clearing
from pvcg.mechanism.clearing.solvers.sums.clearing import SumClearing
from pvcg.mechanism.clearing.solvers.surfaces import clearing as surfaces
from pvcg.mechanism.clearing.solvers.whole_units import round_to_steps
from pvcg.mechanism.concerns import Concern
from pvcg.mechanism.costs.learner import Standing
from pvcg.mechanism.methods.adaptive import intervals, sum_intervals
from pvcg.mechanism.methods.adaptive.budgets import Budgets
from pvcg.mechanism.methods.adaptive.cost_curves import CostCurves
from pvcg.mechanism.methods.adaptive.supplier_prices import standings
from pvcg.mechanism.methods.protocol import Answers, Brief, Outcome, Questions
from pvcg.mechanism.ridges import RidgeSum
from pvcg.mechanism.surface import Surface
from pvcg.mechanism.worth.index.gradients import GradientLearner
from pvcg.mechanism.worth.index.learner import IndexLearner, View
from pvcg.mechanism.worth.index.values import ValueLearner
from pvcg.mechanism.worth.ridge_sums.learner import KnownSum, SumLearner
from pvcg.mechanism.worth.ridge_sums.selection import can_learn
from pvcg_shared.arrays import Floats, stream

_FIRST_SLACK = 0.1  # the share by which the price may move, before there are two to compare
_SETTLED = 0.02  # a last move of this share of the payments counts as none
_NO_MODEL_FITS = ("revenue_not_concave", "revenue_not_single_index")
_MOSTLY_NOISE = 0.5  # intervals that reach this share of the payments to either side


class AdaptiveMethod:
    def __init__(self, brief: Brief) -> None:
        self._brief, self._capacities = brief, brief.capacities.copy()
        self._costs = CostCurves(brief)
        self._revenue = _first_learner(brief)
        self._budgets = Budgets(brief)
        self._path: list[Clearing] = []
        self._known_standings: list[Standing] | None = None
        self._precise = False

    @property
    def planned_epochs(self) -> int:
        return self._budgets.epochs

    def ask(self) -> Questions | None:
        epoch = len(self._path)
        if epoch >= self.planned_epochs or self._precise:
            return None
        view = self._view() if epoch else None
        places = self._standings() if epoch else None
        quantities = self._costs.ask(epoch, int(self._budgets.reports[epoch]), places)
        points = self._revenue.ask(epoch, int(self._budgets.queries[epoch]), self._capacities, view)
        if self._brief.revenue != "gradients" and (step := self._brief.market.step):
            points = round_to_steps(points, self._capacities, step)
        return Questions(quantities, points)

    def _view(self) -> View:
        last = self._path[-1]
        moved = _FIRST_SLACK * last.price
        if len(self._path) > 1 and type(self._path[-2]) is type(last):
            moved = last.price - self._path[-2].price
        return View(last, float(np.nan_to_num(abs(moved), posinf=0)))

    def _standings(self) -> list[Standing]:
        if self._known_standings is None:
            self._known_standings = standings(self._view(), self._model)
        return self._known_standings

    def exclude(self, supplier: int) -> None:
        self._capacities[supplier] = 0
        self._costs.exclude(supplier)

    def tell(self, asked: Questions, answers: Answers) -> None:
        brief, epoch = self._brief, len(self._path) + 1
        reports = max(map(len, asked.quantities), default=0)
        self._budgets.follow(epoch - 1, reports, len(asked.points) + answers.failed_trials)
        careful = not self._budgets.reports[epoch:].any() or brief.tolerance is not None
        is_full = not self._path or isinstance(self._path[-1], SumClearing)
        places = None if is_full else self._standings()
        self._costs.tell(asked.quantities, answers.marginal_costs, careful, places)
        self._learn_revenue(epoch, asked.points, answers.revenue, careful)
        model = replace(brief.market, costs=self._costs.curves, revenue=self._revenue.revenue)
        self._model = model
        last = sketch(model, self._path[-1].quantities if self._path else None)
        self._path.append(last)
        self._known_standings = None
        if brief.tolerance and epoch > 1:
            drawn = self._draw(last, last.quantities).payments
            widths = np.diff(intervals.interval(drawn, last.payments))
            allowed = brief.tolerance * np.abs(last.payments).sum()
            self._precise = bool(widths.sum() / 2 <= allowed)

    def _learn_revenue(self, epoch: int, points: Floats, answers: Floats, careful: bool) -> None:
        brief, learner = self._brief, self._revenue
        last_answers = not self._budgets.queries[epoch:].any()
        awards = self._path[-1].quantities if self._path else np.zeros(len(self._capacities))
        if isinstance(learner, KnownSum):
            learner.tell(points, answers, awards, last_answers)
            return
        learner.tell(points, answers, self._capacities, careful)
        if not learner.single_index and can_learn(len(brief.names)):
            self._revenue = _sum_learner(brief)
            self._revenue.tell(learner.points, learner.answers, awards, last_answers)
            self._budgets.replan_for_sum(epoch)

    def estimate(self) -> tuple[Floats, MarketModel]:
        return self._path[-1].quantities, self._model

    def outcome(self, intervals: bool = True, effort: int = 1) -> Outcome:
        awards = clear(model := solved(self._model, effort))
        if not intervals:
            return Outcome(model, awards)
        if self._costs.are_known and isinstance(self._brief.revenue, RidgeSum):
            return _beyond_doubt(model, awards)
        return self._assess(model, awards)

    def _assess(self, model: MarketModel, awards: Awards) -> Outcome:
        relaxed = self._path[-1]
        if isinstance(model.revenue, Surface):  # the sketch may stand on other peaks than the award
            without = np.array([optimum_without(model, k) for k in range(len(model.costs))])
            relaxed = surfaces.priced_at(model.relaxed_problem(), awards.quantities, without)
        draws = self._draw(relaxed, awards.quantities)
        relaxed = replace(
            relaxed, payments=model.within_price_cap(relaxed.quantities, relaxed.payments)
        )
        if lots := self._model.lots:
            rng = stream(self._brief.seed, "lots")
            moved, paid = intervals.in_lots(draws, lots, relaxed, awards, rng)
        else:  # the draws are divisible markets; whole steps move them as they move ours
            moved = draws.quantities + awards.quantities - relaxed.quantities
            paid = draws.payments + awards.payments - relaxed.payments
        quantities = intervals.interval(np.clip(moved, 0, self._capacities), awards.quantities)
        least = -np.inf if model.max_total else 0
        payments = intervals.interval(np.maximum(paid, least), awards.payments)
        if not isinstance(self._revenue, KnownSum):  # a sum has no merit order to smear
            payments = intervals.allow_for_bias(payments, paid, awards.payments)
        settled = self._precise if self._brief.tolerance else self._settled(payments)
        misfits = self._revenue_misfits()
        fits = not any(concern.code in _NO_MODEL_FITS for concern in misfits)
        converged = settled and fits and not _mostly_noise(payments, awards)
        concerns = intervals.risks(draws, awards) + self._costs.concerns() + misfits
        return Outcome(model, awards, converged, concerns, quantities, payments)

    def _draw(self, last: Clearing, awarded: Floats) -> intervals.Draws:
        draws = self._draw_uncapped(last, awarded)
        return replace(
            draws, payments=self._model.within_price_cap(draws.quantities, draws.payments)
        )

    def _draw_uncapped(self, last: Clearing, awarded: Floats) -> intervals.Draws:
        seed, learner = self._brief.seed, self._revenue
        is_large = len(self._capacities) > intervals.LARGE
        count = intervals.DRAWS_IF_LARGE if is_large else intervals.DRAWS
        count = sum_intervals.COUNT if isinstance(learner, KnownSum) else count
        supplies = self._costs.draw(count, self._standings() if is_large else None)
        rng = stream(seed, "revenue draws")
        if isinstance(learner, KnownSum):
            assert isinstance(last, SumClearing)
            return sum_intervals.clear_draws(self._model, supplies, learner, last, awarded, rng)
        markets = list(zip(supplies, learner.draw(count, awarded, rng), strict=True))
        if isinstance(last, SumClearing):
            return sum_intervals.clear_capped_draws(self._model, markets, last, awarded)
        # With lots, if only empty ones, each draw is cleared by its convex envelope.
        model = (
            self._model
            if self._model.is_convex
            else replace(self._model, lots=self._model.all_lots)
        )
        return intervals.clear_draws(
            replace(model, discounts=False), markets, awarded, self._brief.spread
        )

    def _settled(self, payments: Floats) -> bool:
        """The last epoch moved the payments no further than their intervals allow."""
        if type(self._path[-1]) is not type(self._path[-2]):
            return True  # the move was from one kind of model to another, and the intervals tell
        last, before = self._path[-1].payments, self._path[-2].payments
        allowed = max(np.diff(payments).sum(), _SETTLED * np.abs(last).sum())
        return bool(np.abs(last - before).sum() <= allowed)

    def _revenue_misfits(self) -> list[Concern]:
        if isinstance(self._revenue, KnownSum):
            return self._revenue.concerns()
        dropped = [Concern("reports_dropped")] * self._revenue.dropped_much
        return dropped + [Concern("revenue_not_single_index")] * (not self._revenue.single_index)


def _beyond_doubt(model: MarketModel, awards: Awards) -> Outcome:
    """Nothing was fitted, so each interval is a point."""
    quantities, payments = (np.column_stack([x, x]) for x in (awards.quantities, awards.payments))
    return Outcome(model, awards, quantity_intervals=quantities, payment_intervals=payments)


def _mostly_noise(intervals: Floats, awards: Awards) -> bool:
    return bool(np.diff(intervals).sum() / 2 > _MOSTLY_NOISE * np.abs(awards.payments).sum())


def _first_learner(brief: Brief) -> IndexLearner | KnownSum:
    revenue = brief.revenue
    if isinstance(revenue, Surface):
        return KnownSum(revenue)
    if isinstance(revenue, RidgeSum):
        is_index = revenue.is_single and revenue.harm is None
        return IndexLearner(*revenue.index) if is_index else KnownSum(revenue)
    if revenue == "parts":
        return _sum_learner(brief)
    learner = ValueLearner if revenue == "values" else GradientLearner
    return learner(len(brief.names), brief.seed)


def _sum_learner(brief: Brief) -> SumLearner:
    return SumLearner(len(brief.names), brief.revenue == "gradients", brief.seed)
