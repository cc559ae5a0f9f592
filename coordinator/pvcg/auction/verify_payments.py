"""Checks a transcript's payments: by the checker, and against optima that are found afresh.

Fresh optima are compared with the stored ones by their surplus, and never by their quantities. So
a tie that another solver breaks otherwise fails no honest transcript.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pvcg.auction.checking import find_faults
from pvcg.auction.differences import compare
from pvcg.auction.epoch import Epoch
from pvcg.auction.items.awards import add_items
from pvcg.auction.purchase import add_fees
from pvcg.auction.result import Result, awarded, describe
from pvcg.auction.terms import Terms
from pvcg.mechanism.clearing.check import OPTIMUM, Checker
from pvcg.mechanism.clearing.legacy import rounded_sums
from pvcg.mechanism.clearing.market_model import MarketModel, clear, solved
from pvcg.mechanism.clearing.solution import Solution
from pvcg.mechanism.clearing.solvers.choice import solve
from pvcg.mechanism.clearing.solvers.searching import largest_gap
from pvcg.mechanism.methods.protocol import Outcome
from pvcg.mechanism.surface import Surface
from pvcg_shared.errors import CheckError, MismatchError, UnprovedError

_PAYMENTS = 1e-9  # relative tolerance from curves to payments
_SUM_PAYMENTS = 1e-6  # a sum is cleared by iteration, to about 1e-10 of a price
_AWARD = {"name", "status", "quantity", "payment", "fee", "cost", "utility", "unit_price"}
_AWARD |= {"items", "item_costs", "package"}
_FIGURES: Any = {"suppliers": {"__all__": _AWARD}} | dict.fromkeys(
    ("total_payment", "total_fees", "revenue", "surplus", "items"), True
)


class PaymentAudit:
    """`model` is the stored market, whose suppliers are `columns`, and `stated` its result."""

    def __init__(
        self,
        terms: Terms,
        epochs: Sequence[Epoch],
        columns: Sequence[str],
        model: MarketModel,
        stated: Result,
    ) -> None:
        self._terms, self._epochs, self._columns = terms, epochs, columns
        self._model, self._stated = model, stated

    def run(self, effort: int, is_same_method: bool) -> list[str]:
        """Return any remarks. Raises MismatchError, or UnprovedError if it could not tell."""
        try:
            return list(self._run(effort, is_same_method))
        except CheckError as fault:
            raise MismatchError(f"the result breaks a rule: {fault}") from None

    def _run(self, effort: int, is_same_method: bool) -> Iterator[str]:
        model = self._model
        if model.iterate:
            self._check_figures(solved(model))
            return
        if was_rounded := _was_rounded(model):
            assert model.step is not None
            model = replace(
                model, solution=rounded_sums.solve(model.supply, model.ridges, model.step)
            )
        try:
            fresh = solve(model.problem, effort)
        except UnprovedError:
            if model.solution:  # a fault that needs no search is a mismatch all the same
                self._check_figures(model)
            raise _could_not_check() from None
        if model.solution is None and (model.has_items or model.price_cap):
            raise MismatchError("curves.optima is missing")
        if model.solution is None and fresh.gap:
            raise _could_not_check()
        stored = model.solution or self._with_stated_award(fresh)
        if stored.gap > largest_gap(model.problem, stored.award) and not was_rounded:
            raise MismatchError("optimality_gap is too large for any payment to have been made")
        if missed := self._first_missed(stored, fresh, stored.gap * (not was_rounded)):
            is_heuristic = was_rounded or (
                isinstance(model.revenue, Surface) and not is_same_method
            )
            if not is_heuristic:
                raise MismatchError(f"{missed} differs: a search finds a better one")
            yield (
                f"This release finds a better purchase than {missed}. The release that ran the "
                "auction did not promise the best, and its payments follow from what it found."
            )
        self._check_figures(replace(model, solution=stored))
        if gap := max(stored.gap * (not was_rounded), fresh.gap):
            yield f"The optima are not proved. A better purchase could add {gap:.3g} at most."

    def _with_stated_award(self, fresh: Solution) -> Solution:
        """Return the fresh solution, but with the result's own award if that is another one."""
        award = awarded(self._stated, self._columns)
        if np.allclose(award, fresh.award, rtol=_SUM_PAYMENTS, atol=0):
            return fresh
        return Solution.of(award, {i: fresh.without(i) for i in np.flatnonzero(award).tolist()})

    def _first_missed(self, stored: Solution, fresh: Solution, gap: float) -> str | None:
        """Name the first stored purchase that a fresh one beats by more than the stated gap."""
        if stored is fresh:
            return None
        problem = self._model.problem
        checker = Checker(problem, self._columns, stored.award)
        allowed = gap + checker.tolerance(OPTIMUM, problem.worth(fresh.award))
        if not checker.gains(fresh.award[None])[0] <= allowed:
            return "the award"
        for winners, without in stored.in_batches(np.flatnonzero(problem.sold(stored.award))):
            found = np.array([fresh.without(winner) for winner in winners.tolist()])
            for winner in winners[~(checker.gains(found) - checker.gains(without) <= allowed)]:
                return f"the purchase without {self._columns[winner]!r}"
        return None

    def _check_figures(self, model: MarketModel) -> None:
        terms, epochs, stated = self._terms, self._epochs, self._stated
        excluded = {name: why for epoch in epochs for name, why in epoch.excluded.items()}
        absent = {name: why for epoch in epochs for name, why in epoch.absent.items()}
        outcome = Outcome(model, clear(model))
        computed = describe(outcome, self._columns, terms.suppliers, terms.method, excluded, absent)
        add_fees(computed, terms)
        if terms.items:
            add_items(computed, terms, self._columns, model, outcome.awards.quantities)
        tolerance = _PAYMENTS if model.revenue.is_single else _SUM_PAYMENTS
        compare("result", _figures(stated), _figures(computed), tolerance, "the curves")
        if model.solution and model.solution.gap and not _was_rounded(self._model):
            gaps = stated.optimality_gap, model.solution.gap
            compare("result.optimality_gap", *gaps, tolerance, "the curves")
        find_faults(terms, self._columns, model, outcome.awards)


def _was_rounded(model: MarketModel) -> bool:
    """Whether this is a sum in whole steps from a release that only rounded those."""
    is_plain = model.is_convex and not (model.max_total or model.price_cap or model.more_caps)
    is_sum = not (isinstance(model.revenue, Surface) or model.revenue.is_single)
    return bool(model.solution is None and model.step and is_plain and is_sum)


def _could_not_check() -> UnprovedError:
    return UnprovedError(
        "could not check that the purchases are the best: the search ran out of the work that it "
        "was allowed. No fault was found. Try again with a higher effort"
    )


def _figures(result: Result) -> dict[str, Any]:
    dump = result.model_dump(include=_FIGURES)
    return {"suppliers": {row["name"]: row for row in dump.pop("suppliers")}, **dump}
