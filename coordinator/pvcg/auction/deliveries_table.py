"""Reads what suppliers delivered from a table, with a row for each supplier and item."""

from typing import Any

from pvcg_shared.errors import InputError
from pvcg_shared.tables.cells.files import TableFile
from pvcg_shared.tables.cells.sheets import read_sheet

_HEADINGS = ("supplier", "delivered", "item")


def read_deliveries(file: TableFile) -> dict[str, Any]:
    """Give each supplier's quantity, or its quantities by item if the table has that column."""
    sheet = read_sheet(file, lambda row: len(_places(row).keys() - {"item"}), 2)
    places = _places(sheet.headings)
    if not {"supplier", "delivered"} <= places.keys():
        raise InputError(
            f"{file.name}: it needs the headings supplier and delivered, and may have item"
        )
    names = sheet.text(places["supplier"])
    items = sheet.text(places["item"]) if "item" in places else [""] * len(names)
    [quantities] = sheet.filled_numbers([places["delivered"]])
    found: dict[str, dict[str, float]] = {}
    for row, name, item, quantity in zip(sheet.rows, names, items, quantities, strict=True):
        if not name:
            raise file.error(row, "supplier is empty; fill it in, or delete the row")
        if item in found.setdefault(name, {}):
            raise file.error(row, f"{name!r} has a second row for the same thing; give its total")
        found[name][item] = quantity
    if not found:
        raise InputError(f"{file.name}: it has no rows")
    return found if "item" in places else {name: own[""] for name, own in found.items()}


def _places(headings: list[str]) -> dict[str, int]:
    folded = [heading.strip().casefold() for heading in headings]
    return {name: folded.index(name) for name in _HEADINGS if folded.count(name) == 1}
