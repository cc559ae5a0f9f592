"""Settles whether a row that has a price may sell at all.

It may be an estimate, be struck out, or be marked as withdrawn. Nothing is left out on a guess:
where that is plain, the result says so, and otherwise the user is asked.
"""

import re
from collections.abc import Sequence
from datetime import datetime

from pvcg_shared.errors import InputError
from pvcg_shared.tables.cells.files import as_text, is_struck
from pvcg_shared.tables.cells.numerals import FOOTNOTE_MARK, footnote_mark
from pvcg_shared.tables.cells.sheets import Sheet, alike, is_figure
from pvcg_shared.tables.columns import headings, terms
from pvcg_shared.tables.columns.labels import MAY_BE_ESTIMATE, is_estimate
from pvcg_shared.tables.columns.layout import Layout
from pvcg_shared.tables.columns.terms import any_of, words_of
from pvcg_shared.tables.phrases import quoted
from pvcg_shared.tables.remedies import give, refusal
from pvcg_shared.tables.rows.account import (
    STRUCK_OUT,
    Account,
    keep_or_skip,
    left_out,
    remark_on,
    rows_named,
)
from pvcg_shared.tables.rows.dates import moments
from pvcg_shared.tables.rows.splits import harmless

_DOUBTFUL = any_of(terms.DOUBTFUL)
_DOUBTFUL_ANYWHERE = rf"(?!not available|invalid|irregular)(?:{terms.DOUBTFUL}|(?:on )?outage)"
_ASIDE = re.compile(r"[(\[]|\s[-–]\s")  # starts a remark within a name
_OUTCOME = re.compile("reject", re.I)  # an exchange says so of the bids that merely lost
_MOST_STATUSES = 12  # a column with more distinct values holds something else
_LONGEST_FOOTNOTE = 300  # characters that are shown


def without_skipped(layout: Layout, account: Account) -> Layout:
    """Return the layout without the rows that the user skips, and ask about struck-out ones."""
    sheet, skipped = layout.sheet, set[int]()
    if account.options.skip:
        labels = zip(map(sheet.file.row_label, sheet.rows), layout.suppliers(), strict=True)
        skipped = {index for index, own in enumerate(labels) if account.ruling(*own) is False}
        skipped |= _skipped_by_value(sheet, account)
    undecided = []
    for index in sorted(_struck_out(layout) - skipped):
        ruling = account.ruling(sheet.file.row_label(sheet.rows[index]), STRUCK_OUT)
        if ruling is None:
            undecided.append(sheet.rows[index])
        elif not ruling:
            skipped.add(index)
    if undecided:
        problem = f"{rows_named(sheet, undecided)}: figures or names are struck out"
        keep, skip = keep_or_skip([STRUCK_OUT], "If they still count", "If they no longer count")
        raise refusal(problem, skip, keep)
    remark_on(sheet, [sheet.rows[index] for index in skipped], "what you skip")
    return _without(layout, skipped)


def _skipped_by_value(sheet: Sheet, account: Account) -> set[int]:
    """Return the rows that a label such as "Status=Closed" picks out."""
    found = set[int]()
    for label in account.options.skip:
        heading, sign, value = label.partition("=")
        for place in headings.named(sheet.headings, heading) if sign else ():
            texts = sheet.unchecked_text(place)
            meant = {text for text in set(texts) if alike(text) == alike(value)}
            found.update(index for index, text in enumerate(texts) if text in meant)
            account.settled.add(place)
            account.matched.update([label] if meant else [])
    return found


def _struck_out(layout: Layout) -> set[int]:
    columns = [layout.sheet.column(place) for place in layout.used]
    marked = (cells for cells in columns if any(map(is_struck, set(map(type, cells)))))
    return {index for cells in marked for index, cell in enumerate(cells) if is_struck(cell)}


def _without(layout: Layout, indices: set[int]) -> Layout:
    if not indices:
        return layout
    if len(indices) == len(layout.sheet.rows):
        raise InputError(f"{layout.sheet.file.name} has no row left that counts")
    return layout.keep_where([index not in indices for index in range(len(layout.sheet.rows))])


