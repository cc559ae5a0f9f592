"""Chooses which sheets of a workbook hold the offers, and joins what they hold.

A buyer with many bidders prints a few to a sheet. One sheet alone would then give a wrong winner.
"""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from pvcg_shared.errors import InputError
from pvcg_shared.tables import remarks
from pvcg_shared.tables.cells.files import TableFile
from pvcg_shared.tables.cells.header_rows import visible_sheets
from pvcg_shared.tables.cells.sheets import Head, alike
from pvcg_shared.tables.columns.headings import letters
from pvcg_shared.tables.columns.labels import is_estimate, says_total
from pvcg_shared.tables.columns.layout import WHOLE, Search, find_head
from pvcg_shared.tables.phrases import quoted
from pvcg_shared.tables.remedies import Remedy, give, refusal
from pvcg_shared.tables.table import Table
from pvcg_shared.tables.tabulations.bidders import tabulation


class _Page(NamedTuple):
    """A sheet, as far as its first rows show it."""

    title: str
    head: Head
    rank: int
    form: frozenset[str]  # its headings
    bidders: frozenset[str]
    items: list[list[object]]  # of a tabulation: what its rows have beside the prices


class Choice(NamedTuple):
    heads: list[Head]
    cautions: Sequence[str] = ()


def chosen_sheets(file: TableFile, search: Search) -> Choice:
    """Return the sheets to read. `file.sheet` may name one, or several with a *."""
    titles = visible_sheets(file) if search.kind.is_several else []
    is_pattern = "*" in (file.sheet or "")
    pages = _pages(file, titles, search) if len(titles) > 1 or is_pattern else []
    if not pages:
        return Choice([find_head(file, search)])
    if is_pattern:
        chosen = _matching(file, pages)
    elif file.sheet is not None:
        head = find_head(file, search)
        same = [
            page
            for page in pages
            if page.head.top.cells == head.top.cells and page.head.above == head.above
        ]
        return Choice([head], _on_others(file, pages, same[:1], is_named=True) if same else [])
    else:
        chosen = _likeliest(file, pages)
    if len(chosen) > 1:
        remarks.info("%s: the sheets %s were read together", file.name, _titles(chosen))
        return Choice([page.head for page in chosen], _on_others(file, pages, chosen, is_pattern))
    remarks.info("%s: only the sheet %s was read", file.name, _titles(chosen))
    head = find_head(replace(file, sheet=chosen[0].title), search)
    return Choice([head], _on_others(file, pages, chosen, is_pattern))


def _pages(file: TableFile, titles: Sequence[str], search: Search) -> list[_Page]:
    """Return the sheets that hold such a table, and those that have the same headings."""
    pages = []
    for title in titles:
        own = replace(
            file, name=f"{file.name}, sheet {title!r}", sheet=title, is_one_of_several=True
        )
        try:
            pages.append(_page(title, find_head(own, search), search))
        except InputError:
            if file.sheet is None or "*" in file.sheet:  # otherwise it was not asked for
                raise
    forms = {page.form for page in pages if page.rank >= WHOLE}
    return [page for page in pages if page.form in forms and page.head.top.rows]


def _page(title: str, head: Head, search: Search) -> _Page:
    top, names, items = head.top, list[str](), list[list[object]]()
    found = search.match(top.headings)
    if "supplier" in found:
        names = [name for place in found["supplier"].places for name in top.unchecked_text(place)]
    with suppress(InputError):  # it is raised again if the sheet is read
        if table := tabulation(head, search):
            names, own = [bidder.name for bidder in table.bidders], table.own_places
            rows = (
                [c for p, c in enumerate(cells) if p not in own and c != ""] for cells in top.cells
            )
            amounts = (
                top.column(table.amount) if table.amount is not None else [1.0] * len(top.rows)
            )
            items = [
                [*row] for row, amount in zip(rows, amounts, strict=True) if row and amount != ""
            ]
    bidders = {
        alike(name) for name in names if name and not (is_estimate(name) or says_total(name))
    }
    form = frozenset(map(letters, top.headings)) - {""}
    return _Page(title, head, search.rank(top.headings), form, frozenset(bidders), items)


