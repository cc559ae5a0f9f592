"""Turns the rows that a supplier fills in into a bid, and a bid back into those rows.

A tender of one good has one row. Each row's fields end in its place among the items, as `price:0`.
"""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import pairwise
from typing import Any

from starlette.datastructures import FormData

from pvcg.auction.items.bids import HIGHEST_RATE, ItemsBid
from pvcg.auction.items.listing import Item
from pvcg.auction.offers import Bid
from pvcg.service.tenders import Tender
from pvcg.web.amounts import as_typed
from pvcg.web.awards import good_name
from pvcg.web.bid_wording import percent
from pvcg.web.fields import number
from pvcg.web.rows import typed_rows
from pvcg_shared.costs import TableCost
from pvcg_shared.errors import InputError
from pvcg_shared.schema import NO_LIMIT, parse

_CONDITIONS = {"most": "the most that you sell", "least": "your minimum", "pack": "your pack size"}
_FURTHER_UNITS = "further"  # a break's price holds only beyond it, and not for all the units


def listed_items(tender: Tender) -> list[Item]:
    return tender.items or [Item(name=good_name(tender.good, tender.title), unit=tender.unit)]


def typed_bid(form: FormData, tender: Tender) -> Bid | ItemsBid:
    items = listed_items(tender)
    lines = {item.name: typed_line(form, place, item) for place, item in enumerate(items)}
    offered = {name: line for name, line in lines.items() if line}
    order = typed_order(form, items)
    if not (offered or order["packages"]):
        raise InputError("Give a price" + (" for at least one item." if tender.items else "."))
    if tender.items:
        return parse(ItemsBid, order | {"items": offered, "currency": tender.currency})
    [line] = offered.values()
    named = {"unit": tender.unit, "currency": tender.currency}
    return parse(Bid, dict(line) | named | {"fixed_cost": order["fixed_cost"]})


def typed_line(form: FormData, place: int, item: Item) -> Bid | None:
    """Return the line for one item, or None if its row is empty."""
    most, least, pack = (
        figure(form, f"{field}:{place}", f"{item.name}, {words}")
        for field, words in _CONDITIONS.items()
    )
    first = figure(form, f"price:{place}", f"{item.name}, the price", may_be_negative=True)
    breaks = _breaks(form, place, item)
    if first is None:
        if breaks or most or least or pack:
            raise InputError(f"{item.name}: give a price, or empty its row if you do not offer it")
        return None
    if most == 0:
        raise InputError(f"{item.name}: the most that you sell is 0. Raise it, or empty the row")
    starts, prices = [start for start, _ in breaks], [first, *(price for _, price in breaks)]
    most, all_units = most or NO_LIMIT, form.get(f"holds:{place}") != _FURTHER_UNITS
    if max([least or 0, pack or 0]) > most:
        raise InputError(f"{item.name}: your minimum or pack is more than the most that you sell")
    if starts and (starts[-1] > most or (starts[-1] == most and not all_units)):
        raise InputError(f"{item.name}: a price break lies beyond the most that you sell")
    cost = {
        "kind": "table",
        "quantities": [*starts, most],
        "marginal_costs": prices,
        "all_units": all_units and bool(breaks),
        "nonconvex": not all_units and any(new < old for old, new in pairwise(prices)),
    }
    return parse(Bid, {"cost": cost, "min_quantity": least or 0, "pack": pack or None}, item.name)


def _breaks(form: FormData, place: int, item: Item) -> list[tuple[float, float]]:
    breaks = sorted(
        (
            number(start, f"{item.name}, the quantity of a price break"),
            number(price, f"{item.name}, the price from {start}"),
        )
        for start, price in typed_rows(form, f"from:{place}", f"then:{place}")
    )
    if not all(low < high for low, high in pairwise([0, *(start for start, _ in breaks)])):
        raise InputError(f"{item.name}: each price break needs a quantity of its own, above 0")
    return breaks


