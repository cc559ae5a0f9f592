"""Terms that cannot be cleared exactly together. Each is refused before any cost is asked for."""

from collections.abc import Sequence

from pvcg.auction.terms import Purchase, Settings
from pvcg.mechanism.clearing.solvers.choice import check_size
from pvcg.mechanism.clearing.solvers.searching import MOST_BREAKS, MOST_SUPPLIERS
from pvcg.revenue.specs import Formula, ValuationRevenue
from pvcg_shared.costs import Cost, TableCost
from pvcg_shared.errors import InputError
from pvcg_shared.schema import NO_LIMIT, listed
from pvcg_shared.units import mismatch
from pvcg_shared.wire import Capacity


def check_nonconvex(terms: Settings, suppliers: int, names: Sequence[str], is_asked: bool) -> None:
    """`names` have a fixed cost, a minimum or a discount."""
    if not names:
        return
    what = f"the fixed_cost, min_quantity or nonconvex cost of {listed(names)}"
    if is_asked and terms.method == "paper":
        raise InputError(f"method paper does not work with {what}; use adaptive")
    check_size(suppliers)


def why_endless(
    terms: Purchase, name: str, cost: Cost, capacity: float, scale: float
) -> str | None:
    """Why the purchase from this supplier would have no end, if so. `scale` is the revenue's."""
    if not (isinstance(cost, TableCost) and capacity == NO_LIMIT):
        return None
    if (
        terms.total_cap
        or terms.max_each
        or terms.budget
        or isinstance(terms.revenue, ValuationRevenue)
    ):
        return None
    worth, price = 0.0, cost.levelled()[-1]
    if isinstance(terms.revenue, Formula):
        for demand, weights in terms.revenue.over([name]).ridges:
            if weights[0] and not demand.polyline():  # a table of demand has an end of its own
                worth += scale * weights[0] * demand.marginal(weights * NO_LIMIT)[0]
    if price >= worth:
        return None
    return (
        f"its last price, {price:g}, has no end, and every further unit would be worth buying; "
        "give it a capacity, or set max_total or max_each"
    )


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
    if terms.method == "paper" or suppliers > MOST_SUPPLIERS:
        return "this tender's terms allow no fixed cost, minimum or discount"
    if discounts > (most := MOST_BREAKS // suppliers):
        return f"in this tender, a supplier's price may have {most} discounts or breaks at most"
    return None
