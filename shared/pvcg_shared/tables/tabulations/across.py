"""Tables that run across the page: a column for each bidder, or for each quantity break.

Each is turned into the usual kind, which has a row for each price.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from pvcg_shared.errors import InputError
from pvcg_shared.tables import remarks
from pvcg_shared.tables.cells.files import Cell, StruckText, as_text
from pvcg_shared.tables.cells.numerals import readings
from pvcg_shared.tables.cells.sheets import Head, Sheet, is_figure
from pvcg_shared.tables.columns import scales, terms
from pvcg_shared.tables.columns.headings import AMOUNTS, PRICES
from pvcg_shared.tables.columns.labels import NO_BID
from pvcg_shared.tables.columns.layout import Search
from pvcg_shared.tables.columns.ranges import range_in
from pvcg_shared.tables.columns.stated_units import plain_multiple
from pvcg_shared.tables.phrases import quoted
from pvcg_shared.tables.remedies import give, leave_out, refusal
from pvcg_shared.tables.rows.account import Account, remark_on
from pvcg_shared.tables.rows.order import Order
from pvcg_shared.tables.rows.standing import no_bidders
from pvcg_shared.tables.tabulations.bidders import (
    TOTAL,
    UNIT,
    Bidder,
    Tabulation,
    is_zero,
    tabulation,
)
from pvcg_shared.tables.tabulations.items import Items, sorted_rows
from pvcg_shared.units import Mention, currency_meanings, stated_currency

_HEADINGS = {UNIT: "Unit price", TOTAL: "Total price"}
_NO_PRICE = re.compile(rf"|[-–—]+|{NO_BID.pattern}", re.I)
_BRACKETED = re.compile(r"[(\[]([^/)\]]*)")
_BIDDERS_SHOWN = 20


@dataclass
class Turned:
    """A table as it is once it has a row for each price."""

    sheet: Sheet
    column: dict[str, str]  # the roles of the new columns
    totals: dict[str, list[float]] = field(default_factory=dict)  # as given for each bidder
    totals_heading: str = ""  # if unit prices were read, and these only check them
    lump_sums: dict[str, float] = field(default_factory=dict)  # of bidders that price no item
    mentions: list[Mention] = field(default_factory=list)  # in the bidders' own headings
    orders: dict[str, Order] = field(default_factory=dict)  # if rows state terms for them
    has_additions: bool = False  # a caution tells of rows such as tax, which were left out


def turned(head: Head, search: Search, account: Account) -> Turned | None:
    """None if the table is of the usual kind."""
    if search.kind.is_demand:
        return None
    found = search.match(head.top.headings)
    if not found.keys() & {*AMOUNTS, *PRICES} and (breaks := _breaks(head.top)):
        if search.options.one_contract:
            problem = "prices by quantity break are no bid for one job"
            raise head.top.file.error(head.top.header_row, problem, leave_out("one_contract"))
        return _by_break(head.read().sheet, breaks)
    if not (table := tabulation(head, search)):
        return None
    sheet, headings = head.read().sheet, table.top.headings
    return _by_bidder(
        replace(sheet, headings=headings + sheet.headings[len(headings) :]),
        table,
        account,
        search.kind.has_items,
    )


def _breaks(top: Sheet) -> list[int]:
    """The places of headings such as '1-99', '100-499' and '500+', of which the last is open."""
    ranges = {place: found for place, h in enumerate(top.headings) if (found := range_in(h))}
    return list(ranges) if len(ranges) > 1 and not ranges[max(ranges)][1] else []


def _by_break(sheet: Sheet, breaks: Sequence[int]) -> Turned:
    added = [
        (index, [sheet.headings[place], cells[place]])
        for index, cells in enumerate(sheet.cells)
        for place in breaks
        if not _NO_PRICE.fullmatch(as_text(cells[place]))
    ]
    _remark_on_unpriced(sheet, range(len(sheet.rows)), added)
    new = {
        "Quantity break": f"each heading such as {sheet.headings[breaks[0]]!r}",
        _HEADINGS[UNIT]: "each figure under them",
    }
    long = _with_row_per_price(sheet, breaks, new, added)
    return Turned(long, {"from": "Quantity break", UNIT: _HEADINGS[UNIT]})


def _by_bidder(sheet: Sheet, table: Tabulation, account: Account, has_items: bool) -> Turned:
    bidders = _real_bidders(sheet, table.bidders, account)
    rows = sorted_rows(sheet, table, bidders, account, has_items)
    sheet, items = rows.sheet, rows.items
    pricing = [bidder for bidder in bidders if _has_prices(sheet, bidder, items)]
    if not pricing:
        raise InputError(f"{sheet.file.name} has no prices under its header")
    lump_sums = _without_items(rows, [each for each in bidders if each not in pricing], account)
    by_unit = all(_has_unit_prices(sheet, bidder, items) for bidder in pricing)
    role = (
        UNIT if by_unit and (table.amount is not None or TOTAL not in pricing[0].places) else TOTAL
    )
    if lacking := [bidder.name for bidder in pricing if role not in bidder.places]:
        raise InputError(f"{sheet.file.name}: {quoted(lacking)} lacks a price that the others have")
    extras = list(dict.fromkeys(heading for bidder in pricing for heading in bidder.extras))
    added = [
        (index, [_name_of(bidder), price, *_extras_of(sheet.cells[index], bidder, extras)])
        for index in items
        for bidder in pricing
        if (price := _price_of(sheet, index, bidder, role, table.amount)) != ""
    ]
    _remark_on_unpriced(sheet, items, added)
    own_headings = [sheet.headings[bidder.places[role]] for bidder in pricing]
    heading = _HEADINGS[role] + _factors(sheet, own_headings)
    new = {
        "Bidder": "each name above the prices",
        heading: f"each column such as {sheet.label(pricing[0].places[role])!r}",
        **{extra: repr(extra) for extra in extras},
    }
    checking = [b.places[TOTAL] for b in pricing if TOTAL in b.places and role == UNIT]
    return Turned(
        _with_row_per_price(sheet, sorted(table.own_places), new, added),
        {"supplier": "Bidder", role: heading},
        {bidder.name: _totals(rows, bidder) for bidder in pricing},
        sheet.headings[checking[0]] if checking else "",
        lump_sums,
        _currencies(sheet, [*own_headings, *(bidder.name for bidder in pricing)]),
        {bidder.name: _order(rows, bidder) for bidder in pricing if rows.of_orders},
        rows.has_additions,
    )


def _real_bidders(sheet: Sheet, everyone: Sequence[Bidder], account: Account) -> list[Bidder]:
    others = no_bidders(sheet, [bidder.name for bidder in everyone], account, are_columns=True)
    skipped = [bidder.name for bidder in everyone if account.ruling(bidder.name) is False]
    bidders = [bidder for bidder in everyone if bidder.name not in {*others, *skipped}]
    names = [bidder.name for bidder in bidders]
    if not names or len(set(names)) < len(names):
        raise InputError(f"{sheet.file.name}: each bidder's columns need a name of their own")
    remarks.info("%s: the bidders are %s", sheet.file.name, quoted(names, _BIDDERS_SHOWN))
    if skipped:
        remarks.warning("%s: you skip %s", sheet.file.name, quoted(skipped))
    return bidders


def _has_prices(sheet: Sheet, bidder: Bidder, items: Sequence[int]) -> bool:
    """A form gives totals of 0 to a bidder that has entered nothing."""
    cells = [(r, sheet.cells[i][place]) for i in items for r, place in bidder.places.items()]
    filled = [(role, cell) for role, cell in cells if not _NO_PRICE.fullmatch(as_text(cell))]
    return any(role == UNIT or not is_zero(cell) for role, cell in filled)


def _without_items(rows: Items, bidders: Sequence[Bidder], account: Account) -> dict[str, float]:
    """Return the totals of the bidders that price no item, if the whole job is what is bought."""
    sheet, found = rows.sheet, {}
    for bidder in bidders:
        stated = _stated_totals(rows, max(bidder.places.values()))
        if stated and account.options.one_contract and rows.is_whole and rows.whole_total in stated:
            found[bidder.name] = stated[rows.whole_total or 0]
            remarks.info(
                "%s: %r prices no item, so its total is its bid", sheet.file.name, bidder.name
            )
        elif stated:
            problem = f"{bidder.name!r} gives a total but prices no item, so it cannot be compared"
            remedy = give(skip=[bidder.name]).when("If it takes no part")
            raise refusal(f"{sheet.file.name}: {problem}. Enter its prices", remedy)
        else:
            remarks.warning("%s: %r gave no price and took no part", sheet.file.name, bidder.name)
    return found


def _order(rows: Items, bidder: Bidder) -> Order:
    order = Order()
    for index, key in rows.of_orders.items():
        cells = rows.sheet.cells[index]
        texts = {place: as_text(cells[place]) for place in bidder.places.values()}
        filled = [
            p
            for p, t in texts.items()
            if not (terms.NOTHING.fullmatch(t) or terms.FREE.fullmatch(t))
        ]
        for [figure] in rows.sheet.keep([index]).filled_numbers(filled[-1:]):
            if key == "capacity":
                order.capacity = figure
            else:
                order.fixed_cost += figure
    return order


def _name_of(bidder: Bidder) -> Cell:
    return StruckText(bidder.name) if bidder.is_struck else bidder.name


def _extras_of(cells: Sequence[Cell], bidder: Bidder, extras: Sequence[str]) -> list[Cell]:
    return [cells[bidder.extras[heading]] if heading in bidder.extras else "" for heading in extras]


def _price_of(sheet: Sheet, index: int, bidder: Bidder, role: str, amount: int | None) -> Cell:
    """Return a bidder's price for an item, which is empty if it gives none."""
    cells = {each: sheet.cells[index][place] for each, place in bidder.places.items()}
    unit, cell = cells.get(UNIT, "?"), cells[role]
    if role == TOTAL and cell == "" and is_figure(unit) and amount is not None:
        [price], [quantity] = sheet.keep([index]).filled_numbers([bidder.places[UNIT], amount])
        return price * quantity
    is_unfilled = _NO_PRICE.fullmatch(as_text(unit)) and is_zero(cell)
    if is_unfilled or _NO_PRICE.fullmatch(as_text(cell)):
        return ""
    return 0.0 if terms.FREE.fullmatch(as_text(cell)) else cell


