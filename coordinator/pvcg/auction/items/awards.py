"""What a result says of each item, how a payment is spread, and what a shortfall costs."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal

import numpy as np

from pvcg.auction.items.bids import ItemsBid
from pvcg.auction.result import ItemResult, Result, SupplierResult
from pvcg.auction.shortfall import is_short
from pvcg.auction.terms import Settings
from pvcg.mechanism.clearing.market_model import MarketModel, optimum_without
from pvcg.mechanism.clearing.problem import Orders
from pvcg.notices import ResultWarning, warning
from pvcg_shared.arrays import Floats
from pvcg_shared.money import money
from pvcg_shared.schema import listed

_ROUNDING = 1e-9
_DIGITS = 12  # fewer than a solver and a sum leave intact


def add_items(
    result: Result, terms: Settings, columns: Sequence[str], model: MarketModel, quantities: Floats
) -> None:
    """Fill in what each supplier sells of each item, and what is bought of each in all."""
    orders, items = model.orders, terms.items or []
    assert orders is not None and orders.contents is not None
    sold = orders.by_supplier((quantities[:, None] * orders.contents).T).T
    listed_costs = orders.by_supplier((model.cost(quantities)[:, None] * orders.contents).T).T
    place = {name: k for k, name in enumerate(columns)}
    for row in result.suppliers:
        row.items = {}
        if (k := place.get(row.name)) is not None:
            row.items = {i.name: _tidy(q) for i, q in zip(items, sold[k], strict=True) if q}
            row.package = _package_sold(orders, quantities, k)
            if row.items and row.package is None:
                pairs = zip(items, listed_costs[k].tolist(), strict=True)
                row.item_costs = {i.name: cost for i, cost in pairs if i.name in row.items}
    result.items = [
        ItemResult(name=item.name, quantity=_tidy(bought), unit=item.unit, wanted=item.buy or 0)
        for item, bought in zip(items, sold.sum(axis=0), strict=True)
    ]


def items_without(
    terms: Settings, columns: Sequence[str], model: MarketModel, absent: str
) -> dict[str, dict[str, float]]:
    """Return what each supplier would sell of each item if this one were absent."""
    orders, items = model.orders, terms.items or []
    assert orders is not None and orders.contents is not None
    lines = optimum_without(model, columns.index(absent))
    sold = orders.by_supplier((lines[:, None] * orders.contents).T).T.tolist()
    return {
        name: {item.name: quantity for item, quantity in zip(items, row, strict=True) if quantity}
        for name, row in zip(columns, sold, strict=True)
    }


def _tidy(quantity: float) -> float:
    return float(f"{quantity:.{_DIGITS}g}")


def _package_sold(orders: Orders, quantities: Floats, supplier: int) -> int | None:
    sold = np.flatnonzero(quantities[(orders.owners == supplier) & orders.packages])
    return int(sold[0]) if len(sold) else None


def item_warnings(result: Result, bids: Mapping[str, ItemsBid]) -> Iterator[ResultWarning]:
    short = [item for item in result.items or () if item.quantity < item.wanted * (1 - _ROUNDING)]
    if short:
        amounts = [f"{i.name} ({i.quantity:.8g} of {i.wanted:.8g})" for i in short]
        cause = "No more is on offer, or worth its cost within the terms."
        yield warning("demand_unmet", details=f"short of {listed(amounts)}. {cause}")
    bought = {item.name: item.quantity * (1 - _ROUNDING) for item in result.items or ()}
    needed = [
        row.name
        for row in result.suppliers
        if any(_offered(bids, item, row.name) < bought[item] for item in row.items or ())
    ]
    if needed:
        yield warning("pivotal_supplier", needed)


def _offered(bids: Mapping[str, ItemsBid], item: str, absent: str) -> float:
    """Return the most of one item that the other suppliers could sell together."""
    total = 0.0
    for name, bid in bids.items():
        sizes = [package.items.get(item, 0) for package in bid.packages]
        most = max([bid.items[item].limit if item in bid.items else 0, *sizes])
        total += 0 if name == absent else most if bid.capacity is None else min(most, bid.capacity)
    return total


def spread(row: SupplierResult, decimals: int) -> dict[str, str]:
    """Spread a winner's payment over its items, in amounts that add up to it exactly.

    Each item's share is that of its cost at the line's own prices. For a package, or if some line
    costs nothing or less, it is that of its quantity. The odd cents go to the largest remainders.
    """
    weights = row.item_costs or {}
    weights = weights if weights and min(weights.values()) > 0 else row.items or {}
    whole = sum(map(Decimal, weights.values()))
    cents = int(Decimal(money(row.payment, decimals)).scaleb(decimals))
    exact = {name: cents * Decimal(weight) / whole for name, weight in weights.items()}
    shares = {name: int(share.to_integral_value("ROUND_FLOOR")) for name, share in exact.items()}
    by_remainder = sorted(shares, key=lambda name: shares[name] - exact[name])
    for name in by_remainder[: cents - sum(shares.values())]:
        shares[name] += 1
    return {
        name: money(Decimal(share).scaleb(-decimals), decimals) for name, share in shares.items()
    }


def owed_for_items(
    terms: Settings,
    supplier: str,
    awarded: Mapping[str, float],
    payment: float,
    delivered: Mapping[str, float],
) -> float:
    """Return what a supplier is owed. It is short if any one of its items is.

    Under `damages` it bears what each missing unit was worth. More of one item makes up for none.
    """
    if not any(is_short(terms, q, delivered.get(item, 0)) for item, q in awarded.items()):
        return payment
    least = min(payment, 0)  # one that was to pay for selling does not escape by falling short
    if terms.shortfall == "forfeit":
        return least
    worth = {
        i.name: (i.max_price or 0) - terms.handicap(supplier, i.name) for i in terms.items or ()
    }
    lost = sum(worth[item] * max(q - delivered.get(item, 0), 0) for item, q in awarded.items())
    return max(payment - max(lost, 0), least)
