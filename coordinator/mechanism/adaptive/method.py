"""Report-Interpolation-Maximization with monotone Bayesian fits and adaptive questions.

Each epoch asks where the last clearing says that answers matter (R), fits every curve from its own
reports alone (I), and clears the fitted market exactly (M). The awards are the last clearing's.
A supplier's reports enter its own curve only, and no payment is adjusted by the payee's reports.
"""

import numpy as np

from coordinator.mechanism.adaptive import design, intervals
from coordinator.mechanism.adaptive.costs import CostLearner, Standing
from coordinator.mechanism.adaptive.gradients import GradientLearner
from coordinator.mechanism.adaptive.revenue import Known, RevenueLearner, View
from coordinator.mechanism.basis import Basis, settle
from coordinator.mechanism.clearing import Clearing, clear
from coordinator.mechanism.method import Answers, Concern, KnownRevenue, Outcome, Problem, Questions
from shared.arrays import Floats, stream

_FALSE_ALARMS = 0.005  # chance per auction, for each test of the reports
_SETTLED = 0.02


class AdaptiveMethod:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._capacities = problem, problem.capacities.copy()
        self._costs = [
            CostLearner(float(capacity), stream(problem.seed, "design", name).random())
            for name, capacity in zip(problem.names, problem.capacities, strict=True)
        ]
        self._revenue: RevenueLearner
        if isinstance(problem.revenue, KnownRevenue):
            self._revenue = Known(problem.revenue)
        else:
            self._revenue = GradientLearner(len(self._costs), problem.seed)
        self.planned_epochs = int(np.clip(problem.max_reports // 9, 2, design.MAX_EPOCHS))
        growth = 1.6 if problem.tolerance else 1.0
        self._reports = design.schedule(problem.max_reports, self.planned_epochs, growth)
        asking = int(np.clip(problem.max_revenue_queries // 9, 2, self.planned_epochs))
        queries = design.schedule(problem.max_revenue_queries, asking, growth)
        self._queries = np.pad(queries, (0, self.planned_epochs - asking))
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
        return [
            Standing(
                quantity=float(last.quantities[k]),
                price=weight * price,
                prices_without=weight * np.where(sample == k, price, prices[sample]),
                slack=weight * view.slack,
                scale=float(sold.sum() / weight) if weight else 0.0,
            )
            for k, weight in enumerate(weights)
        ]

    def exclude(self, supplier: int) -> None:
        self._capacities[supplier] = self._costs[supplier].capacity = 0

    def tell(self, asked: Questions, answers: Answers) -> None:
        problem, epoch = self._problem, len(self._path) + 1
        careful = epoch == self.planned_epochs or problem.tolerance is not None
        for learner, x, y in zip(
            self._costs, asked.quantities, answers.marginal_costs, strict=True
        ):
            learner.tell(x, y, careful)
        self._revenue.tell(asked.points, answers.revenue, self._capacities, careful)
        curves = [learner.curve for learner in self._costs]
        demand, weights = self._revenue.demand, self._revenue.weights
        self._basis = Basis(curves, demand, weights, problem.quantity_step)
        self._path.append(clear(self._basis.supply, demand, weights))
        if problem.tolerance and epoch > 1:
            last = self._path[-1]
            widths = np.diff(
                intervals.interval(self._draw(last.quantities).payments, last.payments)
            )
            self._precise = bool(widths.sum() / 2 <= problem.tolerance * last.payments.sum())

    def estimate(self) -> tuple[Floats, Basis]:
        return self._path[-1].quantities, self._basis

    def outcome(self, intervals: bool = True) -> Outcome:
        awards = settle(self._basis)
        return self._assess(awards) if intervals else Outcome(self._basis, awards)

    def _assess(self, awards: Clearing) -> Outcome:
        draws, last = self._draw(awards.quantities), self._path[-1]
        # The draws are divisible markets; whole steps move their awards as they move ours.
        moved = np.clip(draws.quantities + awards.quantities - last.quantities, 0, self._capacities)
        quantities = intervals.interval(moved, awards.quantities)
        paid = np.maximum(draws.payments + awards.payments - last.payments, 0)
        payments = intervals.interval(paid, awards.payments)
        concerns = intervals.risks(draws, awards) + self._doubts()
        converged = self._precise if self._problem.tolerance else self._settled(payments)
        return Outcome(self._basis, awards, converged, concerns, quantities, payments)

    def _draw(self, awarded: Floats) -> intervals.Draws:
        seed, count = self._problem.seed, intervals.draw_count(len(self._costs))
        marginals = [
            learner.draw(count, stream(seed, "draws", name))
            for name, learner in zip(self._problem.names, self._costs, strict=True)
        ]
        supplies = intervals.drawn_supplies(self._basis.costs, marginals)
        revenues = self._revenue.draw(count, awarded, stream(seed, "revenue draws"))
        return intervals.clear_draws(supplies, revenues, awarded)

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
        return concerns + [Concern("revenue_not_single_index")] * (not self._revenue.single_index)
