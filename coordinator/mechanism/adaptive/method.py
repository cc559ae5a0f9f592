"""Report-Interpolation-Maximization with monotone Bayesian fits and adaptive questions.

Each epoch asks where the last clearing says that answers matter (R), fits every curve from its own
reports alone (I), and clears the fitted market exactly (M). The awards are the last clearing's.
A supplier's reports enter its own curve only, and no payment is adjusted by the payee's reports.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from coordinator.mechanism.adaptive import design, intervals, surface
from coordinator.mechanism.adaptive.costs import CostLearner, Standing
from coordinator.mechanism.adaptive.gradients import GradientLearner
from coordinator.mechanism.adaptive.revenue import RevenueLearner, View
from coordinator.mechanism.adaptive.values import ValueLearner
from coordinator.mechanism.basis import Basis, settle
from coordinator.mechanism.clearing import Clearing, clear
from coordinator.mechanism.method import Answers, Concern, KnownRevenue, Outcome, Problem, Questions
from coordinator.mechanism.whole_units import round_to_steps
from shared.arrays import Floats, Ints, stream

_FALSE_ALARMS = 0.005  # chance per auction, for each test of the reports
_SETTLED = 0.02
_MOST_EPOCHS = 12


class AdaptiveMethod:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._capacities = problem, problem.capacities.copy()
        self._costs = [
            CostLearner(float(capacity), stream(problem.seed, "design", name).random())
            for name, capacity in zip(problem.names, problem.capacities, strict=True)
        ]
        self._revenue = _first_learner(problem)
        self._reports, self._queries = _budgets(problem)
        self.planned_epochs = int(np.count_nonzero(self._reports))
        self._path: list[Clearing] = []
        self._precise = False

    def ask(self) -> Questions | None:
        epoch = len(self._path)
        if epoch == self.planned_epochs or self._precise:
            return None
        view = self._view() if epoch else None
        standings = self._standings(view) if view else [None] * len(self._costs)
        quantities = [
            learner.ask(epoch, int(self._reports[epoch]), standing)
            for learner, standing in zip(self._costs, standings, strict=True)
        ]
        points = self._revenue.ask(epoch, int(self._queries[epoch]), self._capacities, view)
        if self._problem.revenue == "values" and (step := self._problem.quantity_step):
            points = round_to_steps(points, self._capacities, step)
        return Questions(quantities, points)

    def _view(self) -> View:
        last = self._path[-1]
        moved = last.price - self._path[-2].price if len(self._path) > 1 else 0.1 * last.price
        return View(last, float(np.nan_to_num(abs(moved), posinf=0)))

    def _standings(self, view: View) -> list[Standing]:
        last, weights = view.clearing, self._revenue.weights
        sold = weights * last.quantities
        # A sample of the leave-one-out prices, the large sellers' more often.
        order = np.argsort(last.prices_without, kind="stable")
        marks = np.searchsorted(np.cumsum(sold[order]), sold.sum() * np.linspace(0.04, 0.99, 8))
        sample = order[np.minimum(marks, len(order) - 1)]
        prices, price = np.minimum(last.prices_without, 1e60), min(last.price, 1e60)
        rivals = self._revenue.without

        def prices_without(k: int) -> Floats:
            if rivals is None:
                return np.asarray(weights[k] * np.where(sample == k, price, prices[sample]))
            curve = self._basis.costs[k]
            return np.interp(rivals[:, k], curve.quantities, curve.marginals)

        return [
            Standing(
                quantity=float(last.quantities[k]),
                price=weight * price,
                prices_without=prices_without(k),
                slack=weight * view.slack,
                scale=float(sold.sum() / weight) if weight else 0.0,
            )
            for k, weight in enumerate(weights)
        ]

    def exclude(self, supplier: int) -> None:
        self._capacities[supplier] = self._costs[supplier].capacity = 0

    def tell(self, asked: Questions, answers: Answers) -> None:
        problem, epoch = self._problem, len(self._path) + 1
        careful = not self._reports[epoch:].any() or problem.tolerance is not None
        told = zip(asked.quantities, answers.marginal_costs, self._due(epoch), strict=True)
        for learner, (x, y, refit) in zip(self._costs, told, strict=True):
            learner.tell(x, y, careful, refit)
        self._revenue.tell(asked.points, answers.revenue, self._capacities, careful)
        last = self._clear()
        if not (self._revenue.single_index or isinstance(self._revenue, surface.SurfaceLearner)):
            self._leave_single_index(epoch, last.quantities)
            last = self._clear()
        self._path.append(last)
        may_stop = self._revenue.single_index or epoch == self.planned_epochs
        if problem.tolerance and epoch > 1 and may_stop:
            widths = np.diff(
                intervals.interval(self._draw(last.quantities).payments, last.payments)
            )
            self._precise = bool(widths.sum() / 2 <= problem.tolerance * last.payments.sum())

    def _due(self, epoch: int) -> list[bool]:
        """A curve that is clear of every price decides nothing yet, and can wait for its refit."""
        if epoch in (1, 3) or not self._revenue.single_index:
            return [True] * len(self._costs)
        last, slack = self._view()
        low, high = last.price - slack, min(last.prices_without.max(), 1e60) + slack
        pairs = zip(self._costs, self._revenue.weights, strict=True)
        return [bool(c.capacity) and c.may_meet(w * low, w * high) for c, w in pairs]

    def _clear(self) -> Clearing:
        """The fitted market as if it were divisible."""
        curves = [learner.curve for learner in self._costs]
        self._basis = self._revenue.basis(curves, self._problem.quantity_step)
        return settle(replace(self._basis, step=None))

    def _leave_single_index(self, epoch: int, start: Floats) -> None:
        if left := int(self._queries[epoch:].sum()):
            wanted = min(epoch + surface.EPOCHS, _MOST_EPOCHS) if left >= 30 else 0
            self.planned_epochs = max(self.planned_epochs, wanted)
        epochs, seed = self.planned_epochs - epoch, self._problem.seed
        self._revenue = surface.SurfaceLearner(self._revenue, start, left, epochs, seed)

    def estimate(self) -> tuple[Floats, Basis]:
        return self._path[-1].quantities, self._basis

    def outcome(self, intervals: bool = True) -> Outcome:
        awards = settle(self._basis)
        return self._assess(awards) if intervals else Outcome(self._basis, awards)

    def _assess(self, awards: Clearing) -> Outcome:
        draws, basis = self._draw(awards.quantities), self._basis
        # The draws are divisible single-index markets; any other rule moves them as it moves ours.
        last = clear(basis.supply, basis.demand, basis.weights)
        moved = np.clip(draws.quantities + awards.quantities - last.quantities, 0, self._capacities)
        quantities = intervals.interval(moved, awards.quantities)
        shift = awards.payments - last.payments if self._revenue.lost_sd is None else 0
        payments = intervals.interval(np.maximum(draws.payments + shift, 0), awards.payments)
        payments = intervals.allow_for_bias(payments, draws.payments + shift, awards.payments)
        converged = self._precise if self._problem.tolerance else self._settled(payments)
        if self._unmeasured:
            payments = intervals.without_single_index(payments, basis, awards)
        concerns = intervals.risks(draws, awards) + self._doubts()
        return Outcome(self._basis, awards, converged, concerns, quantities, payments)

    def _draw(self, awarded: Floats) -> intervals.Draws:
        seed, count = self._problem.seed, intervals.draw_count(len(self._costs))
        marginals = [
            learner.draw(count, stream(seed, "draws", name))
            for name, learner in zip(self._problem.names, self._costs, strict=True)
        ]
        supplies = partial(intervals.drawn_supplies, self._basis.costs, marginals)
        revenues = self._revenue.draw(count, awarded, stream(seed, "revenue draws"))
        draws = intervals.clear_draws(supplies(), revenues, awarded)
        if self._revenue.lost_sd is None:
            return draws
        errors = self._revenue.lost_sd * stream(seed, "measured").standard_normal(draws.costs.shape)
        return intervals.as_measured(draws, supplies(), self._basis, errors)

    def _settled(self, payments: Floats) -> bool:
        """The last epoch moved the payments no further than their intervals allow."""
        last, before = self._path[-1].payments, self._path[-2].payments
        allowed = max(np.diff(payments).sum(), _SETTLED * last.sum())
        return bool(np.abs(last - before).sum() <= allowed)

    def _doubts(self) -> list[Concern]:
        active = [k for k, learner in enumerate(self._costs) if learner.capacity]
        level = _FALSE_ALARMS / max(len(active), 1)
        falling = [k for k in active if self._costs[k].falling() < level]
        drifting = [k for k in active if self._costs[k].drifting() < level]
        concerns = [Concern("reports_not_monotone", falling), Concern("reports_drift", drifting)]
        concerns = [concern for concern in concerns if concern.suppliers]
        return concerns + [Concern("revenue_not_single_index")] * self._unmeasured

    @property
    def _unmeasured(self) -> bool:
        return not self._revenue.single_index and self._revenue.lost_sd is None


def _first_learner(problem: Problem) -> RevenueLearner:
    if isinstance(problem.revenue, KnownRevenue):
        return RevenueLearner(*problem.revenue)
    learner = ValueLearner if problem.revenue == "values" else GradientLearner
    return learner(len(problem.names), problem.seed)


def _budgets(problem: Problem) -> tuple[Ints, Ints]:
    """Reports for each supplier, and revenue queries, by epoch."""
    epochs = int(np.clip(problem.max_reports // 9, 2, design.MAX_EPOCHS))
    growth = 1.6 if problem.tolerance else 1.0
    reports = design.schedule(problem.max_reports, epochs, growth)
    count, budget, values = (
        len(problem.names),
        problem.max_revenue_queries,
        problem.revenue == "values",
    )
    if budget > surface.queries_to_measure(count, values):
        growth = max(growth, 1.4)  # keeps most of them, should the payments need measuring
    asking = int(np.clip(budget // (2 * count + 5 if values else 9), 1 if values else 2, epochs))
    queries = design.schedule(budget, asking, growth)
    return np.pad(reports, (0, _MOST_EPOCHS - epochs)), np.pad(queries, (0, _MOST_EPOCHS - asking))
