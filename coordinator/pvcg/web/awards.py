"""What a printed award says. It holds nothing that its winner may not see."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pvcg.auction.items.awards import spread
from pvcg.auction.items.listing import Item
from pvcg.auction.result import SupplierResult
from pvcg.auction.terms import Settings
from pvcg_shared.money import money


class AwardLine(NamedTuple):
    name: str
    unit: str | None
    quantity: float
    amount: str


def good_name(*names: str | None) -> str:
    """Name the only line of an auction for one good."""
    return next(filter(None, names), "The good")


def lines_of_items(
    items: Sequence[Item], quantities: Mapping[str, float], amounts: Mapping[str, str]
) -> list[AwardLine]:
    return [
        AwardLine(item.name, item.unit, quantities[item.name], amounts[item.name])
        for item in items
        if item.name in quantities
    ]


def award_lines(terms: Settings, row: SupplierResult) -> list[AwardLine]:
    decimals = terms.currency_decimals
    if terms.items:
        return lines_of_items(terms.items, row.items or {}, spread(row, decimals))
    return only_line(terms.good or terms.title, terms.unit, row.quantity, row.payment, decimals)


def only_line(
    name: str | None, unit: str | None, quantity: float, payment: float, decimals: int
) -> list[AwardLine]:
    return [AwardLine(good_name(name), unit, quantity, money(payment, decimals))]
