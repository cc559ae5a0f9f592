"""Terms that cannot be cleared exactly together. Each is refused before any cost is asked for."""

from collections.abc import Sequence

from pvcg.auction.terms import Settings
from pvcg.mechanism.clearing.nonconvex.clearing import MAX_DISCOUNTS, MAX_SUPPLIERS, check_size
from pvcg_shared.errors import InputError
from pvcg_shared.schema import listed
from pvcg_shared.tables.units import mismatch
from pvcg_shared.wire import Capacity


def check_nonconvex(terms: Settings, suppliers: int, names: Sequence[str], is_asked: bool) -> None:
    """`names` have a fixed cost, a minimum or a discount."""
    if not names:
        return
    what = f"the fixed_cost, min_quantity or nonconvex cost of {listed(names)}"
    if terms.quantity_step:
        raise InputError(f"quantity_step does not work with {what}; leave quantity_step out")
    if is_asked and terms.method == "paper":
        raise InputError(f"method paper does not work with {what}; use adaptive")
    check_size(suppliers)


def why_left_out(
    terms: Settings, suppliers: int, stated: Capacity, discounts: int = 0
) -> str | None:
    """Why this supplier's figures cannot be cleared, if so.

    A tender cannot be started again, so it leaves out what `check_nonconvex` would fail it for.
    """
    if differing := mismatch(stated.unit, stated.currency, terms.unit, terms.currency):
        return differing
    if not (terms.closes_at and (stated.fixed_cost or stated.min_quantity or discounts)):
        return None
    if terms.quantity_step or terms.method == "paper" or suppliers > MAX_SUPPLIERS:
        return "this tender's terms allow no fixed cost, minimum or discount"
    if discounts > (most := MAX_DISCOUNTS // suppliers):
        return f"in this tender, a supplier's price may fall {most} times at most"
    return None
