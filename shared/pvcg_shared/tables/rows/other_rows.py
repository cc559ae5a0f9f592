"""Rows that are no offers: units under the headings, titles of sections, totals and trailers."""

import math
import re
from collections.abc import Collection
from dataclasses import replace

from pvcg_shared.errors import InputError
from pvcg_shared.tables import remarks
from pvcg_shared.tables.cells.files import Cell, as_text
from pvcg_shared.tables.cells.numerals import readings
from pvcg_shared.tables.cells.sheets import Sheet
from pvcg_shared.tables.columns.labels import BARE_TOTALS, CONTRACT_TOTALS, NO_BID, says_total
from pvcg_shared.tables.columns.layout import Layout
from pvcg_shared.tables.phrases import quoted
from pvcg_shared.tables.rows.account import (
    Account,
    keep_or_skip,
    left_out,
    overruled_by,
    remark_on,
    remark_on_totals,
)
from pvcg_shared.tables.rows.entries import market_names
from pvcg_shared.units import currency_meanings, is_unit

_MOST_UNIT_ROWS = 3
_TYPES = re.compile("string|text|number|numeric|decimal|float|double|int(eger)?|date", re.I)
_UNIT_WORDS = re.compile("units?|each|pieces?|[thglm]", re.I)
_TRAILER = re.compile(r"\d+ (?:lines|rows|records)|end(?: of .*)?|eof|(?:source|notes?):.*", re.I)


def units_under(layout: Layout) -> dict[int, dict[int, str]]:
    """By row number, the rows of units under the headings, with each figure's unit by place."""
    sheet, found = layout.sheet, {}
    for number, cells in zip(sheet.rows[:_MOST_UNIT_ROWS], sheet.cells, strict=False):
        texts = {place: as_text(cells[place]).strip("()[] ") for place in layout.figures}
        is_wordy = not any(readings(as_text(cell)) for cell in cells)
        if not (is_wordy and any(map(_is_unit_or_type, texts.values()))):
            break
        found[number] = {p: text for p, text in texts.items() if not _TYPES.fullmatch(text)}
    return found


def _is_unit_or_type(text: str) -> bool:
    return any(
        is_unit(word) or currency_meanings(word) or _TYPES.fullmatch(word)
        for word in re.split(r"[\s/]+", text)
    ) or bool(_UNIT_WORDS.fullmatch(text))


def offers_only(layout: Layout, unit_rows: Collection[int], account: Account) -> Layout:
    """The layout without the other rows. Each that is left out is named in a remark."""
    sheet = layout.sheet
    units = [index for index, row in enumerate(sheet.rows[:_MOST_UNIT_ROWS]) if row in unit_rows]
    empty = _without_figures(layout)
    totals = _totals(layout, {*units, *empty}, account)
    remark_on(sheet, list(unit_rows), "units")
    _account_for(layout, totals, account)
    remark_on(sheet, [sheet.rows[index] for index in empty if index not in units], "no offer")
    if not (others := {*units, *empty, *totals}):
        return layout
    if len(others) == len(sheet.rows):
        raise InputError(f"{sheet.file.name} has no rows with figures under its header")
    return replace(layout, sheet=sheet.keep([i for i in range(len(sheet.rows)) if i not in others]))


def _account_for(layout: Layout, totals: list[int], account: Account) -> None:
    """A row of totals that could stand as an offer is worth a warning, and any other a note."""
    sheet, is_contract = layout.sheet, account.options.one_contract
    names = layout.suppliers() if totals else []
    like_bids = [
        i for i in totals if _is_whole(layout, i) and (says_total(names[i]) or not is_contract)
    ]
    remark_on_totals(sheet, [sheet.rows[index] for index in totals if index not in like_bids])
    if rows := [sheet.rows[index] for index in like_bids]:
        said = left_out(sheet, rows, "totals")
        account.cautions.append(f"{said}. If that is a bid, {overruled_by(sheet, rows)}")


def without_declined(layout: Layout, each: int | None, each_row: bool) -> Layout:
    """The layout without the suppliers that write 'no bid' or the like for every price.

    Beside a supplier's other prices such a row stays, and is refused: without it, one of those
    prices could stretch over its units.
    """
    sheet, places = layout.sheet, layout.places[layout.price]
    words = {c for p in places for c in set(sheet.column(p)) if isinstance(c, str)}
    if not (words := set(filter(NO_BID.fullmatch, words))):
        return layout
    prices = ({cells[place] for place in places} - {""} for cells in sheet.cells)
    markets = market_names(sheet, each)
    names = [sheet.text(place) for place in layout.places.get("supplier", ())]
    owners: list[object] = [*sheet.rows] if each_row else [*zip(markets, *names, strict=True)]
    bidding = {who for who, own in zip(owners, prices, strict=True) if not (own and own <= words)}
    if not bidding:
        raise InputError(f"{sheet.file.name} has no prices under its header")
    is_kept = [owner in bidding for owner in owners]
    remark_on(sheet, [r for r, kept in zip(sheet.rows, is_kept, strict=True) if not kept], "no bid")
    return replace(layout, sheet=sheet.keep_where(is_kept))


