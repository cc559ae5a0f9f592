"""Decides which offers an auction can take, so that no bid can spoil the result for the others.

A bidder is told at once why its bid is refused. So the rules for a bid use only what a tender
announces: otherwise trial bids could find out the buyer's quantity or highest price.
"""

import math

import numpy as np

from pvcg.auction.offers import Bid
from pvcg.auction.terms import Settings
from pvcg.mechanism.clearing.solvers.whole_units import holds_a_step
from pvcg_shared.costs import Cost, PiecewiseLinearCost, TableCost
from pvcg_shared.errors import InputError

# Beside a larger negative amount, a float would lose the last cents of everybody else's costs.
# A high price needs no such limit, since what cannot be worth buying is left out of the sums.
MOST_PAID_TO_SELL = 1e9


def check_bid(terms: Settings, bid: Bid) -> None:
    """Refuses a bid that could not be cleared rightly, or that could never win in this tender."""
    capacity = bid.cost.quantities[-1]
    if problem := why_too_negative(bid.cost, capacity):
        raise InputError(problem)
    step = terms.quantity_step
    if step and not holds_a_step(np.array(bid.min_quantity), np.array(capacity), step):
        sizes = f"{capacity:.15g}"
        if bid.min_quantity < capacity:
            sizes = f"from {bid.min_quantity:.15g} to {sizes}"
        raise InputError(
            f"this bid can never win: the tender buys only whole multiples of {step:.15g}, "
            f"and the bid offers {sizes}; change its quantity or its minimum"
        )


def why_too_negative(cost: Cost, most: float) -> str | None:
    """Says so if a supplier that sells up to `most` offers to pay more than can be reckoned with."""
    if isinstance(cost, TableCost | PiecewiseLinearCost):
        ends = cost.quantities if isinstance(cost, TableCost) else [*cost.quantities[1:], math.inf]
        ends = np.minimum(ends, min(most, cost.quantities[-1])).tolist()
        prices = cost.marginal_costs
    else:
        ends, prices = [most], cost.marginal(np.zeros(1)).tolist()
    lowest = min(price * max(end, 1) for end, price in zip(ends, prices, strict=True))
    if lowest >= -MOST_PAID_TO_SELL:
        return None
    return (
        f"a negative price may come to {MOST_PAID_TO_SELL:,.0f} at most, for one unit or for all "
        "that it is offered for; raise the price, or offer a smaller quantity at it"
    )
