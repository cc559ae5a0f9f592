"""The checker's short cut for a merit order, where writing out every purchase would take n² steps.

The solver says how much the others add without each winner, and at what last price. That describes
a purchase: every unsold unit of the others below that price, and a part of those at it. Running
sums price all such purchases at once. They can lose digits, so a figure from here only ever
confirms a payment. Where it does not, the checker looks at the purchase itself.
"""

import numpy as np

from pvcg.mechanism.curves import Supply
from pvcg_shared.arrays import Floats, Ints

_SAME_PRICE = 1e-8  # prices within this share of each other count as one
_SAME_QUANTITY = 1e-10  # of the whole purchase


def replacement_costs(
    supply: Supply, weights: Floats, award: Floats, winners: Ints, replaced: Floats, prices: Floats
) -> Floats:
    """Return the cost that the others add without each winner, or NaN if they cannot add so much.

    Quantities and prices are for units of weight 1.
    """
    if not replaced.any():
        return np.zeros(len(winners))
    with np.errstate(all="ignore"):
        owner, size, low, high = _unsold(supply, weights, award, replaced.max(), prices.max())
        origin = prices.min()  # prices count from here, to keep their digits
        margin = _SAME_PRICE * np.abs(prices)
        order, own_price = np.argsort(prices), np.full(supply.count, -np.inf)
        is_flat = high - low <= _SAME_PRICE / 2 * np.abs(low)
        low, high, prices = low - origin, np.where(is_flat, low, high) - origin, prices - origin
        totals = _Totals(size, low, high)

        def others_below(price: Floats) -> tuple[Floats, Floats]:
            quantity, cost = np.empty((2, len(winners)))
            quantity[order], cost[order] = totals.below(price[order])
            own_price[winners] = price
            above = own_price[owner] - low
            share = np.where(is_flat, above > 0, np.clip(above / (high - low), 0, 1))
            quantity -= np.bincount(owner, share * size, supply.count)[winners]
            own_costs = share * size * (low + share * (high - low) / 2)
            return quantity, cost - np.bincount(owner, own_costs, supply.count)[winners]

        least, cost = others_below(prices - margin)
        most = others_below(np.nextafter(prices + margin, np.inf))[0]
        added = np.clip(replaced, least, most)
        is_there = np.abs(added - replaced) <= _SAME_QUANTITY * (weights @ award)
        return np.where(is_there, cost + (added - least) * prices + origin * added, np.nan)


def _unsold(
    supply: Supply, weights: Floats, award: Floats, most: float, dearest: float
) -> tuple[Ints, Floats, Floats, Floats]:
    """Return the owner, size, and first and last price of each stretch that could be added."""
    highest = weights * (dearest + 2 * _SAME_PRICE * abs(dearest))
    rows = np.flatnonzero(supply.low <= np.where(weights > 0, highest, -np.inf)[supply.owner])
    rows = rows[supply.end[rows] > award[supply.owner[rows]]]
    owner, start, end = supply.owner[rows], supply.start[rows], supply.end[rows]
    low = supply.low[rows]
    slope, weight = (supply.high[rows] - low) / (end - start), weights[owner]
    since = np.maximum(start, award[owner])
    until = np.minimum(end, since + most / weight)
    first, last = ((low + slope * (x - start)) / weight for x in (since, until))
    return owner, (until - since) * weight, first, last


class _Totals:
    """The quantity and the cost of all the unsold units below any price."""

    def __init__(self, size: Floats, low: Floats, high: Floats) -> None:
        is_ramp = high > low
        slope = size[is_ramp] / (high - low)[is_ramp]
        # A block begins at its price. A ramp is a slope that begins, and its opposite later on.
        prices = np.concatenate([low[~is_ramp], low[is_ramp], high[is_ramp]])
        blocks = np.concatenate([size[~is_ramp], np.zeros(2 * len(slope))])
        slopes = np.concatenate([np.zeros(len(size) - len(slope)), slope, -slope])
        order = np.argsort(prices)
        self._prices, blocks, slopes = prices[order], blocks[order], slopes[order]
        quantities = blocks - slopes * self._prices
        costs = (blocks + quantities) / 2 * self._prices
        self._sums = [np.append(0, np.cumsum(each)) for each in (slopes, quantities, costs)]

    def below(self, prices: Floats) -> tuple[Floats, Floats]:
        passed = np.searchsorted(self._prices, prices)
        slope, quantity, cost = (each[passed] for each in self._sums)
        prices = np.minimum(prices, self._prices.max(initial=0))
        return quantity + slope * prices, cost + slope * prices**2 / 2
