"""Judges a solver's answer against the problem, before anybody sees it.

This file works out every cost again from the offers as they were stated, and calls nothing that a
solver or the payment formula uses, except the buyer's own revenue. It shows that each purchase is
allowed, that each payment follows from two of them, and that the promises hold. It cannot show
that no better purchase exists; `verify` solves again for that.

A fault names a rule and a supplier, but no figure, since it may reach a log.
"""

from collections.abc import Sequence

import numpy as np

from pvcg.mechanism.clearing.check_merit import replacement_costs
from pvcg.mechanism.clearing.check_offers import StatedOffers
from pvcg.mechanism.clearing.problem import Problem
from pvcg.mechanism.clearing.solution import Awards, MeritSolution, Solution
from pvcg.mechanism.surface import Surface
from pvcg_shared.arrays import Bools, Floats, Ints
from pvcg_shared.errors import CheckError

# Money may be off by these shares of what the purchase is worth, which the buyer's terms set. No
# price in any bid enters them.
ARITHMETIC = 1e-9  # between two ways to work out one amount
OPTIMUM = 1e-7  # between two purchases that a solver takes for equally good
_MOST_FOR_NEGATIVE_COSTS = 1e-3  # suppliers that pay to sell add rounding, but never more than this
_CAP_ROUNDING = 2e-9


class Checker:
    """Checks one award, and then the payments for it."""

    def __init__(self, problem: Problem, names: Sequence[str], award: Floats) -> None:
        """Raises CheckError if the terms or an offer forbid the award."""
        self._problem, self._names, self._award = problem, names, award
        self._offers = StatedOffers(problem, award)
        self._costs = self._allowed_costs(award[None], "the award")[0]
        self._worth = float(self._worth_of(award[None])[0])
        self._winners = np.unique(problem.owners[award[: problem.supply.count] > 0])
        usual = problem.revenue.ground.size if isinstance(problem.revenue, Surface) else 0
        self._size = max(abs(self._worth), usual)

    def tolerance(self, share: float, worth: Floats | float = 0) -> Floats:
        """Return the money that counts as nothing, beside the award or so much worth."""
        negative = min(-share * np.minimum(self._costs, 0).sum(), _MOST_FOR_NEGATIVE_COSTS)
        return np.asarray(share * np.maximum(self._size, np.abs(worth)) + negative)

    def gains(self, purchases: Floats) -> Floats:
        """Return how much more surplus than the award each of these allowed purchases has."""
        added = self._allowed_costs(purchases, "a purchase") - self._costs
        return np.asarray(self._worth_of(purchases) - self._worth - added.sum(axis=1))

    def check(self, solution: Solution, awards: Awards, max_payment: float | None) -> None:
        """Raises CheckError at the first rule that these payments break."""
        problem, payments = self._problem, awards.payments
        costs, bought = self._costs[: problem.suppliers], self._award[: problem.supply.count]
        # An amount that is paid to the buyer may be vast, and is known only to its own last digits.
        near = self.tolerance(ARITHMETIC) + ARITHMETIC * np.maximum(-np.minimum(costs, payments), 0)
        if not np.array_equal(awards.quantities, bought):
            raise CheckError("the quantities are not those of the award")
        if not abs(awards.revenue - problem.revenue.total(bought[None])[0]) <= near.min():
            raise CheckError("the revenue differs from what the award is worth")
        self._require(np.abs(awards.costs - costs) <= near, "its cost differs from its offer's")
        most = self._offers.most_paid()
        due, leeway = self._due(solution, payments, near)
        due = np.maximum(np.minimum(due, most), costs)
        self._require(np.abs(payments - due) <= leeway, "its payment differs from the formula's")
        self._require(payments >= costs - near, "it is paid less than its cost")
        self._require(payments <= most + near, "it is paid more than the highest price")
        total = payments.sum() - solution.gap * len(self._winners)
        is_concave = not isinstance(problem.revenue, Surface)
        if is_concave and not total <= self._worth + self.tolerance(OPTIMUM):
            raise CheckError("the payments add up to more than the purchase is worth")
        if max_payment is not None and not payments.sum() <= max_payment + self.tolerance(OPTIMUM):
            raise CheckError("the payments add up to more than max_payment")

    def _due(self, solution: Solution, paid: Floats, near: Floats) -> tuple[Floats, Floats]:
        """Return each payment by the formula, and how far from that the real one may be."""
        due, near, doubtful = np.zeros(len(paid)), near.copy(), self._winners
        if isinstance(solution, MeritSolution):
            due[doubtful] = self._due_by_merit_order(solution)
            is_right = (np.abs(due - paid) <= near) & (due >= self._costs - near)
            doubtful = doubtful[~is_right[doubtful]]
        for winners, without in solution.in_batches(doubtful):
            due[winners], worths = self._due_by_purchases(winners, without, near[winners])
            near[winners] += self.tolerance(ARITHMETIC, worths)
            if isinstance(solution, MeritSolution) and (abs(due - paid) > near)[winners].any():
                break  # one fault is enough, and each further one would take a whole clearing
        return due, near

    def _due_by_purchases(
        self, winners: Ints, without: Floats, near: Floats
    ) -> tuple[Floats, Floats]:
        is_own = self._problem.owners == winners[:, None]
        still_sells = (is_own & (without[:, : is_own.shape[1]] != 0)).any(axis=1)
        self._require(~still_sells, "the purchase without it buys from it", winners)
        added = self._allowed_costs(without, "the purchase without a winner") - self._costs
        added[np.arange(len(winners)), winners] = 0
        worths = self._worth_of(without)
        due = self._worth - worths + added.sum(axis=1)
        is_no_better = due >= self._costs[winners] - near - self.tolerance(OPTIMUM, worths)
        self._require(is_no_better, "the purchase without it beats the award", winners)
        return due, worths

    def _due_by_merit_order(self, solution: MeritSolution) -> Floats:
        """Return the winners' payments all at once, with NaN where that way cannot tell."""
        (demand, weights), winners = self._problem.ridges.index, self._winners
        sold = weights * self._award
        replaced = np.clip(solution.replaced[winners], 0, sold[winners])
        market = self._problem.supply, weights, self._award
        added = replacement_costs(*market, winners, replaced, solution.prices[winners])
        left = np.maximum(sold.sum() - sold[winners] + replaced, 0)
        return np.asarray(self._worth - demand.total(left) + added)

    def _worth_of(self, purchases: Floats) -> Floats:
        return self._problem.revenue.total(self._offers.with_twins(purchases))

    def _allowed_costs(self, purchases: Floats, what: str) -> Floats:
        problem, totals = self._problem, self._offers.with_twins(purchases)
        costs, is_allowed = self._offers.costs(purchases)
        is_always = np.asarray(is_allowed.all(axis=0))
        self._require(is_always, f"{what} has a quantity that its offer forbids")
        if not all((totals @ w <= limit * (1 + _CAP_ROUNDING)).all() for w, limit in problem.caps):
            raise CheckError(f"{what} passes a limit of the terms")
        if (orders := problem.orders) and orders.max_winners:
            sellers = [len(set(orders.owners[row > 0])) for row in purchases]
            if max(sellers) > orders.max_winners:
                raise CheckError(f"{what} has more than max_winners winners")
        return costs

    def _require(self, holds: Bools, fault: str, suppliers: Ints | None = None) -> None:
        for place in np.flatnonzero(~holds)[:1]:
            supplier = place if suppliers is None else suppliers[place]
            raise CheckError(f"supplier {self._names[supplier]!r}: {fault}")
