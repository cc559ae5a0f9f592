"""Report-Interpolation-Maximization with monotone Bayesian fits and adaptive questions.

Each epoch asks where the last clearing says that answers matter (R), fits every curve from its own
reports alone (I), and clears the fitted market exactly (M). The awards are the last clearing's.
A supplier's reports enter its own curve only, and no payment is adjusted by the payee's reports.

Revenue is learnt as a single index until its answers show that it is none, and from then on as a
sum of ridges. Either way one concave model gives both the quantities and the payments.
"""

import numpy as np

from pvcg.mechanism import convex
from pvcg.mechanism.adaptive import intervals
from pvcg.mechanism.adaptive.budgets import Budgets
from pvcg.mechanism.adaptive.costs import CostLearner, KnownCost
from pvcg.mechanism.adaptive.gradients import GradientLearner
from pvcg.mechanism.adaptive.revenue import IndexLearner, View
from pvcg.mechanism.adaptive.standings import HIGHEST_PRICE, standings
from pvcg.mechanism.adaptive.sums import draws as sum_draws
from pvcg.mechanism.adaptive.sums.learner import KnownSum, SumLearner
from pvcg.mechanism.adaptive.sums.selection import can_learn
from pvcg.mechanism.adaptive.values import ValueLearner
from pvcg.mechanism.clearing import Clearing
from pvcg.mechanism.market_model import MarketModel, settle
from pvcg.mechanism.method import Answers, Concern, Outcome, Problem, Questions
from pvcg.mechanism.ridges import RidgeSum
from pvcg.mechanism.sums.clearing import SumClearing
from pvcg.mechanism.whole_units import round_to_steps
from pvcg_shared.arrays import Floats, stream

_FALSE_ALARMS = 0.005  # chance per auction, for each test of the reports
_FIRST_SLACK = 0.1  # the share by which the price may move, before there are two to compare
_FULL_REFITS = (
    1,
    3,
)  # epochs after which every curve is fitted, lest an early fit hide it for good
_SETTLED = 0.02  # a last move of this share of the payments counts as none
_NO_MODEL_FITS = ("revenue_not_concave", "revenue_not_single_index")
_MOSTLY_NOISE = 0.5  # intervals that reach this share of the payments to either side


