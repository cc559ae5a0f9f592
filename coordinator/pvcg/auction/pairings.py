"""Terms that cannot be cleared exactly together. Each is refused before any cost is asked for."""

from collections.abc import Sequence

from pvcg.auction.terms import Settings
from pvcg.mechanism.clearing.nonconvex.clearing import check_size
from pvcg_shared.errors import InputError
from pvcg_shared.schema import listed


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
