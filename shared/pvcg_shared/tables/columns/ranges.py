"""Price lists that give each tier's start and its end: in one cell, as in 100-499, or in two."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from pvcg_shared.tables.cells.files import Cell, as_text
from pvcg_shared.tables.cells.numerals import readings
from pvcg_shared.tables.columns.headings import Fit, fit_of, letters
from pvcg_shared.tables.columns.layout import Layout

_FIGURE = r"(\d[\d.,' ]*?)"
_NO_END = r"\+|(?:and|&|or) (?:up|above|over|more)"
_RANGE = re.compile(rf"{_FIGURE}\s*(?:(?:-|–|to)\s*{_FIGURE}|{_NO_END})|(?:>=|≥)\s*{_FIGURE}", re.I)
_OPEN = re.compile(rf"{_NO_END}|[-–—∞]|up|above|over|max|inf(?:inity)?|unlimited|no limit", re.I)
_CAPACITIES = ("capacity", "available", "stock")


def range_in(cell: Cell) -> tuple[str, str] | None:
    """The start and the end of a range such as 100-499. The end of 500+ is empty."""
    found = _RANGE.fullmatch(cell) if isinstance(cell, str) else None
    return (found[1] or found[3], found[2] or "") if found else None


def with_tiers(layout: Layout, owners: Sequence[object], reserved: Collection[int]) -> Layout:
    """The layout with a column for the tiers' starts and one for their ends, if it has both.

    `owners` tells the suppliers' rows apart. The `reserved` columns are for something else.
    """
    if not layout.amount or layout.is_wide:
        return layout
    [place] = layout.places[layout.amount]
    if not layout.tier_end and any(map(range_in, set(layout.sheet.column(place)))):
        return _split(layout, place)
    free = [p for p in range(len(layout.sheet.headings)) if p not in reserved]
    if layout.amount != "from":
        layout = _with_starts(layout, owners, free)
    elif not layout.tier_end:
        layout = _with_ends(layout, [p for p in free if p not in layout.used])
    return _with_open_ends(layout) if layout.tier_end else layout


def _split(layout: Layout, place: int) -> Layout:
    sheet, cells = layout.sheet, []
    for row in sheet.cells:
        start, end = range_in(row[place]) or (row[place], "")
        cells.append([*row[:place], start, *row[place + 1 :], end])
    sheet = replace(sheet, headings=[*sheet.headings, sheet.headings[place]], cells=cells)
    others = {role: places for role, places in layout.places.items() if role != layout.amount}
    return Layout(sheet, {"from": [place], "quantity": [len(sheet.headings) - 1], **others})


def _with_starts(layout: Layout, owners: Sequence[object], free: Sequence[int]) -> Layout:
    """A column such as 'From' or 'Min qty' that stands beside the ends, or beside a capacity."""
    sheet, heading = layout.sheet, layout.heading(layout.amount or "")
    if layout.amount != "quantity" and letters(heading) not in _CAPACITIES:
        return layout
    minimum = layout.places.get("min_quantity", [])
    for place in sorted(free, key=minimum.__contains__):
        cells = sheet.column(place)
        is_free = place not in layout.used or place in minimum
        if not is_free or fit_of(sheet.headings[place], "from") is None:
            continue
        varies = len(set(zip(owners, cells, strict=True))) > len(set(owners))
        is_paired = fit_of(heading, "quantity") is Fit.LOOSE and place not in minimum
        if (varies or is_paired) and all(readings(as_text(cell)) for cell in set(cells)):
            others = {role: places for role, places in layout.places.items() if places != [place]}
            if layout.amount != "quantity":
                others.setdefault("capacity", others.pop(layout.amount or ""))
            return Layout(sheet, {"from": [place], **others})
    return layout


def _with_ends(layout: Layout, unused: Sequence[int]) -> Layout:
    for place in unused:
        heading = layout.sheet.headings[place]
        if fit_of(heading, "quantity") in (Fit.LOOSE, Fit.SYNONYM):
            return replace(layout, places=layout.places | {"quantity": [place]})
        if letters(heading) in _CAPACITIES and "capacity" not in layout.places:
            return replace(layout, places=layout.places | {"capacity": [place]})
    return layout


def _with_open_ends(layout: Layout) -> Layout:
    [place] = layout.places[layout.tier_end or ""]
    cells = [
        [*row[:place], "", *row[place + 1 :]] if _OPEN.fullmatch(as_text(row[place])) else row
        for row in layout.sheet.cells
    ]
    return replace(layout, sheet=replace(layout.sheet, cells=cells))
