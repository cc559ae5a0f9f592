"""Finds the terms that hold for a supplier's whole order, and not for each of its items.

A capacity or a charge is the order's if no supplier's items differ in it. It may be given once, or
repeated in each row. If they do differ, each item has its own.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator

from pvcg_shared.tables.columns import terms
from pvcg_shared.tables.columns.layout import Layout
from pvcg_shared.tables.columns.terms import any_of, words_of
from pvcg_shared.tables.rows.entries import Entry, Markets
from pvcg_shared.tables.rows.order import Order

_OF_ONE_ITEM = any_of("stock|available|availability|hand|inventory|quantity|qty")


def _by_supplier(markets: Markets) -> dict[str, list[Entry]]:
    found = defaultdict(list)
    for market in markets.values():
        for name, entry in market.items():
            found[name].append(entry)
    return found


def _figures(
    layout: Layout, suppliers: dict[str, list[Entry]]
) -> Iterator[tuple[str, Callable[[Entry], dict[str, float]], str]]:
    """Yield each column that may be an order's: its heading, and where an entry has its figure."""
    if "capacity" in layout.places and not _OF_ONE_ITEM.search(
        words_of(layout.heading("capacity"))
    ):
        yield layout.heading("capacity"), lambda entry: entry.stated, "capacity"
    if "fixed_cost" in layout.places and not _is_per_line(layout.heading("fixed_cost")):
        yield layout.heading("fixed_cost"), lambda entry: entry.stated, "fixed_cost"
    charges = (heading for own in suppliers.values() for entry in own for heading in entry.charges)
    for heading in dict.fromkeys(charges):
        if not _is_per_line(heading):
            yield heading, lambda entry: entry.charges, heading


def _is_per_line(heading: str) -> bool:
    return bool(terms.PER_LINE.search(words_of(heading)))


def take_orders(layout: Layout, markets: Markets) -> tuple[dict[str, Order], list[str]]:
    """Move what is the order's out of the entries. Also return, in words, how each was read."""
    suppliers, said = _by_supplier(markets), []
    orders = {
        name: Order(discounts={d for e in own for d in e.discounts})
        for name, own in suppliers.items()
    }
    for heading, holder, key in list(_figures(layout, suppliers)):
        values = {
            n: {holder(e)[key] for e in own if key in holder(e)} for n, own in suppliers.items()
        }
        if key != "capacity":  # a charge may be written once, with 0 in the other rows
            values = {name: own - {0} for name, own in values.items()}
        is_shared = all(len(own) < 2 for own in values.values())
        whose = "all of a supplier's items together" if is_shared else "each item by itself"
        said.append(f"with {heading!r} for {whose}")
        for name, own in values.items() if is_shared else ():
            for entry in suppliers[name]:
                holder(entry).pop(key, None)
            if key == "capacity":
                orders[name].capacity = max(own, default=None)
            else:
                orders[name].fixed_cost += sum(own)
    return orders, said


def repeated(layout: Layout, markets: Markets) -> list[str]:
    """Return the headings of the capacities and charges that a supplier has in several markets."""
    suppliers, found = _by_supplier(markets), []
    for heading, holder, key in _figures(layout, suppliers):
        values = [[holder(e)[key] for e in own if holder(e).get(key)] for own in suppliers.values()]
        if any(len(own) > 1 for own in values) and all(len(set(own)) < 2 for own in values):
            found.append(heading)
    return found


def add_charges(markets: Markets) -> None:
    """Add each entry's charges to its fixed cost."""
    for entry in (entry for market in markets.values() for entry in market.values()):
        if entry.charges:
            entry.stated["fixed_cost"] = entry.stated.get("fixed_cost", 0) + sum(
                entry.charges.values()
            )
