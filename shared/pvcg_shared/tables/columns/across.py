"""Tables that run across the page: a column for each bidder, or for each quantity break.

Each is turned into the usual kind, which has a row for each price.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pvcg_shared.errors import InputError
from pvcg_shared.tables import remarks
from pvcg_shared.tables.cells.files import Cell, as_text
from pvcg_shared.tables.cells.numerals import readings
from pvcg_shared.tables.cells.sheets import Head, Sheet
from pvcg_shared.tables.columns import headings
from pvcg_shared.tables.columns.headings import AMOUNTS, PRICE, PRICES, fit_of, letters
from pvcg_shared.tables.columns.layout import Search
from pvcg_shared.tables.columns.ranges import range_in
from pvcg_shared.tables.phrases import quoted
from pvcg_shared.tables.remedies import (
    give,
    leave_out,
)
from pvcg_shared.tables.rows.other_rows import NO_BID, remark_on, says_total
from pvcg_shared.tables.rows.splits import is_goods

_UNIT, _TOTAL = "marginal_cost", "total_price"
_HEADINGS = {_UNIT: "Unit price", _TOTAL: "Total price"}
_NAME_AND_PRICE = re.compile(
    r"(.+?)[\s_:-]+((?:unit[\s_]|total[\s_]|extended[\s_])?(?:price|cost|amount)|total|extension)",
    re.I,
)
_NO_BIDDER = re.compile(r"estimate|engineer'?’?s|budget|average|median", re.I)
_NO_NAME = re.compile(
    r"(?:apparent )?(?:low|\d+(?:st|nd|rd|th))\b.*|(?:bidder|bid|rank|contractor|vendor)\W*"
    r"(?:no\W*)?\d*",
    re.I,
)
_NO_BID = re.compile(rf"|[-–—]+|{NO_BID.pattern}", re.I)
_LUMP_SUM = re.compile(r"(?:1 ?)?(?:l\.?s\.?|lump sum)", re.I)  # in place of a quantity
_BIDDERS_SHOWN = 20


class Turned(NamedTuple):
    """A table as it is once it has a row for each price."""

    sheet: Sheet
    column: dict[str, str]  # the roles of the new columns
    totals: dict[str, list[float]]  # those that the table gives for each bidder
    totals_heading: str = ""  # if unit prices were read, and these only check them


@dataclass
class _Bidder:
    name: str
    places: dict[str, int] = field(default_factory=dict)  # of its unit and total prices


def turned(head: Head, search: Search) -> Turned | None:
    """None if the table is of the usual kind."""
    if search.kind.is_demand:
        return None
    found = search.match(head.top.headings)
    if not found.keys() & {*AMOUNTS, *PRICES} and (breaks := _breaks(head.top)):
        if search.options.one_contract:
            problem = "prices by quantity break are no bid for one job"
            raise head.top.file.error(head.top.header_row, problem, leave_out("one_contract"))
        return _by_break(head.read().sheet, breaks)
    is_named = "supplier" in found and not search.options.across
    if is_named or not search.needs_supplier:
        return None
    top = replace(head.top, headings=_with_upper_headings(head))
    found = search.match(top.headings)
    amounts = (place for role in AMOUNTS if role in found for place in found[role].places)
    amount = next(amounts, None)  # the place of the items' quantities
    bidders = _under_names(head, search) or _by_heading(top, search, amount)
    if not bidders:
        return None
    sheet = head.read().sheet
    sheet = replace(sheet, headings=top.headings + sheet.headings[len(top.headings) :])
    if amount is not None:
        cells = [_with_lump_sum_as_one(row, amount) for row in sheet.cells]
        sheet = replace(sheet, cells=cells)
    return _by_bidder(sheet, bidders, amount)


def _with_lump_sum_as_one(cells: list[Cell], place: int) -> list[Cell]:
    is_lump = _LUMP_SUM.fullmatch(as_text(cells[place]))
    return [*cells[:place], 1.0, *cells[place + 1 :]] if is_lump else cells


def _with_upper_headings(head: Head) -> list[str]:
    """The items' own headings may stand a row higher, beside the bidders' names."""
    own, upper = head.top.headings, head.above[-1] if head.above else []
    count = next((place for place, heading in enumerate(own) if heading), 0)
    return [as_text(cell) for cell in [*upper, *[""] * count][:count]] + own[count:]


def _breaks(top: Sheet) -> list[int]:
    """The places of headings such as '1-99', '100-499' and '500+', of which the last is open."""
    ranges = {place: found for place, h in enumerate(top.headings) if (found := range_in(h))}
    return list(ranges) if len(ranges) > 1 and not ranges[max(ranges)][1] else []


def _by_break(sheet: Sheet, breaks: Sequence[int]) -> Turned:
    added = [
        (index, [sheet.headings[place], cells[place]])
        for index, cells in enumerate(sheet.cells)
        for place in breaks
        if not _NO_BID.fullmatch(as_text(cells[place]))
    ]
    _remark_on_unpriced(sheet, range(len(sheet.rows)), added)
    new = {
        "Quantity break": f"each heading such as {sheet.headings[breaks[0]]!r}",
        _HEADINGS[_UNIT]: "each figure under them",
    }
    long = _with_row_per_price(sheet, breaks, new, added)
    return Turned(long, {"from": "Quantity break", _UNIT: _HEADINGS[_UNIT]}, {})


def _role(heading: str) -> str | None:
    """Which price a bidder's column holds, if its heading names one."""
    roles = (role for role in (_UNIT, _TOTAL, PRICE) if fit_of(heading, role) is not None)
    return next(roles, None)


