"""The gate that every award passes before it is returned, stored or signed."""

from collections.abc import Sequence

from pvcg.auction.exposure import max_payment
from pvcg.auction.terms import Purchase
from pvcg.mechanism.clearing.check import Checker
from pvcg.mechanism.clearing.market_model import MarketModel
from pvcg.mechanism.clearing.solution import Awards
from pvcg_shared.errors import CheckError


def check_awards(
    terms: Purchase, columns: Sequence[str], model: MarketModel, awards: Awards
) -> None:
    """Raises CheckError if the checker finds a fault in a solved model's awards."""
    try:
        find_faults(terms, columns, model, awards)
    except CheckError as fault:
        raise CheckError(
            f"the result failed pvcg's own check ({fault}). That is a fault in pvcg and not in "
            "your input, and nothing is paid on it. Please report it, with the market if you can"
        ) from None


def find_faults(
    terms: Purchase, columns: Sequence[str], model: MarketModel, awards: Awards
) -> None:
    if model.iterate:  # the paper's method promises only that its award is allowed
        Checker(model.problem, columns, awards.quantities)
        return
    assert model.solution is not None
    most = max_payment(terms)
    without_fees = None if most is None else most - sum(terms.fees.values())
    Checker(model.problem, columns, model.solution.award).check(
        model.solution, awards, without_fees
    )
