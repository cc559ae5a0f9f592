"""What suppliers are told of the terms. It has nothing of what a purchase is worth to the buyer."""

import json
from typing import Any

from pvcg.auction.items.listing import Item
from pvcg.auction.terms import Terms

_ANNOUNCED = {
    *("title", "description", "good", "closes_at", "unit", "currency", "currency_decimals"),
    *("method", "quantity_step", "shortfall", "delivery_tolerance"),
    *("max_winners", "max_share", "handicaps"),
}


def announced_items(terms: Terms) -> list[Item] | None:
    hidden = ["max_price"] if terms.show_quantities else ["max_price", "buy"]
    return terms.items and [item.model_copy(update=dict.fromkeys(hidden)) for item in terms.items]


def announcement(terms: Terms) -> str:
    """Give the JSON of settings that hold only what is announced, with every handicap."""
    shown = terms.model_copy(update={"items": announced_items(terms)})
    of_items = {"items", "max_each"} if terms.items else set()
    return shown.model_dump_json(include=_ANNOUNCED | of_items)


def as_told(stored: str, supplier: str) -> dict[str, Any]:
    """Give an announcement with this supplier's own handicap, in place of everybody's."""
    announced: dict[str, Any] = json.loads(stored)
    announced["handicap"] = announced.pop("handicaps", {}).get(supplier)
    return announced
