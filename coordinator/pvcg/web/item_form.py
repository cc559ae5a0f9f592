"""The auction form's list of items, and the buyer's rules."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from starlette.datastructures import FormData

from pvcg.auction.items.listing import Item
from pvcg.auction.items.reading import read_item_list
from pvcg.auction.terms import Settings
from pvcg.web.amounts import as_typed
from pvcg.web.bid_form import share
from pvcg.web.bid_wording import percent
from pvcg.web.fields import number, numbers
from pvcg.web.rows import typed_rows
from pvcg.web.session import Visit
from pvcg.web.tables import upload
from pvcg_shared.errors import InputError

FIELDS = ("item_name", "item_unit", "item_buy", "item_max_price", "item_quantity_step")


def with_uploaded_items(visit: Visit) -> Visit:
    """Return the visit with an uploaded list's items typed in, after any that were there."""
    if not (file := upload(visit, "items")):
        return visit
    others = [(key, value) for key, value in visit.form.multi_items() if key != "items"]
    return replace(visit, form=FormData([*others, *item_fields(read_item_list(file))]))


def item_fields(items: Sequence[Item]) -> Iterator[tuple[str, str]]:
    for item in items:
        for field in FIELDS:
            yield field, as_typed(getattr(item, field.removeprefix("item_")))


def typed_items(visit: Visit) -> list[dict[str, Any]]:
    items: list[dict[str, Any]] = []
    for name, unit, buy, price, step in typed_rows(visit.form, *FIELDS):
        if not name:
            raise InputError(f"Item {len(items) + 1} needs a name.")
        item = {
            "name": name,
            "unit": unit or None,
            "buy": number(buy, f"{name}, the quantity"),
            "max_price": number(price, f"{name}, the highest price"),
            "quantity_step": number(step, f"{name}, the step") if step else None,
        }
        items.append(item)
    if not items:
        raise InputError("Type at least one item, or upload a list of them.")
    return items


def typed_limits(visit: Visit) -> dict[str, float]:
    """Return the limits on the number of winners, and on the share of each, if they are set."""
    limits = numbers(visit, "max_winners", kind=int)
    if text := visit.text("max_share"):
        limits["max_share"] = share(text, "max_share")
        if not 0 < limits["max_share"] <= 1:
            raise InputError("max_share: must be above 0, and at most 100")
    return limits


def handicaps_of(figures: Mapping[str, float], items: Sequence[str]) -> dict[str, Any]:
    """Sort out lines that name a supplier from those that name `supplier: item`."""
    handicaps: dict[str, Any] = {}
    for key, amount in figures.items():
        item = max((item for item in items if key.endswith(f": {item}")), key=len, default=None)
        supplier = key.removesuffix(f": {item}") if item else key
        if supplier in handicaps and not (item and isinstance(handicaps[supplier], dict)):
            raise InputError(f"handicaps: give {supplier!r} one for all items, or one for each")
        handicaps[supplier] = handicaps.get(supplier, {}) | {item: amount} if item else amount
    return handicaps


def rule_fields(terms: Settings) -> dict[str, object]:
    return {
        "several": bool(terms.items),
        "show_quantities": terms.show_quantities,
        "max_winners": terms.max_winners,
        "max_share": terms.max_share and percent(terms.max_share),
    }
