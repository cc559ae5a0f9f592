"""Finds the losers that one of the buyer's rules shut out, so that each is told the true reason."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from pvcg.auction.result import Result
from pvcg.auction.terms import Purchase
from pvcg.mechanism.clearing.check import OPTIMUM
from pvcg.mechanism.clearing.market_model import MarketModel
from pvcg.mechanism.clearing.solvers.choice import best_purchase
from pvcg_shared.errors import UnprovedError

# Each rule, and the value that lifts it.
_RULES: dict[str, Any] = {"max_winners": None, "max_share": None, "handicaps": {}}
AnyTerms = TypeVar("AnyTerms", bound=Purchase)


def add_shut_out(
    result: Result,
    terms: AnyTerms,
    columns: Sequence[str],
    model: MarketModel,
    model_under: Callable[[AnyTerms], MarketModel],
) -> None:
    """Name, for each loser, the rules without any one of which it would have won."""
    losers = {
        row.name: row for row in result.suppliers if row.status == "active" and not row.quantity
    }
    assert model.solution is not None
    for rule, lifted in _RULES.items():
        if not (losers and getattr(terms, rule)):
            continue
        problem = model_under(terms.model_copy(update={rule: lifted})).problem
        with suppress(UnprovedError):  # a reason that is not sure is not given
            best = best_purchase(problem)
            gain = problem.surplus(best) - problem.surplus(model.solution.award)
            for name, sold in zip(columns, problem.sold(best), strict=True):
                if sold and name in losers and gain > OPTIMUM * problem.worth(best):
                    losers[name].shut_out_by = [*losers[name].shut_out_by, rule]
