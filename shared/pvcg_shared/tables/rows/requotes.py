"""Finds the suppliers that have quoted more than once, whose quotes must not be added up."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

from pvcg_shared.errors import InputError
from pvcg_shared.tables.cells.sheets import Sheet
from pvcg_shared.tables.columns import terms
from pvcg_shared.tables.columns.headings import AMOUNT
from pvcg_shared.tables.columns.layout import Layout, applied_columns
from pvcg_shared.tables.phrases import quoted
from pvcg_shared.tables.remedies import give
from pvcg_shared.tables.rows.account import Account, left_out
from pvcg_shared.tables.rows.dates import moments
from pvcg_shared.tables.rows.splits import harmless, is_goods, is_period

_Quotes = dict[str, list[int]]  # one supplier's rows, by their date
_REVISION = re.compile(r"(?:r|v|rev\.?|version|round)? ?(\d{1,8}|[a-z])", re.I)  # or a day's number


def latest_only(
    layout: Layout, markets: Sequence[str], unused: Sequence[int], account: Account
) -> Layout:
    """Return the layout without the quotes that a later one plainly replaces."""
    sheet, dropped = layout.sheet, set[int]()
    effects = applied_columns(sheet, account.options)
    for place in unused:
        heading, is_chosen = sheet.label(place), effects.get(place) == "latest"
        term = terms.term_of(heading)
        is_dated = (
            term in (terms.QUOTE_DATE, terms.VERSION, terms.DATE) and not account.options.each_row
        )
        if not (is_chosen or is_dated) or len(set(sheet.column(place))) < 2:
            continue
        older: set[int] = set()
        for quotes in _repeated(layout, markets, unused, place, dropped):
            if not (is_chosen or _replaces(layout, place, quotes, account)):
                continue
            latest = _latest(sheet, place, quotes)
            older.update(index for date, own in quotes.items() if date != latest for index in own)
        if older:
            said = left_out(
                sheet, [sheet.rows[i] for i in older], f"an earlier quote by {heading!r}"
            )
            account.cautions.append(
                said if is_chosen else f"{said}. To count all, {give(ignore=[heading])}"
            )
            account.settled.add(place)
            dropped |= older
    return layout.keep_where([index not in dropped for index in range(len(sheet.rows))])


def _repeated(
    layout: Layout, markets: Sequence[str], unused: Sequence[int], place: int, dropped: set[int]
) -> list[_Quotes]:
    """Return the quotes of each supplier that has several dates for one good in one period."""
    sheet = layout.sheet
    apart = [p for p in unused if is_goods(sheet.headings[p]) or is_period(sheet.headings[p])]
    if sheet.made_up:  # the rows of a tabulation are its items
        return []
    keys = zip(
        markets, layout.suppliers(), *(sheet.column(p) for p in apart if p != place), strict=True
    )
    found: dict[Hashable, _Quotes] = defaultdict(lambda: defaultdict(list))
    for index, (key, date) in enumerate(zip(keys, sheet.text(place), strict=True)):
        if index not in dropped:
            found[key][date].append(index)
    return [quotes for quotes in found.values() if len(quotes.keys() - {""}) > 1]


def _replaces(layout: Layout, place: int, quotes: _Quotes, account: Account) -> bool:
    """Whether the latest quote plainly replaces the others. Refuses if it only may."""
    sheet, heading = layout.sheet, layout.sheet.label(place)
    cells = sheet.cells
    at = layout.places[layout.amount][0] if layout.amount else None
    amounts = {d: {"" if at is None else cells[i][at] for i in own} for d, own in quotes.items()}
    if terms.QUOTE_DATE.heads(heading) and layout.amount != "size":
        latest = amounts[_latest(sheet, place, quotes)]
        if all(own <= latest for own in amounts.values()):
            return True
    if terms.DATE.heads(heading):  # blocks of one offer may well be entered at different times
        repeats = sum(map(len, amounts.values())) > len(set().union(*amounts.values()))
        if (
            not repeats
            or layout.amount == "size"
            or (layout.amount == AMOUNT and _has_times(quotes))
        ):
            return False
    index = list(quotes.values())[1][0]
    name = layout.suppliers()[index]
    remedies = [give(apply={heading: "latest"}).when("If only its latest quote counts")]
    if "supplier" in layout.places and not account.options.each:
        remedies.append(give(each=heading).when("To clear each apart"))
    first = give(where={heading: next(iter(quotes))})
    remedies.append(first.when("To keep one, such as the first"))
    problem = (
        f"{repr(name) if name else 'the table'} has {quoted(list(quotes), 3)} under {heading!r}"
    )
    raise sheet.file.error(sheet.rows[index], problem, *remedies, harmless(heading))


def _has_times(quotes: _Quotes) -> bool:
    return any(":" in date for date in quotes)


def _latest(sheet: Sheet, place: int, quotes: _Quotes) -> str:
    """Return the latest date. Any cell that shows the order of day and month settles it for all."""
    ranks = {date: _ranks(date) for date in quotes}
    if unread := [date for date, own in ranks.items() if not own]:
        raise _undated(sheet, place, quotes[unread[0]][0])
    orders = set.intersection(*map(set, ranks.values()))
    if len(_latest_by(ranks, orders)) > 1:
        for other in filter(None, map(_ranks, terms.values_of(sheet, place))):
            orders &= other.keys()
    if len(latest := _latest_by(ranks, orders)) != 1:
        raise _undated(sheet, place, next(iter(quotes.values()))[0])
    return latest.pop()


def _latest_by(ranks: dict[str, dict[str, Any]], orders: set[str]) -> set[str]:
    return {max((own[order], date) for date, own in ranks.items())[1] for order in orders}


def _ranks(text: str) -> dict[str, Any]:
    """Return what a date or a revision's number is sorted by, under each way to read it."""
    if not (revision := _REVISION.fullmatch(text)):
        return moments(text)
    number = revision[1].casefold()
    return {"revision": (len(number.lstrip("0")), number.lstrip("0"))}


def _undated(sheet: Sheet, place: int, index: int) -> InputError:
    problem = (
        f"{sheet.label(place)} {sheet.cells[index][place]!r} does not tell which quote is the "
        "latest; write each date as 2026-03-31"
    )
    return sheet.file.error(sheet.rows[index], problem)