def no_bidders(sheet: Sheet, names: Sequence[str], account: Account, are_columns: bool) -> set[str]:
    """Return the names that are plainly no bidder's, such as an estimate, and say so."""
    found = []
    for name in filter(MAY_BE_ESTIMATE.search, dict.fromkeys(names)):
        verdict = is_estimate(name)
        if verdict is False or account.ruling(name) is not None:
            continue
        # A row's one word, such as Budget, may well be a firm.
        is_one_word = name.isalpha() and not re.fullmatch("estimate|average|median", name, re.I)
        if verdict is None or (is_one_word and not are_columns):
            problem = f"{sheet.file.name}: {name!r} may be a bidder, or an estimate"
            raise refusal(problem, *keep_or_skip([name], "If it is a bidder", "If it is no bidder"))
        found.append(name)
    if found:
        said = f"{sheet.file.name}: {quoted(found)} is no bid and was left out"
        account.cautions.append(f"{said}. If it is a bidder, {give(keep=found)}")
    return set(found)


def without_estimates(layout: Layout, account: Account) -> Layout:
    names = layout.suppliers()
    others = no_bidders(layout.sheet, names, account, are_columns=False)
    return _without(
        layout, {i for i, name in enumerate(names) if name in others} if others else set()
    )


def check_remarks(layout: Layout, account: Account) -> None:
    """Show the footnotes. Ask about a bid if one of them, or its own name, casts doubt on it."""
    sheet, names = layout.sheet, layout.suppliers()
    for name in filter(_ASIDE.search, dict.fromkeys(names)):
        if _DOUBTFUL.search(words_of(_ASIDE.split(name, 1)[1])):
            _ask_about(sheet, [name], f"the name {name!r}", account)
    marked = _marked_rows(layout) if sheet.footnotes else {}
    for row, text in sheet.footnotes.items():
        mark = FOOTNOTE_MARK.match(text)
        indices = sorted(marked.get(mark[0], ())) if mark else []
        labels = [names[index] or sheet.file.row_label(sheet.rows[index]) for index in indices]
        labels, shown = list(dict.fromkeys(labels)), repr(text[:_LONGEST_FOOTNOTE])
        if _DOUBTFUL.search(words_of(text)):
            _ask_about(sheet, labels, f"the footnote {shown}", account)
        about = f" on {quoted(labels)}" if labels else ""
        account.footnotes.append((f"{sheet.file.name}, row {row} has a footnote{about}", shown))


def _marked_rows(layout: Layout) -> dict[str, set[int]]:
    """Return, for each footnote's mark, the rows that have it at a figure or a name."""
    found: dict[str, set[int]] = {}
    for place in layout.used:
        for index, cell in enumerate(layout.sheet.column(place)):
            mark = footnote_mark(cell) if isinstance(cell, str) else getattr(cell, "label", "")
            found.setdefault(mark, set()).add(index)
    return found


def _ask_about(sheet: Sheet, labels: Sequence[str], cause: str, account: Account) -> None:
    if labels := [label for label in labels if not account.ruling(label)]:
        problem = f"{sheet.file.name}: by {cause}, {quoted(labels)} may not count"
        raise refusal(problem, *keep_or_skip(labels, "If it counts", "If it does not count")[::-1])


def without_ruled_out(layout: Layout, unused: Sequence[int], account: Account) -> Layout:
    """Return the layout without the rows whose status plainly says that they cannot sell."""
    for place in unused:
        sheet, heading = layout.sheet, layout.sheet.label(place)
        _check_stock(sheet, place)
        plain, doubtful = _statuses(sheet, place)
        if doubtful and place not in account.settled:
            raise _on_status(sheet, place, doubtful, plain)
        if plain:
            layout = _without_status(layout, place, plain, account)
        is_about = plain or terms.term_of(heading) in (terms.STATUS, terms.ALLOWED, terms.RULED_OUT)
        if is_about and not terms.NOTE.heads(heading) and _is_status(terms.values_of(sheet, place)):
            account.settled.add(place)
    return layout


def _check_stock(sheet: Sheet, place: int) -> None:
    """Ask about a stock that is 0 for some, who may yet be able to get the goods in time."""
    if not terms.is_stock(heading := sheet.headings[place]):
        return
    values = terms.values_of(sheet, place)
    if "0" in values and all(map(is_figure, values)) and not _is_status(values):
        as_capacity = give(column={"capacity": heading}).when("If nobody can sell more than that")
        problem = f"{heading!r} is 0 for some"
        raise sheet.file.error(sheet.header_row, problem, as_capacity, harmless(heading))


def _is_status(values: Sequence[str]) -> bool:
    """Whether these are a few words or truth values, and not a stock's figures."""
    is_figures = any(is_figure(value) and terms.truth_of(value) is None for value in values)
    return len(values) <= _MOST_STATUSES and not is_figures


