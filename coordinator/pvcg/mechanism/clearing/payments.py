"""The Procurement-VCG payment (Cong et al., "A VCG-based fair incentive mechanism for federated
learning").

With x* the best purchase and z_i the best one without supplier i, that supplier is paid

    p_i = [r(x*) − r(z_i)] + Σ_{k≠i} [c_k(z_ik) − c_k(x*_k)],

the worth that would be lost without it, plus the cost that the others would add. Its gain is then
the surplus at x*, less an amount in which it has no say. So honesty is its best strategy.

Each cost's change is taken before the sum, since a payment may be tiny beside the whole surplus.
"""

import numpy as np

from pvcg.mechanism.clearing.problem import Problem
from pvcg.mechanism.clearing.solution import Awards, MeritSolution, Solution
from pvcg_shared.arrays import Floats


def pay(problem: Problem, solution: Solution) -> Awards:
    quantities = problem.real(solution.award) + 0.0  # adding zero turns any −0 into 0
    revenue = float(problem.revenue.total(quantities[None])[0]) + 0.0
    if isinstance(solution, MeritSolution):
        payments, lost = solution.payments, solution.revenue_lost
        costs = problem.supply.cost(quantities)
    else:
        payments, costs, lost = _by_formula(problem, solution)
    if not problem.caps:  # a unit can then be thrown away, so only rounding goes below zero
        payments = np.maximum(payments, 0)
    return Awards(quantities, payments + 0.0, costs, lost, revenue)


def _by_formula(problem: Problem, solution: Solution) -> tuple[Floats, Floats, Floats]:
    """Return each supplier's payment and cost, and the worth that is lost without it."""
    quantities = problem.real(solution.award)
    all_costs, worth = problem.costs(solution.award[None])[0], problem.worth(solution.award[None])
    lost, added = np.zeros((2, problem.suppliers))
    for winners, without in solution.in_batches(np.flatnonzero(problem.sold(quantities))):
        lost[winners] = worth - problem.worth(without)
        changes = problem.costs(without) - all_costs
        changes[np.arange(len(winners)), winners] = 0
        added[winners] = changes.sum(axis=1)
    costs = all_costs[: problem.suppliers]
    # Exact optima keep both bounds by themselves, so this mends only rounding or a search's miss.
    payments = np.maximum(np.minimum(lost + added, _at_highest_price(problem, quantities)), costs)
    return payments, costs, lost


def _at_highest_price(problem: Problem, quantities: Floats) -> Floats | float:
    if not problem.twins:
        return np.inf
    return np.where(np.isinf(problem.twins.prices), np.inf, problem.twins.unit_costs * quantities)
