"""Decides which offers an auction can take, so that no bid can spoil the result for the others.

A bidder is told at once why its bid is refused. So the rules for a bid use only what a tender
announces: otherwise trial bids could find out the buyer's quantity or highest price.
"""

import math

import numpy as np

from pvcg.auction.modelling import common_multiple
from pvcg.auction.offers import Bid
from pvcg.auction.pairings import why_endless
from pvcg.auction.terms import Purchase, Settings
from pvcg.mechanism.clearing.solvers.whole_units import holds_a_step
from pvcg.revenue.specs import Formula
from pvcg_shared.costs import Cost, Offer, PiecewiseLinearCost, QuadraticCost, TableCost
from pvcg_shared.errors import InputError
from pvcg_shared.schema import LARGEST

# Beside a larger negative amount, a float would lose the last cents of everybody else's costs.
# A high price needs no such limit, since what cannot be worth buying is left out of the sums.
MOST_PAID_TO_SELL = 1e9
SMALLEST = 1 / LARGEST  # a cost divided by a smaller quantity may not fit in a float
PACKS_NEED_A_FORMULA = (
    "a pack size cannot be cleared under a valuation, a revenue that is learnt, or a max_price "
    "that stands beside a revenue; leave it out, or ask the buyer for a quantity_step"
)


def check_bid(terms: Settings, bid: Bid) -> None:
    """Refuses a bid that could not be cleared rightly, or that could never win in this tender."""
    if problem := why_out_of_range(bid, math.inf) or why_never_wins(terms.quantity_step, bid):
        raise InputError(problem)


def why_not_taken(terms: Purchase, name: str, offer: Offer | Bid, scale: float) -> str | None:
    """Say why this offer cannot be cleared under the whole terms, if so.

    `scale` is the most by which consumers may multiply the revenue.
    """
    if offer.pack and not takes_packs(terms):
        return PACKS_NEED_A_FORMULA
    most = min(terms.total_cap or math.inf, terms.max_each or math.inf)
    endless = why_endless(terms, name, offer.cost, offer.limit, scale)
    return endless or why_out_of_range(offer, most)


def takes_packs(terms: Purchase) -> bool:
    is_formula = isinstance(terms.revenue, Formula) and terms.revenue_is_known
    return is_formula and not terms.has_price_cap


def why_never_wins(step: float | None, bid: Bid) -> str | None:
    step = common_multiple(step, bid.pack)
    if not step or holds_a_step(np.array(bid.min_quantity), np.array(bid.limit), step):
        return None
    sizes = f"{bid.limit:.15g}"
    if bid.min_quantity < bid.limit:
        sizes = f"from {bid.min_quantity:.15g} to {sizes}"
    return (
        f"this bid can never win: only whole multiples of {step:.15g} can be bought from it, "
        f"and it offers {sizes}; change its quantity or its minimum"
    )


def why_out_of_range(offer: Offer | Bid, most: float) -> str | None:
    """`most` is the most that the terms could buy of it."""
    cost, corners = offer.cost, [offer.limit, offer.min_quantity]
    if isinstance(cost, TableCost | PiecewiseLinearCost):
        corners += cost.quantities
    if any(0 < corner < SMALLEST for corner in corners):
        return f"a quantity must be 0, or at least {SMALLEST:g}"
    return why_too_negative(cost, min(most, offer.limit))


def why_too_negative(cost: Cost, most: float) -> str | None:
    """Say so if a supplier that sells up to `most` offers to pay more than can be reckoned with."""
    if isinstance(cost, QuadraticCost):
        blocks = [(most, cost.linear)]
    elif isinstance(cost, TableCost | PiecewiseLinearCost) and min(cost.marginal_costs) < 0:
        ends = cost.quantities if isinstance(cost, TableCost) else [*cost.quantities[1:], 0]
        blocks = list(zip(ends, cost.marginal_costs, strict=True))
    else:
        return None
    if all(-price * max(min(end, most), 1) <= MOST_PAID_TO_SELL for end, price in blocks):
        return None
    return (
        f"a negative price may come to {MOST_PAID_TO_SELL:,.0f} at most, for one unit or for all "
        "that it is offered for; raise the price, or offer a smaller quantity at it"
    )