def _factors(sheet: Sheet, headings: Sequence[str]) -> str:
    """Return what the bidders' headings say of a factor, as the end of one heading for them all."""
    factors = {(scales.count_in(each), plain_multiple(each)) for each in headings}
    if len(factors) > 1:
        problem = f"{quoted(list(dict.fromkeys(headings)), 3)} count differently; convert them"
        raise sheet.file.error(sheet.header_row, problem)
    count, multiple = factors.pop()
    words = {1e3: " in thousands", 1e6: " in millions"}.get(multiple, "")
    return f"{words} per {count:.0f}" if count else words


def _currencies(sheet: Sheet, headings: Sequence[str]) -> list[Mention]:
    texts = dict.fromkeys(text.strip() for each in headings for text in _BRACKETED.findall(each))
    return [stated_currency(text, sheet.file.name) for text in texts if currency_meanings(text)]


def _remark_on_unpriced(
    sheet: Sheet, items: Iterable[int], added: Sequence[tuple[int, list[Cell]]]
) -> None:
    unpriced = set(items).difference(index for index, _ in added)
    remark_on(sheet, [sheet.rows[index] for index in unpriced], "no price")


def _has_unit_prices(sheet: Sheet, bidder: Bidder, items: Sequence[int]) -> bool:
    """Whether each item that it prices has a unit price. Some may have only a total."""
    if len(bidder.places) == 1:
        return UNIT in bidder.places
    pairs = [[sheet.cells[i][bidder.places[role]] for role in (UNIT, TOTAL)] for i in items]
    return not any(
        not is_figure(unit) and readings(as_text(total)) and not is_zero(total)
        for unit, total in pairs
    )


def _figures(sheet: Sheet, place: int) -> dict[int, float]:
    indices = [i for i, cell in enumerate(sheet.column(place)) if readings(as_text(cell))]
    return dict(zip(indices, sheet.keep(indices).filled_numbers([place])[0], strict=True))


def _stated_totals(rows: Items, place: int) -> dict[int, float]:
    figures = _figures(rows.sheet, place)
    return {index: figures[index] for index in rows.totals if figures.get(index)}


def _totals(rows: Items, bidder: Bidder) -> list[float]:
    """What the table may mean as the whole bid.

    That is each row of totals, the last first, and then their sum. Without any, the items' sum.
    """
    if (place := bidder.places.get(TOTAL)) is None:
        return []
    factor = plain_multiple(rows.sheet.headings[place])
    stated = [factor * total for total in _stated_totals(rows, place).values()]
    if stated and rows.is_whole:
        return [*reversed(stated), sum(stated)]
    figures = _figures(rows.sheet, place)
    has_all = all(
        index in figures
        for index in rows.items
        if rows.sheet.cells[index][min(bidder.places.values())]
    )
    return (
        [factor * sum(figures.get(index, 0) for index in rows.items)] if figures and has_all else []
    )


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
