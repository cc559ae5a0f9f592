"""Finds the units and currencies that a table names: in headings, under them, and in cells."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

from pvcg_shared import units
from pvcg_shared.tables.cells.sheets import Sheet
from pvcg_shared.tables.columns import stated_units
from pvcg_shared.tables.columns.headings import AMOUNTS, PRICES, letters
from pvcg_shared.tables.columns.layout import Layout

_UNIT_COLUMNS = ("unit", "uom", "unitofmeasure")
_HOLDS: dict[str, Literal["amount", "price", "money"]] = {
    **dict.fromkeys((*AMOUNTS, "min_quantity", "capacity"), "amount"),
    **dict.fromkeys(PRICES, "price"),
    **dict.fromkeys(("total_price", "fixed_cost"), "money"),
}


def mentions_by_market(
    layout: Layout,
    markets: Sequence[str],
    unit_rows: Mapping[int, Mapping[int, str]],
    unused: Sequence[int],
) -> dict[str, list[units.Mention]]:
    """Markets may differ, as gravel by the tonne and labour by the hour do.

    `markets` has each row's market, and `unit_rows` the rows of units under the headings.
    """
    sheet, common = layout.sheet, list(_of_figures(layout, unit_rows))
    found = {market: list(common) for market in dict.fromkeys(markets)}
    for place in unit_columns(sheet, unused):
        is_currency = letters(sheet.headings[place]) == "currency"
        stated = units.stated_currency if is_currency else units.stated_unit
        for market, text in dict.fromkeys(zip(markets, sheet.unchecked_text(place), strict=True)):
            if text:
                found[market].append(stated(text, sheet.file.name))
    return found


def _of_figures(
    layout: Layout, unit_rows: Mapping[int, Mapping[int, str]]
) -> Iterator[units.Mention]:
    sheet, name = layout.sheet, layout.sheet.file.name
    for role, holds in _HOLDS.items():
        for place in layout.places.get(role, ()):
            under = [f"({row[place]})" for row in unit_rows.values() if row.get(place)]
            for text in (sheet.headings[place], *under):
                yield from stated_units.in_heading(text, holds, name)
            if holds != "amount":
                yield from stated_units.in_cells(sheet.column(place), name)


def unit_columns(sheet: Sheet, unused: Sequence[int]) -> list[int]:
    """The columns that name each row's unit or currency."""
    return [place for place in unused if _names_units(sheet, place)]


def _names_units(sheet: Sheet, place: int) -> bool:
    heading = letters(sheet.headings[place])
    if heading not in ("currency", *_UNIT_COLUMNS):
        return False
    values = set(sheet.unchecked_text(place)) - {""}
    if heading == "currency":
        return bool(values) and all(units.currency_meanings(v) or v.isalpha() for v in values)
    return bool(values) and all(units.is_unit(value) or value == "t" for value in values)
