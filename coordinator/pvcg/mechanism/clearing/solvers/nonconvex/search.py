"""Finds the best choice of modes, by Benders' decomposition (Geoffrion, 1972).

The convex envelope gives a first cut. The cuts propose a choice, clearing that choice adds a cut,
and the search ends when no choice can beat the best.

Whole steps can only lose surplus, so the cuts still hold. A choice that passes them is then cleared
exactly in whole steps, and is not proposed again.

Where a table over the totals is small, `totals` gives the same optima with no search.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pvcg.mechanism.clearing.lots import envelope
from pvcg.mechanism.clearing.modes import Modes
from pvcg.mechanism.clearing.problem import Problem
from pvcg.mechanism.clearing.solution import Solution
from pvcg.mechanism.clearing.solvers import caps, convex
from pvcg.mechanism.clearing.solvers.nonconvex.cuts import Cut, Cuts
from pvcg.mechanism.clearing.solvers.nonconvex.totals import Totals
from pvcg.mechanism.clearing.solvers.searching import (
    Found,
    OutOfWork,
    Progress,
    Work,
    solution_from,
    tie_at,
)
from pvcg.mechanism.clearing.solvers.whole_units import (
    in_steps,
    nearest_totals,
    round_down,
    round_up,
)
from pvcg.mechanism.clearing.twins import with_twins
from pvcg.mechanism.curves import DUST, Supply
from pvcg_shared.arrays import Bools, Floats, Ints

# Surpluses this near, in shares of revenue and costs, are a tie. A sum is cleared less finely.
_TIE_OF_INDEX, _TIE_OF_SUM = 1e-11, 1e-8
_FIRST_CORE, _CORE_GROWTH = 12, 3  # a good choice among a few modes rules out most of the others


class _Chosen(NamedTuple):
    choice: Ints
    quantities: Floats
    surplus: float


def solve(problem: Problem, effort: int, on_progress: Progress) -> Solution:
    search = _ChoiceSearch(problem, effort)
    return solution_from(problem, search.optimum(), search.optimum_without, on_progress)


class _ChoiceSearch:
    """The search for one problem. Its later optima use the cuts from its earlier ones."""

    def __init__(self, problem: Problem, effort: int) -> None:
        revenue = problem.ridges
        self._problem, self._revenue, self._effort = problem, revenue, effort
        self._index, step = caps.as_index(revenue, problem.caps), problem.step
        self._modes = modes = Modes(problem)
        self._curves = in_steps(modes.curves, step) if step else modes.curves
        # A cut would multiply the rounding in a price by a vast capacity.
        self._worth_buying = self._curves.up_to(modes.worth_buying)
        most_of_each = modes.best(modes.worth_buying, modes.allowed)
        self._envelope = envelope(problem.supply.up_to(most_of_each), problem.lots)

        relaxed = convex.optimum(everyone := self._relaxed(), revenue, problem.caps).quantities
        worth, costs = float(revenue.total(relaxed)), everyone.cost(relaxed)
        self._tie = tie_at(_TIE_OF_INDEX if self._index else _TIE_OF_SUM, worth, costs)
        size = abs(worth) + float(np.abs(costs).sum()) or 1.0
        self._cuts = Cuts(modes, revenue, problem.caps, size, self._tie)
        self._totals = Totals.if_small(modes, problem, float(most_of_each.sum()))
        self._whole_optima: dict[bytes, Floats] = {}
        self._everyone: Ints = modes.off

    def optimum(self) -> Found:
        """Of tied choices, take the one that asks least of the last supplier, and so on back."""
        allowed, gap, best = self._modes.allowed, 0.0, None
        if self._totals:
            choice, ceiling = self._totals.best_choice(self._tie)
            if (best := self._evaluate(choice)).surplus < ceiling - 2 * self._tie:
                self._totals = best = None
        if best is None:
            self._work = Work(self._effort)
            best, gap = self._optimum(allowed, self._relaxed(), self._modes.off)
            best = best if gap else self._first_of_tied(best)
        self._everyone = best.choice
        return Found(self._modes.purchase(best.quantities, allowed), gap)

    def optimum_without(self, supplier: int, award: Floats) -> Found:
        modes, allowed = self._modes, self._modes.without(supplier)
        if self._totals and (quantities := self._totals.best_without(supplier)) is not None:
            return Found(modes.purchase(quantities, allowed))
        self._work, choice = Work(self._effort), self._everyone.copy()
        choice[supplier] = modes.off[supplier]
        best, gap = self._optimum(allowed, self._relaxed(supplier), choice)
        return Found(modes.purchase(best.quantities, allowed), gap)

    def _relaxed(self, absent: int = -1) -> Supply:
        supply, twins = self._envelope.select(self._envelope.owner != absent), self._problem.twins
        return with_twins(supply, twins) if twins else supply

    def _first_of_tied(self, best: _Chosen) -> _Chosen:
        modes, target = self._modes, best.surplus - self._tie
        allowed, number = self._cuts.promising(modes.allowed, target), np.arange(len(modes.owner))
        allowed[best.choice] = True
        for supplier in reversed(np.flatnonzero(np.bincount(modes.owner, allowed) > 1)):
            own, self._work = modes.owner == supplier, Work(self._effort)
            with suppress(OutOfWork):  # any of the tied choices is an optimum
                while tied := self._above(
                    allowed & ~(own & (number >= best.choice[supplier])), target
                ):
                    best = tied
            allowed &= ~own | (number == best.choice[supplier])
        return best

    def _optimum(self, allowed: Bools, supply: Supply, start: Ints) -> tuple[_Chosen, float]:
        """Return the best choice that was found, and by how much another might beat it."""
        modes = self._modes
        relaxed = convex.optimum(supply, self._revenue, self._problem.caps)
        constant, profits, _ = self._add_cut(relaxed)
        most = modes.best(profits, allowed)
        losses = np.where(allowed, most[modes.owner] - profits, np.inf)
        starts = start, self._rounded_down(relaxed.quantities, losses)
        tried = {each.tobytes(): each for each in starts if self._fits(each)}
        best = max(map(self._evaluate, tried.values()), key=lambda found: found.surplus)
        ranked, core = np.sort(losses[allowed])[len(most) :], _FIRST_CORE
        ceiling = constant + float(most.sum())
        while True:
            limit = ranked[core] if core < len(ranked) else np.inf
            in_core = allowed & (losses <= limit + self._tie)
            try:
                while better := self._above(in_core, best.surplus + self._tie):
                    best = better
            except OutOfWork as stopped:
                ceiling = min(ceiling, max(stopped.ceiling, ceiling - limit))
                return best, max(ceiling - best.surplus, self._tie)
            if ceiling - limit <= best.surplus:
                return best, 0.0
            core *= _CORE_GROWTH

    def _rounded_down(self, relaxed: Floats, losses: Floats) -> Ints:
        """Return each supplier's best mode among those that need no more than the envelope gave."""
        modes = self._modes
        fits = modes.least <= relaxed[modes.owner] * (1 + caps.ROUNDING)
        order = np.lexsort((np.where(fits, losses, np.inf), modes.owner))
        return np.asarray(order[modes.off])

    def _fits(self, choice: Ints) -> bool:
        return bool(caps.are_kept(self._modes.least[choice], self._problem.caps, DUST))

    def _above(self, allowed: Bools, target: float) -> _Chosen | None:
        """Return a choice with more surplus than the target, if there is any."""
        tried: list[Ints] = []
        while (choice := self._cuts.propose(allowed, target, tried, self._work)) is not None:
            tried.append(choice)
            if self._fits(choice) and (found := self._evaluate(choice, target)).surplus > target:
                return found
        return None

    def _evaluate(self, choice: Ints, target: float = -np.inf) -> _Chosen:
        """Return its best purchase. One that cannot pass the target may stay in parts of a step."""
        modes, step = self._modes, self._problem.step
        supply, least = modes.supply(choice, self._curves), modes.least[choice]
        optimum = convex.optimum(supply, self._revenue, self._problem.caps, least)
        self._add_cut(optimum)
        found = self._chosen(choice, supply, optimum.quantities)
        if step is None or found.surplus <= target:
            return found
        if (key := choice.tobytes()) not in self._whole_optima:
            whole = round_down(optimum.quantities, step)
            if (whole != round_up(optimum.quantities, step)).any():
                assert self._index is not None
                whole = convex.whole_optimum(supply, self._index, step, least)
            self._whole_optima[key] = whole
        return self._chosen(choice, supply, self._whole_optima[key])

    def _chosen(self, choice: Ints, supply: Supply, quantities: Floats) -> _Chosen:
        x = np.clip(quantities, self._modes.least[choice], self._modes.most[choice])
        costs = supply.cost(x).sum() + self._modes.fixed_costs[choice] @ (x > 0)
        return _Chosen(choice, x, float(self._revenue.total(x) - costs))

    def _add_cut(self, optimum: convex.Optimum) -> Cut:
        (quantities, values), price = optimum, 0.0
        buyers_gain = float(self._revenue.total(quantities) - values @ quantities)
        if self._index and self._index.weights.any():
            demand, weights = self._index
            price = float(values[weights.argmax()] / weights.max())
            if step := self._problem.step:  # whole steps may keep the buyer from that total
                totals = nearest_totals(float(weights @ quantities), weights, step)
                buyers_gain = float((demand.total(totals) - price * totals).max())
        cut = Cut(buyers_gain, self._modes.profits(values, self._worth_buying), price)
        self._cuts.add(cut)
        return cut