def _statuses(sheet: Sheet, place: int) -> tuple[list[str], list[str]]:
    """Return the values in a column that plainly rule a row out, and those that may."""
    heading, values = sheet.headings[place], terms.values_of(sheet, place)
    term = terms.term_of(heading)

    def saying(words: str) -> list[str]:
        return [value for value in values if re.fullmatch(words, words_of(value))]

    if term is terms.EXPIRY:
        return [], _expired(values)
    if term is terms.NOTE or not heading:
        plain = saying(terms.GONE)
        return plain, [v for v in values if v not in plain and _DOUBTFUL.search(words_of(v))]
    if term is None or term not in (terms.STATUS, terms.ALLOWED, terms.RULED_OUT):
        return [], saying(_DOUBTFUL_ANYWHERE) if len(values) <= _MOST_STATUSES else []
    sheet.text(place)  # refuses a status that is unknown, such as #N/A
    plain = saying(terms.OUT)
    if not _is_status(values):
        return plain, []
    marks = [value for value in values if terms.truth_of(value) is (term is terms.RULED_OUT)]
    is_flag = term is not terms.STATUS and term.is_all_of(heading) and not _OUTCOME.search(heading)
    plain += marks if is_flag else []
    known = {*plain, *saying(terms.IN), *(v for v in values if terms.truth_of(v) is not None)}
    doubtful = [v for v in values if v not in known or (v in marks and not is_flag)]
    is_the_other = (
        plain and len(values) == len(plain) + 1 and not any(map(_DOUBTFUL.search, doubtful))
    )
    if is_the_other and "" not in sheet.column(place):  # then it is the status of those that sell
        return plain, []
    return plain, doubtful if len(set(sheet.column(place))) > 1 else []


def _expired(values: Sequence[str]) -> list[str]:
    """Return the dates that are past, unless all are, as in a file that is cleared for study."""
    today = datetime.now().replace(hour=0, minute=0, second=0, microsecond=0)
    past = [value for value in values if max(moments(value).values(), default=today) < today]
    return past if len(past) < len(values) else []


def _on_status(sheet: Sheet, place: int, doubtful: list[str], plain: list[str]) -> InputError:
    heading = sheet.label(place)
    likely = [value for value in doubtful if _DOUBTFUL.search(words_of(value))]
    is_plain_which = len(likely) == len(doubtful) or terms.EXPIRY.heads(heading)
    groups = [doubtful] if is_plain_which else [[v] for v in dict.fromkeys([*likely, *doubtful])]
    remedies = [
        give(skip=[f"{heading}={value}" for value in group]).when(
            f"If the rows with {quoted(group)} may not sell"
        )
        for group in groups
    ]
    if plain:
        only = give(skip=[f"{heading}={value}" for value in plain])
        remedies.append(only.when(f"If only those with {quoted(plain)} may not"))
    problem = f"{heading!r} may say which rows can sell"
    return sheet.file.error(sheet.header_row, problem, *remedies, harmless(heading))


def _without_status(layout: Layout, place: int, values: list[str], account: Account) -> Layout:
    sheet, heading, names = layout.sheet, layout.sheet.label(place), layout.suppliers()
    marked = {
        index
        for index, cell in enumerate(sheet.column(place))
        if as_text(cell) in values
        and not account.ruling(sheet.file.row_label(sheet.rows[index]), names[index])
    }
    if len(marked) == len(sheet.rows):
        problem = f"every row has {quoted(values)} under {heading!r}, so none can sell"
        raise sheet.file.error(sheet.header_row, problem, harmless(heading))
    if _are_tiers(layout, marked, account):
        raise _on_status(sheet, place, values, [])
    if marked:
        rows = [sheet.rows[index] for index in marked]
        said = left_out(sheet, rows, f"{quoted(values)} under {heading!r}")
        whose = quoted(
            [name for name in dict.fromkeys(names[i] for i in sorted(marked)) if name], 5
        )
        whose = f" ({whose})" if whose else ""
        account.cautions.append(f"{said}{whose}. To count such rows, {give(ignore=[heading])}")
    return _without(layout, marked)


def _are_tiers(layout: Layout, marked: set[int], account: Account) -> bool:
    """Whether a supplier's other prices might stretch over the units of its marked rows."""
    options = account.options
    if layout.amount not in ("quantity", "from") or layout.is_wide or options.each_row:
        return False
    sheet = layout.sheet
    places = headings.named(sheet.headings, options.each or "")
    owners = list(zip(layout.suppliers(), *map(sheet.column, places), strict=True))
    others = {owner for index, owner in enumerate(owners) if index not in marked}
    return any(owners[index] in others for index in marked)