def _under_names(head: Head, search: Search) -> list[_Bidder]:
    """The bidders, if the same price headings stand again and again, each under a name."""
    top, bidders = head.top, list[_Bidder]()
    counts = Counter(map(letters, top.headings))
    ignored = {p for name in search.options.ignore for p in headings.named(top.headings, name)}
    for place, heading in enumerate(top.headings):
        if (role := _role(heading)) and counts[letters(heading)] > 1 and place not in ignored:
            if not bidders or role in bidders[-1].places:
                bidders.append(_Bidder(""))
            bidders[-1].places[role] = place
    if not (bidders and head.above):
        return []
    spans = [range(min(b.places.values()), max(b.places.values()) + 1) for b in bidders]
    lines = [[_name_in(cells, span) for span in spans] for cells in head.above]
    names = max(lines, key=lambda line: len(set(line) - {""}))
    for index, bidder in enumerate(bidders):
        bidder.name = names[index] or next((line[index] for line in lines if line[index]), "")
    bidders = [b for b in bidders if any(top.has_numbers(p) for p in b.places.values()) or b.name]
    if not all(bidder.name for bidder in bidders):
        return []
    return [_with_roles(top, bidder, search) for bidder in bidders]


def _name_in(cells: Sequence[Cell], span: range) -> str:
    texts = (" ".join(as_text(cell).split()) for cell in cells[span.start : span.stop])
    names = (text for text in texts if text and not (readings(text) or _NO_NAME.fullmatch(text)))
    return next(names, "")


def _by_heading(top: Sheet, search: Search, amount: int | None) -> list[_Bidder]:
    """The bidders, if each heading is a name, perhaps with 'Unit price' or 'Total' after it."""
    options, bidders = search.options, dict[str, _Bidder]()
    named = [options.each or "", *options.where, *options.ignore, *options.column.values()]
    taken = {place for name in named for place in headings.named(top.headings, name)}
    for place, heading in enumerate(top.headings):
        is_free = place > (amount or 0) and place not in taken
        if heading and is_free and top.has_numbers(place) and not is_goods(heading):
            if _role(heading):  # the table's one price
                return []
            parts = _NAME_AND_PRICE.fullmatch(heading)
            name, role = (parts[1], _role(parts[2])) if parts else (heading, None)
            bidders.setdefault(name, _Bidder(name)).places[role or PRICE] = place
    have_both = [bidder for bidder in bidders.values() if len(bidder.places) > 1]
    if not (options.across or len(have_both) > 1 or (options.one_contract and len(bidders) > 1)):
        return []
    return [_with_roles(top, each, search, amount is not None) for each in bidders.values()]


def _with_roles(top: Sheet, bidder: _Bidder, search: Search, has_amounts: bool = True) -> _Bidder:
    """Settles what a price is whose heading does not say."""
    places, across = dict(bidder.places), search.options.across
    if across and len(places) == 1:
        [place] = places.values()
        return _Bidder(bidder.name, {_UNIT if across == "unit_price" else _TOTAL: place})
    if PRICE in places:
        if len(places) == 1 and has_amounts:
            raise top.file.error(
                top.header_row,
                f"each bidder has a column, but {top.label(places[PRICE])!r} does not say what its "
                "prices are for",
                give(across="unit_price").when("If for one unit"),
                give(across="total_price").when("If for the row's whole quantity"),
            )
        places.setdefault(_UNIT if _TOTAL in places else _TOTAL, places.pop(PRICE))
    return _Bidder(bidder.name, places)


