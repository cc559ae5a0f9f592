"""Picks the solver for a problem. Each can rely on something that the later ones cannot.

| Solver         | Needs                                                                 |
|----------------|-----------------------------------------------------------------------|
| `single_index` | one price for everything, convex costs, and divisible quantities      |
| `whole_units`  | the same, in whole steps                                              |
| `sums`         | convex costs and divisible quantities                                 |
| `nonconvex`    | that one of those three can clear each choice of convex stretches     |
| `integer`      | a concave revenue                                                     |
| `surfaces`     | nothing; but it does not prove its optima                             |
"""

from contextlib import suppress

from pvcg.mechanism.clearing.lots import falls
from pvcg.mechanism.clearing.problem import Problem
from pvcg.mechanism.clearing.solution import Solution
from pvcg.mechanism.clearing.solvers import caps, convex, single_index, whole_units
from pvcg.mechanism.clearing.solvers.searching import (
    MOST_BREAKS,
    MOST_SUPPLIERS,
    OutOfWork,
    Progress,
    unseen,
)
from pvcg.mechanism.clearing.solvers.surfaces import clearing as surfaces
from pvcg.mechanism.surface import Surface
from pvcg_shared.arrays import Floats
from pvcg_shared.errors import InputError


def needs_search(problem: Problem) -> bool:
    """Whether its optima may take long to find, or differ by a tie on another machine."""
    if isinstance(problem.revenue, Surface) or problem.twins or not problem.is_convex:
        return True
    return bool(problem.step) and not caps.as_index(problem.revenue, problem.caps)


def solve(problem: Problem, effort: int = 1, on_progress: Progress = unseen) -> Solution:
    """Raises UnprovedError if `effort` times the usual work leaves an optimum too unsure."""
    if isinstance(problem.revenue, Surface):
        return surfaces.solve(problem)
    supply, step = problem.supply, problem.step
    index = caps.as_index(problem.revenue, problem.caps)
    # The searches are imported on use, since HiGHS is slow to load and most markets do not need it.
    with suppress(OutOfWork):  # if very fine steps overflow `whole_units`, the programme takes over
        if not needs_search(problem):
            if index is None:
                return convex.solve_sum(problem)
            if step:
                return whole_units.solve(supply, *index, step)
            return single_index.solve(supply, *index)
        check_size(problem.suppliers, _breaks(problem))
        if not (problem.orders or problem.lots.packs is not None or (step and not index)):
            from pvcg.mechanism.clearing.solvers.nonconvex import search as nonconvex

            return nonconvex.solve(problem, effort, on_progress)
    from pvcg.mechanism.clearing.solvers.integer import search as integer

    return integer.solve(problem, effort, on_progress)


def best_purchase(problem: Problem) -> Floats:
    """Return a best purchase under a concave revenue, and look for none without its winners."""
    if not (needs_search(problem) or problem.step):
        return convex.optimum(problem.supply, problem.ridges, problem.caps).quantities
    with suppress(OutOfWork):
        index = caps.as_index(problem.ridges, problem.caps)
        if index and problem.step and not needs_search(problem):
            return whole_units.allocate(problem.supply, *index, problem.step)
    from pvcg.mechanism.clearing.solvers.integer import search as integer

    return integer.best_purchase(problem)


def check_size(suppliers: int, breaks: int = 0) -> None:
    if suppliers > MOST_SUPPLIERS or breaks > MOST_BREAKS:
        raise InputError(
            "a market with fixed_cost, min_quantity, nonconvex costs or a price cap may have "
            f"{MOST_SUPPLIERS:,} suppliers and {MOST_BREAKS:,} discounts or breaks at most"
        )


def _breaks(problem: Problem) -> int:
    """Count the places where a price falls, or where an all-units price rises."""
    lists = problem.lots.price_lists.values()
    rises = sum(int((own.prices[1:] > own.prices[:-1]).sum()) for own in lists)
    return int(falls(problem.supply).sum()) + rises
