"""Finds the units and currencies that a table names: in headings, under them, and in cells."""

import re
from collections.abc import Iterator, Mapping, Sequence

from pvcg_shared import units
from pvcg_shared.tables.cells.files import formats_of
from pvcg_shared.tables.cells.sheets import Sheet
from pvcg_shared.tables.columns import scales, stated_units, terms
from pvcg_shared.tables.columns.headings import AMOUNTS, PRICES, letters
from pvcg_shared.tables.columns.layout import Layout
from pvcg_shared.tables.columns.stated_units import Holds

UnitRows = Mapping[int, Mapping[int, str]]  # the rows of units under the headings, by place

_UNIT_COLUMNS = ("unit", "uom", "unitofmeasure")
HOLDS: dict[str, Holds] = {
    **dict.fromkeys((*AMOUNTS, "min_quantity", "capacity"), "amount"),
    **dict.fromkeys(PRICES, "price"),
    **dict.fromkeys(("total_price", "fixed_cost"), "money"),
}
_PRICE_UNIT = re.compile(r"(.+?)\s*(?:/|\bper\b).+", re.I)  # as in EUR/t


def headings_of(sheet: Sheet, place: int, unit_rows: UnitRows) -> list[str]:
    """Return a column's heading, and each unit under it in brackets."""
    under = [f"({row[place]})" for row in unit_rows.values() if row.get(place)]
    return [sheet.headings[place], *under]


def mentions_by_market(
    sheet: Sheet,
    figures: Mapping[int, Holds],
    markets: Sequence[str],
    unit_rows: UnitRows,
    named_by: Sequence[int],
) -> dict[str, list[units.Mention]]:
    """Markets may differ, as gravel by the tonne and labour by the hour do.

    `markets` has each row's market. The columns that are `named_by` come from `unit_columns`.
    """
    common = [
        mention
        for place, holds in figures.items()
        for text in headings_of(sheet, place, unit_rows)
        for mention in in_heading(text, holds, sheet.file.name)
    ]
    found = {market: list(common) for market in dict.fromkeys(markets)}
    for place, holds in figures.items():
        for market, mention in _in_cells(sheet, place, holds, markets):
            found[market].append(mention)
    for place in named_by:
        for market, text in dict.fromkeys(zip(markets, sheet.unchecked_text(place), strict=True)):
            found[market] += _in_own_column(sheet, place, text)
    return found


def figure_columns(layout: Layout) -> dict[int, Holds]:
    return {place: holds for role, holds in HOLDS.items() for place in layout.places.get(role, ())}


def in_heading(heading: str, holds: Holds, source: str) -> list[units.Mention]:
    """Return what a heading names once its factors are applied to the figures."""
    text = heading if holds == "amount" else scales.without_count(heading)
    if stated_units.multiple_of_currency(text) == 1:
        text = scales.without_multiple(text)
    return stated_units.in_heading(text, holds, source)


def _in_cells(
    sheet: Sheet, place: int, holds: Holds, markets: Sequence[str]
) -> Iterator[tuple[str, units.Mention]]:
    cells, name = sheet.column(place), sheet.file.name
    if set(map(type, cells)) == {float}:
        return
    texts = [] if holds == "amount" else [cell for cell in set(cells) if isinstance(cell, str)]
    if signs := {text: sign for text in texts if (sign := stated_units.sign_of(text))}:
        pairs = zip(markets, cells, strict=True)
        for market, sign in dict.fromkeys((m, signs[str(c)]) for m, c in pairs if c in signs):
            yield market, units.stated_currency(sign, name)
    if not (formats := formats_of(cells)):
        return
    is_alone = (
        len({(sign, each.currency) for each in formats if (sign := stated_units.sign_in(each))})
        == 1
    )
    # Under 'Price (k€)', a cell that shows its euros in thousands agrees with its heading.
    is_multiple = stated_units.multiple_of_currency(sheet.headings[place]) > 1
    said = {
        each: stated_units.in_format(each, holds, name, is_alone)
        for each in formats
        if not (is_multiple and each.is_in_thousands)
    }
    for market, kind in dict.fromkeys(zip(markets, map(type, cells), strict=True)):
        yield from ((market, mention) for mention in said.get(kind, ()))


def _in_own_column(sheet: Sheet, place: int, text: str) -> list[units.Mention]:
    heading, name = sheet.label(place), sheet.file.name
    if terms.NOTHING.fullmatch(text):
        return []
    if _PRICE_UNIT.fullmatch(text):
        found = in_heading(f"({text})", "price", name)
    elif terms.CURRENCY.heads(heading) or units.currency_meanings(text):
        found = [units.stated_currency(terms.CURRENCY_NAMES.get(letters(text), text), name)]
    else:
        found = [units.stated_unit(text, name)]
    return [mention._replace(column=heading) for mention in found]


def unit_columns(sheet: Sheet, unused: Sequence[int]) -> list[int]:
    """Return the columns that name each row's unit or currency."""
    return [place for place in unused if _names_units(sheet, place)]


def _names_units(sheet: Sheet, place: int) -> bool:
    heading = sheet.headings[place]
    values = terms.values_of(sheet, place)
    if not values:
        return False
    if terms.CURRENCY.heads(heading):
        # A figure there is a currency's number, such as 840, or else no currency.
        is_code = all(re.fullmatch(r"\d{3}|\D.*", value) for value in values)
        return is_code and not any(map(terms.truth_of, values))
    if letters(heading) in _UNIT_COLUMNS and all(units.is_unit(v) or v == "t" for v in values):
        return True
    signs = (found[1] if (found := _PRICE_UNIT.fullmatch(v)) else v for v in values)
    is_described = terms.term_of(heading) in (None, terms.PRICE_PER, terms.UNIT)
    return (
        is_described
        and all(units.CURRENCY.fullmatch(sign) for sign in signs)
        and (
            len(values) > 1 or len(values[0]) > 1  # a lone $ may be a rating
        )
    )