def typed_order(form: FormData, items: Sequence[Item]) -> dict[str, Any]:
    """Return the keys of a bid that hold for the whole order."""
    discounts = [
        {"from": number(start, "A discount's order value"), "rate": _rate(rate)}
        for start, rate in typed_rows(form, "discount_from", "discount_rate")
    ]
    return {
        "capacity": figure(form, "order_capacity", "Your capacity"),
        "fixed_cost": figure(form, "order_fixed_cost", "Your fixed cost") or 0,
        "discounts": discounts,
        "packages": list(_packages(form, items)),
    }


def _rate(text: str) -> float:
    rate = share(text, "A discount")
    if not 0 <= rate <= HIGHEST_RATE:
        raise InputError(f"A discount must be from 0 to {percent(HIGHEST_RATE)}%")
    return rate


def share(text: str, field: str) -> float:
    """Read a percentage, with or without its sign, as an exact share of 1."""
    return float(Decimal(str(number(text.removesuffix("%").strip(), field))) / 100)


def package_rows(form: FormData, items: Sequence[Item]) -> list[tuple[str, ...]]:
    """Return each package's price, followed by its quantity of each item."""
    return typed_rows(form, "package_price", *(f"package:{place}" for place in range(len(items))))


def _packages(form: FormData, items: Sequence[Item]) -> Iterator[dict[str, Any]]:
    for count, (price, *texts) in enumerate(package_rows(form, items), 1):
        contents = {
            item.name: quantity
            for item, text in zip(items, texts, strict=True)
            if text and (quantity := number(text, f"Package {count}, {item.name}"))
        }
        if not contents:
            raise InputError(f"Package {count}: give the quantity of at least one item")
        yield {"items": contents, "price": number(price, f"Package {count}, the price")}


def figure(form: FormData, field: str, label: str, may_be_negative: bool = False) -> float | None:
    """Return the number in a field, or None if it is empty."""
    if not (rows := typed_rows(form, field)):
        return None
    value = number(rows[0][0], label)
    if not abs(value) < float("inf") or (value < 0 and not may_be_negative):
        raise InputError(f"{label}: must be a number{'' if may_be_negative else ' from 0'}")
    return value


def fits_the_form(bid: Bid | ItemsBid) -> bool:
    """Whether the rows can hold all of this bid. A sloped curve, for one, needs a table."""
    lines = list(bid.items.values()) if isinstance(bid, ItemsBid) else [bid]
    if isinstance(bid, ItemsBid) and any(line.fixed_cost for line in lines):
        return False
    return all(isinstance(line.cost, TableCost) and not line.cost.convex_envelope for line in lines)


def filled_in(bid: Bid | ItemsBid, items: Sequence[Item]) -> FormData:
    """Return the form that gives this bid again. The bid must fit the form."""
    lines = bid.items if isinstance(bid, ItemsBid) else {items[0].name: bid}
    values: list[tuple[str, object]] = [("order_fixed_cost", bid.fixed_cost or None)]
    for place, item in enumerate(items):
        if line := lines.get(item.name):
            values += [(f"{field}:{place}", value) for field, value in _line_fields(line)]
    if isinstance(bid, ItemsBid):
        values += _order_fields(bid, items)
    return FormData([(field, as_typed(value)) for field, value in values])


def _line_fields(line: Bid) -> Iterator[tuple[str, object]]:
    cost = line.cost
    assert isinstance(cost, TableCost)
    yield "price", cost.marginal_costs[0]
    for start, price in zip(cost.quantities, cost.marginal_costs[1:], strict=False):
        yield from (("from", start), ("then", price))
    yield "holds", _FURTHER_UNITS if len(cost.quantities) > 1 and not cost.all_units else None
    yield "most", line.limit if line.limit < NO_LIMIT else None
    yield from (("least", line.min_quantity or None), ("pack", line.pack))


def _order_fields(bid: ItemsBid, items: Sequence[Item]) -> Iterator[tuple[str, object]]:
    yield "order_capacity", bid.capacity
    for discount in bid.discounts:
        yield from (
            ("discount_from", discount.threshold),
            ("discount_rate", percent(discount.rate)),
        )
    for package in bid.packages:
        yield "package_price", package.price
        for place, item in enumerate(items):
            yield f"package:{place}", package.items.get(item.name)
