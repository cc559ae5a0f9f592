"""Searches for the optima under a revenue r that is fixed before the reports, concave or not.

A seller's true gain is the true surplus at x*, less the surplus at z_i. It has no say in the
latter, as long as the search for z_i never sees its reports. So a lie can gain no more than the
search for x* misses. And x* is the best of all the purchases found, the z_i among them, so nobody
is paid under its cost.

Suppliers may be worth more together than apart, so the payments can exceed the revenue.
"""

import numpy as np

from pvcg.mechanism.clearing.problem import Problem
from pvcg.mechanism.clearing.solution import Solution
from pvcg.mechanism.clearing.solvers.sums.clearing import SumClearing, SumOptima, priced
from pvcg.mechanism.clearing.solvers.surfaces.search import PeakSearch
from pvcg.mechanism.surface import Surface
from pvcg_shared.arrays import Floats

_SKETCH_STARTS = 3


def solve(problem: Problem, near: Floats | None = None) -> Solution:
    """Return the optima; or rough ones, if they are only to be looked for `near` a purchase."""
    search, count = PeakSearch(problem, near), problem.suppliers
    everyone, others = np.ones((1, count), bool), ~np.eye(count, dtype=bool)
    [award] = search.best(everyone)
    without, is_solved = np.zeros((count, len(award))), np.zeros(count, bool)
    while (due := (problem.real(award) > 0) & ~is_solved).any():
        without[due] = search.best(others[due])
        is_solved |= due
        if problem.surplus(without[due]).max() > problem.surplus(award):
            starts = problem.with_twins(without[due])
            found = np.vstack([without[due], search.best(everyone, starts)])
            award = found[np.argmax(problem.surplus(found))]
    winners = np.flatnonzero(problem.real(award)).tolist()
    return Solution.of(award, {winner: without[winner] for winner in winners})


def sketch(problem: Problem, last: Floats | None = None) -> SumClearing:
    """Clear a convex market quickly and roughly, to place questions by. Nobody is paid on this."""
    assert isinstance(problem.revenue, Surface)
    search, count = PeakSearch(problem), problem.suppliers
    starts = problem.revenue.ground.starts
    starts = starts if last is None else np.vstack([last, starts[:_SKETCH_STARTS]])
    [award] = search.nearest(np.ones((1, count), bool), np.vstack([starts, np.zeros(count)]))
    without, sells = np.tile(award, (count, 1)), award > 0
    without[sells] = search.nearest(~np.eye(count, dtype=bool)[sells], award[None])
    return priced_at(problem, award, without)


def priced_at(problem: Problem, award: Floats, without: Floats) -> SumClearing:
    """Return the awards and the prices that stand at these purchases."""
    gradient = problem.revenue.gradient
    return priced(problem, SumOptima(award, without, gradient(award), gradient(without)))