def _by_bidder(sheet: Sheet, everyone: Sequence[_Bidder], amount: int | None) -> Turned:
    bidders = [bidder for bidder in everyone if not _NO_BIDDER.search(bidder.name)]
    names = [bidder.name for bidder in bidders]
    if not names or len(set(names)) < len(names):
        raise InputError(f"{sheet.file.name}: each bidder's columns need a name of their own")
    remarks.info("%s: the bidders are %s", sheet.file.name, quoted(names, _BIDDERS_SHOWN))
    if others := [each.name for each in everyone if each not in bidders]:
        remarks.warning("%s: %s is no bid and was left out", sheet.file.name, quoted(others))
    items = [index for index, cells in enumerate(sheet.cells) if _is_item(cells, amount)]
    rest = sorted(set(range(len(sheet.rows))).difference(items))
    remark_on(sheet, [sheet.rows[index] for index in rest], "no item")
    by_unit = all(_has_unit_prices(sheet, bidder, items) for bidder in bidders)
    role = _UNIT if by_unit and (amount is not None or _TOTAL not in bidders[0].places) else _TOTAL
    if lacking := [bidder.name for bidder in bidders if role not in bidder.places]:
        raise InputError(f"{sheet.file.name}: {quoted(lacking)} lacks a price that the others have")
    added = [
        (index, [bidder.name, cell])
        for index in items
        for bidder in bidders
        if not _NO_BID.fullmatch(as_text(cell := sheet.cells[index][bidder.places[role]]))
    ]
    _remark_on_unpriced(sheet, items, added)
    pricing = {name for _, (name, _) in added}
    if absent := [name for name in names if name not in pricing]:
        remarks.warning("%s: %s gave no price and took no part", sheet.file.name, quoted(absent))
    dropped = [place for bidder in everyone for place in bidder.places.values()]
    new = {
        "Bidder": "each name above the prices",
        _HEADINGS[role]: f"each column such as {sheet.label(bidders[0].places[role])!r}",
    }
    long = _with_row_per_price(sheet, dropped, new, added)
    totals = {bidder.name: _totals(sheet, bidder, items, rest) for bidder in bidders}
    checking = [b.places[_TOTAL] for b in bidders if _TOTAL in b.places and role == _UNIT]
    heading = sheet.headings[checking[0]] if checking else ""
    return Turned(long, {"supplier": "Bidder", role: _HEADINGS[role]}, totals, heading)


def _remark_on_unpriced(
    sheet: Sheet, items: Iterable[int], added: Sequence[tuple[int, list[Cell]]]
) -> None:
    unpriced = set(items).difference(index for index, _ in added)
    remark_on(sheet, [sheet.rows[index] for index in unpriced], "no price")


def _is_item(cells: Sequence[Cell], amount: int | None) -> bool:
    if amount is not None:
        return cells[amount] != "" and not says_total(cells[amount])
    return not any(map(says_total, cells))


def _has_unit_prices(sheet: Sheet, bidder: _Bidder, items: Sequence[int]) -> bool:
    """Whether each item that it prices has a unit price. A lump sum may have only a total."""
    if len(bidder.places) == 1:
        return _UNIT in bidder.places
    pairs = [[sheet.cells[i][bidder.places[role]] for role in (_UNIT, _TOTAL)] for i in items]
    return not any(unit == "" and total and readings(as_text(total)) for unit, total in pairs)


def _totals(
    sheet: Sheet, bidder: _Bidder, items: Sequence[int], rest: Sequence[int]
) -> list[float]:
    """What the table may mean as the whole bid.

    That is each row of totals, the last first, and then their sum. Without any, the items' sum.
    """
    if (place := bidder.places.get(_TOTAL)) is None:
        return []
    figures = [i for i, cell in enumerate(sheet.column(place)) if readings(as_text(cell))]
    numbers = dict(zip(figures, sheet.keep(figures).filled_numbers([place])[0], strict=True))
    if stated := [numbers[index] for index in rest if numbers.get(index)]:
        return [*reversed(stated), sum(stated)]
    return [sum(numbers.get(index, 0) for index in items)] if numbers else []


def _with_row_per_price(
    sheet: Sheet,
    dropped: Sequence[int],
    new: dict[str, str],
    added: Sequence[tuple[int, list[Cell]]],
) -> Sheet:
    """Each of `added` makes a row: an old row's index, and its cells under the `new` headings.

    `new` also has, for each of those headings, the words for what the file has in its place.
    """
    if not added:
        raise InputError(f"{sheet.file.name} has no prices under its header")
    kept = [place for place in range(len(sheet.headings)) if place not in dropped]
    return replace(
        sheet,
        headings=[*(sheet.headings[place] for place in kept), *new],
        rows=[sheet.rows[index] for index, _ in added],
        cells=[[*(sheet.cells[index][place] for place in kept), *own] for index, own in added],
        made_up=new,
    )