def _matching(file: TableFile, pages: Sequence[_Page]) -> list[_Page]:
    pattern = ".*".join(map(re.escape, alike(file.sheet or "").split("*")))
    if not (meant := [page for page in pages if re.fullmatch(pattern, alike(page.title))]):
        problem = f"{file.name} has no sheet like {file.sheet!r} that holds such a table"
        raise refusal(problem, *(give(sheet=page.title) for page in pages))
    [(form, _)] = Counter(page.form for page in meant).most_common(1)
    return [page for page in meant if page.form == form]


def _likeliest(file: TableFile, pages: Sequence[_Page]) -> list[_Page]:
    best = [page for page in pages if page.rank == max(page.rank for page in pages)]
    groups = {page.form: [p for p in pages if p.form == page.form] for page in best}
    if len(groups) == 1 and _go_on(group := groups[best[0].form]):
        return group
    if len(best) == 1:
        return best
    remedies = []
    for group in groups.values():
        if len(group) > 1 and _have_own_bidders(group):
            remedies.append(
                _together(group).when(f"If {_titles(group)} hold the bids for one purchase")
            )
        if not _go_on(group):
            remedies += [
                give(sheet=each.title).when(f"To read {each.title!r} alone") for each in group
            ]
    raise refusal(f"{file.name}: the sheets {_titles(best)} all hold such a table", *remedies)


def _have_own_bidders(pages: Sequence[_Page]) -> bool:
    names = [name for page in pages for name in page.bidders]
    return len(names) == len(set(names))


def _go_on(pages: Sequence[_Page]) -> bool:
    """Whether the sheets are plainly one tabulation: the same items, for other bidders."""
    has_same_items = pages[0].items and all(page.items == pages[0].items for page in pages)
    return len(pages) > 1 and bool(has_same_items) and _have_own_bidders(pages)


def _together(pages: Sequence[_Page]) -> Remedy:
    columns = zip(*(page.title for page in pages), strict=False)
    shared = takewhile(lambda letters: len(set(letters)) == 1, columns)
    return give(sheet="".join(letters[0] for letters in shared) + "*")


def _titles(pages: Sequence[_Page]) -> str:
    return quoted([page.title for page in pages])


def _on_others(
    file: TableFile, pages: Sequence[_Page], read: Sequence[_Page], is_named: bool
) -> list[str]:
    """Name the sheets that were not read. Return a caution if they seem to hold further bidders."""
    others = [page for page in pages if page.title not in {each.title for each in read}]
    known = frozenset().union(*(page.bidders for page in read))
    further = [
        page
        for page in others
        if page.bidders - known
        and not (is_named and (page.bidders & known or page.form != read[0].form))
    ]
    if rest := [page for page in others if page not in further]:
        remarks.info("%s: %s also holds such a table, and was not read", file.name, _titles(rest))
    if not further:
        return []
    said = f"{file.name}: {_titles(further)} has further bidders, and was not read"
    if any(page.form != read[0].form for page in further):
        return [f"{said}. If they count, give that sheet the same headings"]
    return [f"{said}. If they bid for the same, {_together([*read, *further])}"]


def joined(name: str, tables: Sequence[Table]) -> Table:
    """Return the offers of several sheets as one table."""
    whole = Table(name, is_across=tables[0].is_across)
    for table in tables:
        if table.demand:
            raise InputError(f"{name}: the demand cannot go on over several sheets; name one")
        for market, bids in table.markets.items():
            if twice := [
                supplier for supplier in bids if supplier in whole.markets.get(market, ())
            ]:
                problem = f"{quoted(twice, 3)} stands on an earlier sheet too"
                raise InputError(f"{table.name}: {problem}; put each supplier's rows on one sheet")
            whole.markets.setdefault(market, {}).update(bids)
        for market, job in table.jobs.items():
            if whole.jobs.setdefault(market, job) != job:
                raise InputError(f"{table.name} is not for the same items as the sheets before it")
        for market, mentions in table.mentions.items():
            whole.mentions.setdefault(market, []).extend(mentions)
        whole.orders |= table.orders
        whole.refused |= table.refused
        whole.ignored = list(dict.fromkeys(whole.ignored + table.ignored))
        whole.ignorable = list(dict.fromkeys(whole.ignorable + table.ignorable))
        whole.advice = whole.advice or table.advice
        whole.cautions += table.cautions
        whole.footnotes += table.footnotes
    whole.markets = {key: bids for key, bids in whole.markets.items() if key not in whole.refused}
    return whole
