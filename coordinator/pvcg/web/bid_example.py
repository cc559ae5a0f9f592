"""Works out what an order would cost at the prices that a supplier is typing."""

import math
from bisect import bisect_left, bisect_right
from typing import Any, NamedTuple

from starlette.datastructures import FormData

from pvcg.auction.items.listing import Item
from pvcg.auction.offers import Bid
from pvcg.service.tenders import Tender
from pvcg.web import amounts, bid_form
from pvcg.web.bid_wording import percent
from pvcg_shared.costs import TableCost
from pvcg_shared.errors import InputError
from pvcg_shared.money import shown
from pvcg_shared.schema import NO_LIMIT

_USUAL_QUANTITY = 10  # for a line whose own figures suggest none
_WHOLE = 1e-9  # of a pack


class _Ordered(NamedTuple):
    quantity: float
    cost: float


def example(form: FormData, tender: Tender) -> dict[str, Any]:
    """Return each row's quantity with its cost or its mistake, and a sentence on the whole."""
    items, rows, ordered, is_whole = bid_form.listed_items(tender), [], [], True
    for place, item in enumerate(items):
        row: dict[str, Any] = {"quantity": "", "text": "", "is_mistake": False}
        try:
            if each := _ordered(form, place, item):
                ordered.append(each)
                row |= {"quantity": f"{each.quantity:.12g}", "text": _money(each.cost, tender)}
        except InputError as error:
            row, is_whole = row | {"text": str(error), "is_mistake": True}, False
        rows.append(row)
    try:
        order = bid_form.typed_order(form, items)
    except InputError as error:
        return {"rows": rows, "order": str(error)}
    if not (is_whole and any(each.quantity for each in ordered)):
        return {"rows": rows, "order": "Once your prices are in, an example order appears here."}
    return {"rows": rows, "order": _order_in_words(ordered, order, tender)}


def _ordered(form: FormData, place: int, item: Item) -> _Ordered | None:
    if not (line := bid_form.typed_line(form, place, item)):
        return None
    quantity = bid_form.figure(form, f"example:{place}", "The example's quantity")
    if quantity is None:
        quantity = _suggested(line, item)
    packs = quantity / line.pack if line.pack else 0
    is_in_range = line.min_quantity <= quantity <= line.limit
    if quantity and not (is_in_range and abs(packs - round(packs)) <= _WHOLE):
        raise InputError(f"On these terms you do not sell {amounts.quantity(quantity)}.")
    assert isinstance(line.cost, TableCost)
    return _Ordered(quantity, _cost(line.cost, quantity))


def _suggested(line: Bid, item: Item) -> float:
    last_own = max((q for q in line.cost.quantities if q < NO_LIMIT), default=_USUAL_QUANTITY)
    quantity = min(max(item.buy or last_own, line.min_quantity), line.limit)
    if not line.pack:
        return quantity
    packs = min(math.ceil(quantity / line.pack - _WHOLE), int(line.limit / line.pack + _WHOLE))
    return min(packs * line.pack, line.limit)


def _cost(cost: TableCost, quantity: float) -> float:
    if not cost.all_units:
        return cost.as_written(quantity)
    # Exactly at a break two tiers meet, and the cheaper one holds.
    first, last = bisect_left(cost.quantities, quantity), bisect_right(cost.quantities, quantity)
    return quantity * min(cost.marginal_costs[first : last + 1])


def _order_in_words(ordered: list[_Ordered], order: dict[str, Any], tender: Tender) -> str:
    units, listed = (sum(column) for column in zip(*ordered, strict=True))
    rate = max((each["rate"] for each in order["discounts"] if listed >= each["from"]), default=0)
    steps = [f"less {percent(rate)}%"] if rate else []
    if order["fixed_cost"]:
        steps.append(f"plus your fixed cost of {_money(order['fixed_cost'], tender)}")
    total = _money(listed * (1 - rate) + order["fixed_cost"], tender)
    working = f": {', '.join([_money(listed, tender), *steps])}" if steps else ""
    words = f"The example order comes to {total}{working}."
    if order["capacity"] is not None and units > order["capacity"]:
        words += f" Its {amounts.quantity(units)} units are over your capacity, so you sell fewer."
    return words


def _money(amount: float, tender: Tender) -> str:
    return shown(amount, tender.currency, tender.currency_decimals)
