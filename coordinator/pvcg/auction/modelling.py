"""Turns the terms and the suppliers' offers into a `MarketModel`, for files and auctions alike."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pvcg.auction.epoch import Epoch
from pvcg.auction.terms import Purchase
from pvcg.mechanism.clearing.lots import Lots, PriceList
from pvcg.mechanism.clearing.market_model import MarketModel, PriceCap
from pvcg.mechanism.clearing.problem import Cap, Orders
from pvcg.mechanism.curves import Curve, Further
from pvcg.mechanism.ridges import Ridge, RidgeSum
from pvcg.mechanism.surface import FurtherSurface, Surface
from pvcg.revenue.specs import Stated
from pvcg_shared.costs import Cost, TableCost
from pvcg_shared.money import money
from pvcg_shared.schema import LARGEST, NO_LIMIT

Worth = RidgeSum | Surface


class Line(NamedTuple):
    """What an offer says beside its marginal curve. An agent's `cost` is not known."""

    cost: Cost | None
    fixed_cost: float
    min_quantity: float
    pack: float | None = None


def worth_of(
    terms: Purchase, columns: Sequence[str], over: Callable[[Sequence[str]], Worth] | None = None
) -> Worth:
    """Return what these suppliers' units add to those that are owned already.

    `over` gives a revenue for any list of names, and is by default the one that the terms state.
    """
    if over is None:
        assert isinstance(terms.revenue, Stated)
        over = terms.revenue.over
    whole = _beyond_owned(terms, columns, over) if any(terms.owned.values()) else over(columns)
    if not (terms.handicaps and terms.buy):
        return whole
    assert isinstance(whole, RidgeSum)
    return RidgeSum(whole.ridges, np.array([terms.handicap(name) for name in columns], float))


def _beyond_owned(
    terms: Purchase, columns: Sequence[str], over: Callable[[Sequence[str]], Worth]
) -> Worth:
    names = [*columns, *sorted(terms.owned.keys() - set(columns))]
    whole, held = over(names), np.array([terms.owned.get(name, 0) for name in names], float)
    if isinstance(whole, Surface):
        return FurtherSurface(whole, held, len(columns))
    return RidgeSum(
        [Ridge(Further(d, float(w @ held)), w[: len(columns)]) for d, w in whole.ridges]
    )


def model_of(
    terms: Purchase,
    columns: Sequence[str],
    curves: Sequence[Curve],
    revenue: Worth,
    lines: Sequence[Line],
) -> MarketModel:
    tables = (line.cost for line in lines if isinstance(line.cost, TableCost))
    discounts = any(table.may_fall for table in tables)
    lots = lots_of(lines, terms.quantity_step)
    model = MarketModel(curves, revenue, terms.quantity_step, terms.total_cap, lots, discounts)
    return with_limits(model, terms, columns)


def model_of_opening(terms: Purchase, opening: Epoch, scale: float) -> MarketModel:
    """Return the market as far as an auction's first epoch states it, in order of name.

    An agent's curve is flat and only shows its capacity. A revenue that is yet to be learnt is
    worth nothing.
    """
    columns, curves, lines = sorted(opening.capacities), [], []
    for name in columns:
        stated, offer = opening.stated_by(name), opening.offers.get(name)
        most = terms.most_from(stated.capacity, stated.min_quantity)
        curves.append(offer.curve().up_to(most) if offer else Curve.from_blocks([most], [0]))
        cost, pack = (offer.cost, offer.pack) if offer else (None, None)
        lines.append(Line(cost, stated.fixed_cost, stated.min_quantity, pack))
    revenue: Worth = RidgeSum.single(Curve.empty(), np.zeros(len(columns)))
    if terms.revenue_is_known:
        revenue = worth_of(terms, columns).scaled(scale)
    return model_of(terms, columns, curves, revenue, lines)


def lots_of(lines: Sequence[Line], step: float | None) -> Lots | None:
    return Lots.if_any(
        [line.fixed_cost for line in lines],
        [line.min_quantity for line in lines],
        [_price_list(line.cost) for line in lines],
        [common_multiple(step, line.pack) if line.pack else 0 for line in lines],
    )


def _price_list(cost: Cost | None) -> PriceList | None:
    if not (isinstance(cost, TableCost) and cost.all_units and cost.breaks):
        return None
    return PriceList(np.array(cost.quantities), np.array(cost.marginal_costs))


def common_multiple(*sizes: float | None) -> float:
    """Return the least quantity that is a whole number of each size, as written. 0 if none is."""
    exact = [Fraction(str(size)) for size in sizes if size]
    if not exact:
        return 0.0
    numerator = math.lcm(*(size.numerator for size in exact))
    return numerator / math.gcd(*(size.denominator for size in exact))


def with_limits(model: MarketModel, terms: Purchase, columns: Sequence[str]) -> MarketModel:
    """Add the limits that are never stored with the curves, since the terms hold them."""
    if terms.max_winners or terms.handicaps:
        count = len(columns)
        orders = Orders(
            np.arange(count), np.zeros(count), {}, np.zeros(count, bool), terms.max_winners
        )
        model = replace(model, orders=orders)
    if terms.max_price is None or (terms.buy and terms.budget is None):
        return model
    prices, budget = np.array([terms.highest_price(name) for name in columns]), spendable(terms)
    if terms.buy:  # no unit is then worth more than the price, so it needs no twin
        assert budget is not None
        return replace(model, more_caps=[Cap(prices, budget)])
    return replace(model, price_cap=PriceCap(prices, terms.max_each or NO_LIMIT, budget))


def spendable(terms: Purchase) -> float | None:
    """Return the budget less the fees, and less what rounding each payment could add.

    No payment rounds to more than its units at the highest price, if that is a whole amount.
    """
    if terms.budget is None:
        return None
    smallest = Decimal(1).scaleb(-terms.currency_decimals)
    left = Decimal(str(terms.budget))
    for fee in terms.fees.values():
        left -= max(Decimal(str(fee)), Decimal(money(fee, terms.currency_decimals)))
    for name in terms.names:
        sold = [(i.quantity_step or terms.quantity_step, i.max_price) for i in terms.items or ()]
        for step, price in sold or [(terms.quantity_step, terms.highest_price(name))]:
            if not step or Fraction(str(step)) * Fraction(str(price)) % Fraction(smallest):
                left -= smallest / 2
                break
    return max(float(left), 1 / LARGEST)
