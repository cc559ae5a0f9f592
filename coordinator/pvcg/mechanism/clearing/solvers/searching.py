"""What the exact searches share: a limit on their work, and one way from optima to a solution.

Work is counted, and time is not, so a pause or a busy machine changes no result.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pvcg.mechanism.clearing.problem import Problem
from pvcg.mechanism.clearing.solution import Changes, Solution
from pvcg_shared.arrays import Floats
from pvcg_shared.errors import UnprovedError

LARGEST_GAP = 1e-4  # of the award's cost; nothing is paid on optima that are less sure than this
MOST_SUPPLIERS, MOST_BREAKS = 2_000, 10_000
# For each optimum, at an effort of 1.
MOST_PROGRAMMES, MOST_NODES, MOST_STATES = 2_000, 50_000, 50_000_000
_ROUNDING_OF_NEGATIVE, _TIE_OF_NEGATIVE = 1e-14, 1e-5  # a share, and an amount of money
_BETTER = 1e-8  # of the worth; a smaller gain may be a tie


Progress = Callable[[int, int], None]  # is told how many optima are done, and of how many


def unseen(done: int, total: int) -> None:
    """Shows no progress."""


class Found(NamedTuple):
    """A purchase. None of its kind has more than `gap` more surplus."""

    purchase: Floats
    gap: float = 0.0


class OutOfWork(Exception):
    """A search has used up its allowance. What it left open has a surplus of `ceiling` at most."""

    def __init__(self, ceiling: float = np.inf) -> None:
        self.ceiling = ceiling


class Work:
    """What is left of the allowance for one optimum."""

    def __init__(self, effort: int) -> None:
        self.programmes, self.nodes = effort * MOST_PROGRAMMES, effort * MOST_NODES
        self.states = effort * MOST_STATES


def tie_at(share: float, worth: float, costs: Floats) -> float:
    """Return how near two surpluses must be to count as equal.

    A supplier that pays a vast sum to sell must not make the others' differences look like ties.
    """
    negative = float(-np.minimum(costs, 0).sum())
    for_negative = min(share * negative, max(_TIE_OF_NEGATIVE, _ROUNDING_OF_NEGATIVE * negative))
    return share * (abs(worth) + float(np.maximum(costs, 0).sum())) + for_negative or share


def solution_from(
    problem: Problem,
    best: Found,
    best_without: Callable[[int, Floats], Found],
    on_progress: Progress,
) -> Solution:
    """Ask for the optimum without each winner, given the award, and refuse gaps that are too wide.

    If a search stopped short, a purchase without a winner may beat the award. It then takes the
    award's place, so that nobody is paid under its cost.
    """
    award, gap = best.purchase, best.gap
    without: dict[int, Floats] = {}
    allowed = largest_gap(problem, award)
    while gap <= allowed:
        sold = problem.sold(award)
        # By size, so that each search inherits bounds at prices near its own.
        winners = sorted(np.flatnonzero(sold).tolist(), key=sold.__getitem__)
        if not (due := [winner for winner in winners if winner not in without]):
            return Solution(award, {i: Changes.between(award, without[i]) for i in winners}, gap)
        for winner in due:
            without[winner], its_gap = best_without(winner, award)
            on_progress(1 + len(without), 1 + len({*winners, *without}))
            if (gap := max(gap, its_gap)) > allowed:
                break
        if gap:
            found = np.array([award, *without.values()])
            gains = problem.surplus(found) - problem.surplus(award)
            award = found[np.argmax(gains * (gains > _BETTER * problem.worth(award)))]
            allowed = largest_gap(problem, award)
    raise UnprovedError(
        "this market is too hard to clear exactly in the work that was allowed: the best purchase "
        f"that was found may be more than {LARGEST_GAP:.2%} of its cost from the best that exists. "
        "Nothing is paid on that, so try again with a higher effort"
    )


def largest_gap(problem: Problem, award: Floats) -> float:
    return LARGEST_GAP * float(np.abs(problem.costs(award)).sum())