def without_unpriced(layout: Layout, each: int | None) -> Layout:
    """The layout without the rows of a supplier's list of items that it has left blank."""
    sheet, [place, *_] = layout.sheet, layout.places[layout.price]
    items, prices = market_names(sheet, each), sheet.column(place)
    priced = {item for item, price in zip(items, prices, strict=True) if price != ""}
    if not priced:
        raise InputError(f"{sheet.file.name} has no prices under its header")
    if unpriced := [item for item in dict.fromkeys(items) if item not in priced]:
        remarks.warning(
            "%s: %s has no price, and is not offered", sheet.file.name, quoted(unpriced)
        )
    return layout.keep_where([item in priced for item in items])


def _without_figures(layout: Layout) -> list[int]:
    """Rows that are blank in every column used. One with a name may have a forgotten price."""
    sheet, places = layout.sheet, layout.used
    prices = sheet.column(layout.places[layout.price][0])
    blanks = {cell for cell in set(prices) if _is_blank(cell)}
    return [
        index
        for index, price in enumerate(prices)
        if price in blanks and all(_is_blank(sheet.cells[index][place]) for place in places)
    ]


def _is_blank(cell: Cell) -> bool:
    return cell == "" or (isinstance(cell, str) and bool(_TRAILER.fullmatch(cell)))


def _totals(layout: Layout, passed_over: set[int], account: Account) -> list[int]:
    """The rows of totals. A firm may be called Total, so one that is a whole offer must add up."""
    sheet, found = layout.sheet, list[int]()
    labelled, is_contract = _labelled(sheet), account.options.one_contract
    names = layout.suppliers() if labelled else []
    for index in sorted(labelled.keys() - passed_over):
        is_named = labelled[index] in layout.places.get("supplier", ())
        label = as_text(sheet.cells[index][labelled[index]])
        row_label = sheet.file.row_label(sheet.rows[index])
        if account.ruling(row_label, label):
            continue
        if is_named and sheet.column(labelled[index]).count(label) > 1 and _is_whole(layout, index):
            continue
        above = [i for i in range(index) if i not in passed_over and i not in found]
        is_item = is_contract and not is_named
        is_bare = BARE_TOTALS.fullmatch(label) or (is_item and _may_be_bid_total(layout, label))
        if not _is_whole(layout, index):
            # Beside a supplier's name, other words may be a remark such as 'total for the lot'.
            if is_bare or not (is_named or (names[index] and not _names_a_sum(label))):
                found.append(index)
        elif is_bare and _adds_up(layout, index, above, max(found, default=-1)):
            found.append(index)
        elif is_bare and above and (is_contract or (is_named and index == len(sheet.rows) - 1)):
            problem = "this looks like a row of totals, but does not add up"
            remedies = keep_or_skip([row_label], "If it is a bid or an item", "If it is a total")
            raise sheet.file.error(sheet.rows[index], problem, *remedies)
    return found


def _names_a_sum(label: str) -> bool:
    """Whether a label is a total's, such as 'Section A total' or 'Total with VAT'."""
    return bool(
        re.search(r"totals?:?$|^(?:sub-?)?totals? (?:with|incl|excl|bid|base)", label, re.I)
    )


def _may_be_bid_total(layout: Layout, label: str) -> bool:
    """Only its quantity tells an item such as 'Total station' from 'Total with VAT'."""
    return not layout.amount or bool(CONTRACT_TOTALS.fullmatch(label))


def _labelled(sheet: Sheet) -> dict[int, int]:
    """For each row that says that it is a total, the place at which it does."""
    found: dict[int, int] = {}
    for place in range(len(sheet.headings)):
        cells = sheet.column(place)
        if set(map(type, cells)) == {float}:  # which is far quicker than to gather its values
            continue
        words = (cell for cell in set(cells) if isinstance(cell, str) and not cell[-1:].isdigit())
        if labels := set(filter(says_total, words)):
            if all(cell in labels for cell in cells):  # it describes every row
                continue
            found |= {index: place for index, cell in enumerate(cells) if cell in labels}
    return found


def _is_whole(layout: Layout, index: int) -> bool:
    roles = [role for role in (layout.amount, layout.price) if role]
    cells = [layout.sheet.cells[index][layout.places[role][0]] for role in roles]
    is_named = all(layout.sheet.cells[index][p] != "" for p in layout.places.get("supplier", ()))
    return is_named and all(readings(as_text(cell)) for cell in cells)


def _adds_up(layout: Layout, index: int, above: list[int], last_total: int) -> bool:
    """Whether the row is the sum of all those above it, or of those since the last total."""
    place = layout.places[layout.amount or layout.price][0]
    *figures, total = layout.sheet.keep([*above, index]).numbers([place])[place]
    since = [figure for i, figure in zip(above, figures, strict=True) if i > last_total]
    sums = [sum(filter(None, part)) for part in (figures, since) if len(part) > 1]
    return any(math.isclose(each, total or 0, rel_tol=1e-6) for each in sums)