class AdaptiveMethod:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._capacities = problem, problem.capacities.copy()
        self._costs = [_cost_learner(problem, k) for k in range(len(problem.names))]
        self._revenue = _first_learner(problem)
        self._budgets = Budgets(problem)
        self._path: list[Clearing] = []
        self._precise = False

    @property
    def planned_epochs(self) -> int:
        return self._budgets.epochs

    def ask(self) -> Questions | None:
        epoch = len(self._path)
        if epoch >= self.planned_epochs or self._precise:
            return None
        view = self._view() if epoch else None
        places = standings(view, self._model.revenue) if view else [None] * len(self._costs)
        quantities = [
            learner.ask(epoch, int(self._budgets.reports[epoch]), standing)
            for learner, standing in zip(self._costs, places, strict=True)
        ]
        points = self._revenue.ask(epoch, int(self._budgets.queries[epoch]), self._capacities, view)
        if self._problem.revenue != "gradients" and (step := self._problem.quantity_step):
            points = round_to_steps(points, self._capacities, step)
        return Questions(quantities, points)

    def _view(self) -> View:
        last = self._path[-1]
        moved = _FIRST_SLACK * last.price
        if len(self._path) > 1 and type(self._path[-2]) is type(last):
            moved = last.price - self._path[-2].price
        return View(last, float(np.nan_to_num(abs(moved), posinf=0)))

    def exclude(self, supplier: int) -> None:
        self._capacities[supplier] = self._costs[supplier].capacity = 0

    def tell(self, asked: Questions, answers: Answers) -> None:
        problem, epoch = self._problem, len(self._path) + 1
        reports = max(map(len, asked.quantities), default=0)
        self._budgets.follow(epoch - 1, reports, len(asked.points) + answers.failed_trials)
        careful = not self._budgets.reports[epoch:].any() or problem.tolerance is not None
        told = zip(asked.quantities, answers.marginal_costs, self._due(epoch), strict=True)
        for learner, (x, y, refit) in zip(self._costs, told, strict=True):
            learner.tell(x, y, careful, refit)
        self._learn_revenue(epoch, asked.points, answers.revenue, careful)
        curves = [learner.curve for learner in self._costs]
        if isinstance(self._revenue, KnownSum):
            self._revenue.update(curves)
        self._model = model = MarketModel(
            curves,
            self._revenue.revenue,
            problem.quantity_step,
            max_total=problem.max_total,
            lots=problem.lots,
        )
        last = convex.clear(model.relaxed(), model.revenue, model.max_total)
        self._path.append(last)
        if problem.tolerance and epoch > 1:
            drawn = self._draw(last.quantities).payments
            widths = np.diff(intervals.interval(drawn, last.payments))
            allowed = problem.tolerance * np.abs(last.payments).sum()
            self._precise = bool(widths.sum() / 2 <= allowed)

    def _learn_revenue(self, epoch: int, points: Floats, answers: Floats, careful: bool) -> None:
        problem, learner = self._problem, self._revenue
        last_answers = not self._budgets.queries[epoch:].any()
        awards = self._path[-1].quantities if self._path else np.zeros(len(self._costs))
        if isinstance(learner, KnownSum):
            learner.tell(points, answers, awards, last_answers)
            return
        learner.tell(points, answers, self._capacities, careful)
        if not learner.single_index and can_learn(len(problem.names)):
            self._revenue = _sum_learner(problem)
            self._revenue.tell(learner.points, learner.answers, awards, last_answers)
            self._budgets.replan_for_sum(epoch)

    def _due(self, epoch: int) -> list[bool]:
        """A curve that is clear of every price decides nothing yet, and can wait for its refit."""
        on_index = self._path and not isinstance(self._path[-1], SumClearing)
        if epoch in _FULL_REFITS or not on_index:
            return [True] * len(self._costs)
        last, slack = self._view()
        low, high = last.price - slack, min(last.prices_without.max(), HIGHEST_PRICE) + slack
        pairs = zip(self._costs, self._model.revenue.index.weights, strict=True)
        return [bool(c.capacity) and c.may_meet(w * low, w * high) for c, w in pairs]

    def estimate(self) -> tuple[Floats, MarketModel]:
        return self._path[-1].quantities, self._model

    def outcome(self, intervals: bool = True) -> Outcome:
        is_relaxed = self._model.step or self._model.lots
        awards = settle(self._model) if is_relaxed else self._path[-1]
        return self._assess(awards) if intervals else Outcome(self._model, awards)

    def _assess(self, awards: Clearing) -> Outcome:
        draws, relaxed = self._draw(awards.quantities), self._path[-1]
        if lots := self._model.lots:
            rng = stream(self._problem.seed, "lots")
            moved, paid = intervals.in_lots(draws, lots, relaxed, awards, rng)
        else:  # the draws are divisible markets; whole steps move them as they move ours
            moved = draws.quantities + awards.quantities - relaxed.quantities
            paid = draws.payments + awards.payments - relaxed.payments
        quantities = intervals.interval(np.clip(moved, 0, self._capacities), awards.quantities)
        least = 0 if self._model.max_total is None else -np.inf
        payments = intervals.interval(np.maximum(paid, least), awards.payments)
        payments = intervals.allow_for_bias(payments, paid, awards.payments)
        settled = self._precise if self._problem.tolerance else self._settled(payments)
        misfits = self._revenue_misfits()
        fits = not any(concern.code in _NO_MODEL_FITS for concern in misfits)
        converged = settled and fits and not _mostly_noise(payments, awards)
        concerns = intervals.risks(draws, awards) + self._doubts() + misfits
        return Outcome(self._model, awards, converged, concerns, quantities, payments)

    def _draw(self, awarded: Floats) -> intervals.Draws:
        seed, learner, last = self._problem.seed, self._revenue, self._path[-1]
        count = intervals.draw_count(len(self._costs))
        count = sum_draws.COUNT if isinstance(learner, KnownSum) else count
        marginals = [
            cost.draw(count, stream(seed, "draws", name))
            for name, cost in zip(self._problem.names, self._costs, strict=True)
        ]
        supplies = intervals.drawn_supplies(self._model.costs, marginals)
        rng = stream(seed, "revenue draws")
        if isinstance(learner, KnownSum):
            assert isinstance(last, SumClearing)
            return sum_draws.clear_draws(self._model, supplies, learner, last, awarded, rng)
        return intervals.clear_draws(
            self._model, supplies, learner.draw(count, awarded, rng), awarded
        )

    def _settled(self, payments: Floats) -> bool:
        """The last epoch moved the payments no further than their intervals allow."""
        last, before = self._path[-1].payments, self._path[-2].payments
        allowed = max(np.diff(payments).sum(), _SETTLED * np.abs(last).sum())
        return bool(np.abs(last - before).sum() <= allowed)

    def _doubts(self) -> list[Concern]:
        active = [k for k, learner in enumerate(self._costs) if learner.capacity]
        level = _FALSE_ALARMS / max(len(active), 1)
        falling = [k for k in active if self._costs[k].falling() < level]
        drifting = [k for k in active if self._costs[k].drifting() < level]
        concerns = [Concern("reports_not_monotone", falling), Concern("reports_drift", drifting)]
        return [concern for concern in concerns if concern.suppliers]

    def _revenue_misfits(self) -> list[Concern]:
        if isinstance(self._revenue, KnownSum):
            return self._revenue.concerns()
        return [] if self._revenue.single_index else [Concern("revenue_not_single_index")]


def _mostly_noise(intervals: Floats, awards: Clearing) -> bool:
    return bool(np.diff(intervals).sum() / 2 > _MOSTLY_NOISE * np.abs(awards.payments).sum())


def _cost_learner(problem: Problem, supplier: int) -> CostLearner | KnownCost:
    capacity = float(problem.capacities[supplier])
    if supplier in problem.known_costs:
        return KnownCost(problem.known_costs[supplier].up_to(capacity))
    start = stream(problem.seed, "design", problem.names[supplier]).random()
    return CostLearner(capacity, start, bool(problem.lots and problem.lots.bound[supplier]))


def _first_learner(problem: Problem) -> IndexLearner | KnownSum:
    revenue = problem.revenue
    if isinstance(revenue, RidgeSum):
        return IndexLearner(*revenue.index) if revenue.is_single else KnownSum(revenue)
    if revenue == "parts":
        return _sum_learner(problem)
    learner = ValueLearner if revenue == "values" else GradientLearner
    return learner(len(problem.names), problem.seed)


def _sum_learner(problem: Problem) -> SumLearner:
    return SumLearner(len(problem.names), problem.revenue == "gradients", problem.seed)
