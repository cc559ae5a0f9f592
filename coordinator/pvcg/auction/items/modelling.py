"""Turns the items and the bids for them into a `MarketModel`.

Each line of a bid is one quantity of the problem, and each package another, which is 0 or 1. Every
limit is then a cap on a weighted total: an item's `buy`, a supplier's capacity, and its share.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pvcg.auction.items.admission import is_in_steps, step_of
from pvcg.auction.items.bids import ItemsBid
from pvcg.auction.items.listing import MOST_LINES
from pvcg.auction.modelling import Line, common_multiple, lots_of, spendable
from pvcg.auction.terms import Purchase
from pvcg.mechanism.clearing.market_model import MarketModel
from pvcg.mechanism.clearing.problem import Cap, Discount, Orders
from pvcg.mechanism.curves import Curve
from pvcg.mechanism.ridges import Ridge, RidgeSum
from pvcg_shared.arrays import Floats
from pvcg_shared.errors import InputError

_IN_MONEY = Curve.from_blocks([1e100], [1.0])  # a total of worths is worth just that


class _Quantity(NamedTuple):
    """`contents` says how much of each item is in one unit of it."""

    owner: int
    contents: Mapping[str, float]
    curve: Curve
    line: Line
    is_package: bool


def model_of_bids(terms: Purchase, bids: Mapping[str, ItemsBid]) -> MarketModel:
    """Return the market, with its suppliers in order of name."""
    names, items = sorted(bids), terms.items or []
    if sum(bid.size for bid in bids.values()) > MOST_LINES:
        raise InputError(f"the bids may have {MOST_LINES:,} lines and packages in all, at most")
    found = [each for k, name in enumerate(names) for each in _quantities(terms, bids[name], k)]
    owners, place = (
        np.array([each.owner for each in found]),
        {i.name: j for j, i in enumerate(items)},
    )
    contents = np.zeros((len(found), len(items)))
    for row, each in zip(contents, found, strict=True):
        row[[place[name] for name in each.contents]] = list(each.contents.values())
    worths = contents @ np.array([item.max_price for item in items], float)
    handicaps = np.array([[terms.handicap(name, item.name) for item in items] for name in names])
    orders = Orders(
        owners=owners,
        fixed_costs=np.array([bids[name].fixed_cost for name in names], float),
        discounts={
            k: [Discount(each.threshold, each.rate) for each in bids[name].discounts]
            for k, name in enumerate(names)
            if bids[name].discounts
        },
        packages=np.array([each.is_package for each in found]),
        max_winners=terms.max_winners,
        contents=contents,
    )
    return MarketModel(
        [each.curve for each in found],
        RidgeSum([Ridge(_IN_MONEY, worths)], (contents * handicaps[owners]).sum(axis=1)),
        lots=lots_of([each.line for each in found], None),
        discounts=True,
        orders=orders,
        more_caps=[
            cap for cap in _caps(terms, bids, orders, contents, worths) if cap.weights.any()
        ],
    )


def _quantities(terms: Purchase, bid: ItemsBid, owner: int) -> Iterator[_Quantity]:
    for item in terms.items or ():
        if line := bid.items.get(item.name):
            multiple = common_multiple(step_of(terms, item), line.pack)
            stated = Line(line.cost, line.fixed_cost, line.min_quantity, multiple)
            yield _Quantity(owner, {item.name: 1}, line.curve(), stated, False)
    for package in bid.packages:
        curve = Curve.from_blocks([float(is_in_steps(terms, package))], [package.price])
        yield _Quantity(owner, package.items, curve, Line(None, 0, 1), True)


def _caps(
    terms: Purchase, bids: Mapping[str, ItemsBid], orders: Orders, contents: Floats, worths: Floats
) -> Iterator[Cap]:
    units = contents.sum(axis=1)
    for weights, item in zip(contents.T, terms.items or (), strict=True):
        yield Cap(weights, item.buy or 0)
    for owner, name in enumerate(sorted(bids)):
        is_own = orders.owners == owner
        if limits := [each for each in (bids[name].capacity, terms.max_each) if each is not None]:
            yield Cap(units * is_own, min(limits))
        if terms.max_share:
            yield Cap(worths * is_own, terms.max_share * terms.worth_of_items)
    if terms.max_total:
        yield Cap(units, terms.max_total)
    if (budget := spendable(terms)) is not None:
        yield Cap(worths, budget)
