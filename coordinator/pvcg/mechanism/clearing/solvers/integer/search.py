"""Solves the programme once with everybody, and once without each winner.

The solver's own figures are never trusted. Each solution is turned into a purchase, whose surplus
comes from the problem, and a search ends only when that meets the solver's bound.

Of purchases that tie, the award is the one that buys from the suppliers whose names sort first.
It has the least sum of each quantity times the square root of its supplier's place in that order.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import highspy
import numpy as np

from pvcg.mechanism.clearing.modes import Modes
from pvcg.mechanism.clearing.problem import Problem
from pvcg.mechanism.clearing.solution import Solution
from pvcg.mechanism.clearing.solvers import caps, convex, highs
from pvcg.mechanism.clearing.solvers.integer.builder import Row, matrix_of
from pvcg.mechanism.clearing.solvers.integer.formulation import Formulation
from pvcg.mechanism.clearing.solvers.integer.losses import Bound, Losses
from pvcg.mechanism.clearing.solvers.searching import Found, Progress, Work, solution_from, tie_at
from pvcg.mechanism.ridges import RidgeSum
from pvcg_shared.arrays import Bools, Floats, Ints
from pvcg_shared.errors import UnprovedError

_TIE = 1e-9  # of the worth and the costs
_TIE_IN_UNITS = 1e-4  # in the programme's money; far above the solver's tolerances
_MOST_UNITS = 1e6  # of that money in one cost; beyond this its last digits pass those tolerances
_OPTIONS: highs.Options = {
    "mip_abs_gap": _TIE_IN_UNITS / 100,
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
}
# A good purchase among the switches that lose little rules out most of the others.
_FIRST_LOSS, _FIRST_CORE = 30.0, 0.25  # in the programme's money; and of the last optimum's loss
_RELAXED_ROUNDS = 25  # of tangents, at most, before any integer is asked for
_HERE, _NEARBY = np.zeros(1), np.array([-4, -2, -1, -0.5, 0, 0.5, 1, 2, 4])
_DUST = 1e-9  # of the most that a quantity could be
_NUDGE = 100  # ties; in a linear programme, so small a preference moves only what is tied


def solve(problem: Problem, effort: int, on_progress: Progress) -> Solution:
    search = _ProgrammeSearch(problem, effort)
    return solution_from(problem, search.optimum(), search.optimum_without, on_progress)


def best_purchase(problem: Problem) -> Floats:
    """Raises UnprovedError unless it is the very best."""
    if (best := _ProgrammeSearch(problem, 1).any_optimum()).gap:
        raise UnprovedError("the search ran out of the work that it was allowed")
    return best.purchase


class _ProgrammeSearch:
    """One programme, which is solved again with each winner's columns held at zero."""

    def __init__(self, problem: Problem, effort: int) -> None:
        self._problem, self._effort = problem, effort
        self._tie, self._unit = _tie_and_unit(problem)
        self._form = form = Formulation(self._problem, self._unit)
        self._modes, self._objective = form.modes, form.builder.dense(form.objective)
        self._lower, self._upper = np.array(form.builder.lower), np.array(form.builder.upper, float)
        self._integers = np.flatnonzero(form.builder.is_integer)
        self._solver = highs.new_solver(_OPTIONS)
        self._solver.passModel(form.builder.programme(form.objective))
        self._losses = Losses(form, problem.owners) if form.is_exact and form.amounts else None
        self._bound: Bound | None = None
        self._start: Floats | None = None
        self._usual_loss = 0.0

    def any_optimum(self) -> Found:
        allowed = self._modes.allowed
        nothing = self._modes.purchase(np.zeros(self._problem.supply.count), allowed)
        return self._optimum(allowed, nothing)

    def optimum(self) -> Found:
        best = self.any_optimum()
        return best if best.gap else Found(self._polished(self._first_of_tied(best.purchase)))

    def optimum_without(self, supplier: int, award: Floats) -> Found:
        problem, allowed = self._problem, self._modes.without(supplier)
        is_own, others = problem.owners == supplier, problem.with_twins(award)
        if problem.twins and np.isfinite(problem.twins.prices[supplier]):
            is_own = np.zeros_like(is_own)  # its twin takes over
        start = self._modes.purchase(others * ~is_own, allowed)
        absent = np.array(self._form.columns_of(~allowed & self._modes.allowed), int)
        with self._for_now(), self._held(absent, np.zeros(len(absent))):
            return self._optimum(allowed, start)

    def _optimum(self, allowed: Bools, start: Floats) -> Found:
        work, best = Work(self._effort), start
        surplus = float(self._problem.surplus(best))
        ceiling = self._solve_relaxed(work)
        core = self._usual_loss * _FIRST_CORE or _FIRST_LOSS
        while ceiling - surplus > self._tie:
            # A purchase that loses more than the best one so far is of no use.
            core = min(core, self._loss_at(surplus))
            with self._within(core) as least_outside:
                columns, lowest, has_ended = highs.run(self._solver, work)
            ceiling = min(ceiling, -min(lowest, least_outside) * self._unit)
            if columns is None:
                break
            found = self._purchase(columns, allowed)
            if (its_surplus := self._surplus(found)) > surplus:
                best, surplus = found, its_surplus
            tangents = self._form.tangents_at(columns, self._tie / 4, _NEARBY)
            if not has_ended or not (tangents or lowest > least_outside):
                break
            self._add(tangents)
            core, self._start = self._loss_at(surplus), None if tangents else columns
        self._usual_loss, self._start = self._loss_at(surplus), None
        return Found(best, ceiling - surplus if ceiling - surplus > self._tie else 0.0)

    def _loss_at(self, surplus: float) -> float:
        """Return the most that a switch can lose in a purchase that is as good as this."""
        return (self._tie - surplus) / self._unit - self._bound.lowest if self._bound else np.inf

    @contextmanager
    def _within(self, core: float) -> Iterator[float]:
        """Hold off every switch that loses more. Yields the least cost of any solution with one."""
        off, least_outside = np.zeros(0, int), np.inf
        if self._bound:
            lowest, switches, losses = self._bound
            off, least_outside = (
                switches[losses > core],
                lowest + losses[losses > core].min(initial=np.inf),
            )
        with self._held(off, np.zeros(len(off))):
            if self._start is not None:
                highs.start_from(self._solver, self._start)
            yield least_outside

    def _solve_relaxed(self, work: Work) -> float:
        """Return the divisible optimum's surplus. It is cheap, and gives tangents or a bound."""
        ceiling, self._bound = np.inf, None
        with self._divisible():
            for _ in range(_RELAXED_ROUNDS):
                columns, lowest, has_ended = highs.run(self._solver, work)
                if columns is None or not has_ended:
                    break
                ceiling = -lowest * self._unit
                if self._losses:
                    duals = np.array(self._solver.getSolution().row_dual)
                    self._bound = self._losses.at(duals, self._upper)
                if not (tangents := self._form.tangents_at(columns, 100 * self._tie, _NEARBY)):
                    break
                self._add(tangents)
        return ceiling

    def _first_of_tied(self, best: Floats) -> Floats:
        """Minimise the preference among the purchases whose surplus ties with the best."""
        problem, work, builder = self._problem, Work(self._effort), self._form.builder
        weights = np.sqrt(problem.owners + 1.0 + np.arange(len(problem.owners)) * _DUST**0.5)
        if not (scale := float(weights @ problem.with_twins(best))):
            return best
        preference = builder.dense(self._form.weighted(weights / scale))
        target = self._surplus(best) - self._tie
        with self._for_now(), self._within(self._usual_loss):
            self._add([(self._form.objective, -np.inf, -target / self._unit)])
            while True:
                with self._minimising(preference / _DUST**0.5):
                    columns = highs.run(self._solver, work)[0]
                if columns is None:
                    return best
                if not (tangents := self._form.tangents_at(columns, self._tie / 4, _HERE)):
                    break
                self._add(tangents)
            # That solution has spent the whole tie on the preference. This finds the corner by it.
            nudged = self._objective + _NUDGE * _TIE_IN_UNITS * preference
            whole = self._integers, np.rint(columns[self._integers])
            with self._held(*whole), self._divisible(), self._minimising(nudged):
                columns = highs.run(self._solver, work)[0]
        found = best if columns is None else self._purchase(columns, self._modes.allowed)
        is_tied = self._surplus(found) >= target
        is_preferred = weights @ problem.with_twins(found) < scale * (1 - _DUST)
        return found if is_tied and is_preferred else best

    def _polished(self, best: Floats) -> Floats:
        """Clear the divisible part of one good again by its price, with all else as it is.

        Tangents find a smooth optimum only roughly. And tied blocks are then shared by size, as
        they are in any other market of one good.
        """
        problem, modes, orders = self._problem, self._modes, self._problem.orders
        if problem.step or problem.twins or (orders and orders.contents is not None):
            return best
        is_held = (problem.steps > 0) | ((best == 0) & bool(orders and orders.max_winners))
        choice = modes.choice_at(best, modes.allowed)
        supply = modes.supply(choice).up_to(np.where(is_held, best, np.inf))
        least = np.where(is_held, best, modes.least[choice])
        quantities = convex.optimum(supply, problem.ridges, problem.caps, least).quantities
        found = modes.purchase(np.clip(quantities, least, modes.most[choice]), modes.allowed)
        return found if self._surplus(found) >= self._surplus(best) - self._tie else best

    def _purchase(self, columns: Floats, allowed: Bools) -> Floats:
        modes, columns = self._modes, columns.copy()
        columns[self._integers] = np.rint(columns[self._integers])
        columns[np.abs(columns) < _DUST] = 0
        return modes.purchase(self._form.quantities_at(columns), allowed)

    def _surplus(self, purchase: Floats) -> float:
        """A purchase that the solver's rounding has left over a cap counts for nothing."""
        is_kept = caps.are_kept(self._problem.with_twins(purchase), self._problem.caps)
        return float(self._problem.surplus(purchase)) if is_kept else -np.inf

    def _add(self, rows: Sequence[Row]) -> None:
        if not rows:
            return
        matrix, (lower, upper) = matrix_of(rows, len(self._upper))
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        self._solver.addRows(len(rows), lower.tolist(), upper.tolist(), *entries)

    @contextmanager
    def _for_now(self) -> Iterator[None]:
        """Take out again any rows that are added meanwhile, since they would only slow the rest."""
        kept = self._solver.getNumRow()
        yield
        added = np.arange(kept, self._solver.getNumRow(), dtype=np.int32)
        self._solver.deleteRows(len(added), added)

    @contextmanager
    def _held(self, columns: Ints, values: Floats) -> Iterator[None]:
        def bound(lower: Floats, upper: Floats) -> None:
            places, self._lower[columns], self._upper[columns] = columns.tolist(), lower, upper
            self._solver.changeColsBounds(len(places), places, lower.tolist(), upper.tolist())

        before = self._lower[columns], self._upper[columns]
        bound(values, values)
        yield
        bound(*before)

    @contextmanager
    def _divisible(self) -> Iterator[None]:
        def make(kind: highspy.HighsVarType) -> None:
            kinds = np.full(len(self._integers), kind.value, np.uint8)
            self._solver.changeColsIntegrality(len(kinds), self._integers, kinds)

        make(highspy.HighsVarType.kContinuous)
        yield
        make(highspy.HighsVarType.kInteger)

    @contextmanager
    def _minimising(self, objective: Floats) -> Iterator[None]:
        every = np.arange(len(objective))
        self._solver.changeColsCost(len(every), every, objective.tolist())
        yield
        self._solver.changeColsCost(len(every), every, self._objective.tolist())


def _tie_and_unit(problem: Problem) -> tuple[float, float]:
    """Judge the market's size by all that could be worth buying, scaled down to fit the caps."""
    modes = Modes(problem)
    most = caps.trimmed(modes.best(modes.worth_buying, modes.allowed), problem.caps)
    unpaid = modes.profits(np.zeros(len(most)), modes.curves.up_to(modes.worth_buying))
    worth = RidgeSum(problem.ridges.ridges).total(most)
    paid_to_sell = modes.best(unpaid, modes.allowed)
    tie = tie_at(_TIE, float(worth), -paid_to_sell)
    return tie, max(tie / _TIE_IN_UNITS, float(paid_to_sell.max()) / _MOST_UNITS)
