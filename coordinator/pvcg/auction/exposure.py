"""What a buyer risks by its terms, before any cost is known.

Supplier i is paid r(x*), less the others' costs at x*, less the best surplus without it. The others
could keep their awards, so that surplus is at least r(x* without i) less those same costs, whatever
their sign, lots or steps. Hence no payment exceeds r(x*) − r(x* without i). If r is a sum of
concave functions of weighted totals, these differences add up to r(x*) at most, and the terms
bound r.

Under a valuation, or a revenue that is learnt, suppliers can be worth more together than apart, and
one's negative cost can then raise another's payment without limit. Such terms have a bound only
through `max_price`. The checker holds every result to the bound that is stated here.
"""

import math
from collections.abc import Mapping

import numpy as np

from pvcg.auction.modelling import worth_of
from pvcg.auction.terms import Purchase, Terms
from pvcg.mechanism.ridges import RidgeSum
from pvcg.revenue.specs import Tabulated
from pvcg_shared.arrays import Floats

_ROUNDING = 1e-9


def max_payment(terms: Purchase) -> float | None:
    """Return the most that these terms can cost with the fees, before amounts are rounded."""
    revenue = worth_of(terms, terms.names) if terms.revenue_is_known else None
    limits = np.full(len(terms.names), terms.max_each or math.inf)
    in_all, most = terms.total_cap or math.inf, math.inf
    if terms.items:
        most = terms.worth_of_items
    elif isinstance(revenue, RidgeSum):
        with np.errstate(all="ignore"):
            totals = np.array([[_largest_total(terms, weights) for weights in revenue.weights]])
            most = float(revenue.parts(totals).sum()) * terms.largest_scale
    elif revenue:
        limits = np.minimum(limits, revenue.ground.limits)
        in_all = min(in_all, revenue.ground.most_in_all)
    if terms.has_price_cap:
        most = np.fmin(most, _at_highest_prices(terms, limits, in_all))
    most = np.fmin(most + sum(terms.fees.values()), terms.budget or math.inf)
    return float(most) if math.isfinite(most) else None


def _at_highest_prices(terms: Purchase, limits: Floats, in_all: float) -> float:
    """Return what the dearest purchase within these limits comes to."""
    total = 0.0
    for price, limit in sorted(zip(map(terms.highest_price, terms.names), limits, strict=True))[
        ::-1
    ]:
        if price and (quantity := min(limit, in_all)):
            total += price * quantity
            in_all -= quantity if math.isfinite(quantity) else 0
    return total


def _largest_total(terms: Purchase, weights: Floats) -> float:
    """A capacity is a report too, so only the buyer's own caps count."""
    if not weights.any():
        return 0
    by_each = (terms.max_each or math.inf) * weights.sum()
    return float(min(by_each, (terms.total_cap or math.inf) * weights.max()))


def irreplaceable(terms: Terms, capacities: Mapping[str, float]) -> list[str]:
    """Those without whom the others cannot supply what the buyer wants.

    Where the revenue names no quantity, that depends on the costs, and only a sole one is certain.
    """
    if terms.items:  # bids are sealed, and nobody has a standing offer
        return []
    names, offered = list(capacities), np.array(list(capacities.values()), float)
    wanted, revenue = terms.total_cap or math.inf, terms.revenue
    if isinstance(revenue, Tabulated):
        weights = revenue.ridge(names).weights
        offered, wanted = offered * weights, wanted * weights.max(initial=_ROUNDING)
        wanted = min(wanted, revenue.wanted)
    if math.isinf(wanted) and np.count_nonzero(offered) > 1:
        return []
    others = np.minimum(offered, wanted).sum() - np.minimum(offered, wanted)
    needed = (offered > 0) & (others < wanted * (1 - _ROUNDING))
    return [name for name, is_needed in zip(names, needed, strict=True) if is_needed]
