"""Reads one table of offers or of demand, by calling the steps in order.

This file chooses the sheets, finds the columns and picks the rows that count. `markets` then turns
those rows into bids.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeGuard

from pvcg_shared.errors import InputError
from pvcg_shared.tables import remarks, several_sheets
from pvcg_shared.tables.cells.files import TableFile
from pvcg_shared.tables.cells.sheets import Head
from pvcg_shared.tables.columns import headings
from pvcg_shared.tables.columns.layout import (
    Kind,
    Search,
    applied_columns,
    column_named,
    lay_out,
)
from pvcg_shared.tables.markets import Picked, read_markets
from pvcg_shared.tables.options import FOR_COSTS, FileOptions
from pvcg_shared.tables.remedies import TableError, leave_out, refusal, spelled
from pvcg_shared.tables.rows import filters, other_rows, standing
from pvcg_shared.tables.rows.account import STRUCK_OUT, Account
from pvcg_shared.tables.rows.entries import market_names
from pvcg_shared.tables.table import Table
from pvcg_shared.tables.tabulations import across


def read_table(file: TableFile, kind: Kind, options: FileOptions) -> Table:
    options = _of_demand(options) if kind.is_demand else options
    choice = _chosen_sheets(file, kind, options)
    accounts = [Account(options) for _ in choice.heads]
    tables = [
        _read(head, kind, account) for head, account in zip(choice.heads, accounts, strict=True)
    ]
    table = tables[0] if len(tables) == 1 else several_sheets.joined(file.name, tables)
    table.cautions += choice.cautions
    _check_labels(file.name, options, set().union(*(account.matched for account in accounts)))
    return table


def open_head(file: TableFile, kind: Kind, options: FileOptions) -> Head:
    """Return the header and the first rows, for a preview."""
    return _chosen_sheets(file, kind, options).heads[0]


def _chosen_sheets(file: TableFile, kind: Kind, options: FileOptions) -> several_sheets.Choice:
    key = "demand_sheet" if kind.is_demand else "sheet"
    file = replace(file, sheet=getattr(options, key), sheet_key=key, opened=[])
    return several_sheets.chosen_sheets(file, Search(kind, options))


def _of_demand(options: FileOptions) -> FileOptions:
    """Without the options that are meant for the offers. Only `each` applies to both."""
    unset = FileOptions().model_dump(include={*FOR_COSTS} - {"each"})
    rulings = {
        key: [STRUCK_OUT] * (STRUCK_OUT in getattr(options, key)) for key in ("keep", "skip")
    }
    return options.model_copy(update=unset | rulings)


def _check_labels(name: str, options: FileOptions, matched: set[str]) -> None:
    """A misspelt label under `skip` would let a bid count that should not."""
    for label in options.skip:
        if label not in (*matched, STRUCK_OUT):
            raise InputError(
                f"{name} has nothing like {label!r} among the rows that are read; "
                f"{spelled(skip=None)} takes a bidder's name, 'row 5' or 'HEADING=VALUE'"
            )
    for label in options.keep:
        if label not in (*matched, STRUCK_OUT):
            remarks.warning(
                "%s: %s has no effect: it was not in doubt", name, spelled(keep=[label])
            )


def _read(head: Head, kind: Kind, account: Account) -> Table:
    source: filters.Source = head
    options = account.options
    if turned := across.turned(head, Search(kind, options), account):
        source = filters.InMemory(turned.sheet)
        kept = {role: name for role, name in options.column.items() if role not in headings.PRICES}
        ignore = [name for name in options.ignore if headings.named(turned.sheet.headings, name)]
        options = options.model_copy(update={"column": kept | turned.column, "ignore": ignore})
    elif options.across:
        problem = f"{head.top.file.name} has no column of prices for each bidder"
        raise refusal(problem, leave_out("across"))
    picked = _picked(source, kind, options, turned, account)
    return _without_faulty_markets(picked, account)


def _picked(
    source: filters.Source,
    kind: Kind,
    options: FileOptions,
    turned: across.Turned | None,
    account: Account,
) -> Picked:
    """Find the columns, and pick the rows that count."""
    top = source.top

    def applies(heading: str | None) -> TypeGuard[str]:
        """The demand's table may lack the column of an option."""
        return bool(heading and (not kind.is_demand or headings.named(top.headings, heading)))

    columns = lay_out(top, Search(kind, options))
    each = column_named(top, options.each) if applies(options.each) else None
    ignored = {
        place
        for name in filter(applies, options.ignore)
        for place in headings.named(top.headings, name) or [column_named(top, name)]
    }
    picked_by = {*filters.wanted(top, options.where), *([] if each is None else [each])}
    sheet = filters.read_rows(source, options)
    filters.check_known(source, sheet, filters.wanted(top, options.negative_where))
    unit_rows = other_rows.units_under(columns)
    picked = Picked(
        replace(columns, sheet=sheet), kind, options, turned, each, picked_by, ignored, unit_rows
    )
    layout = standing.without_skipped(picked.layout, account)
    layout = other_rows.offers_only(layout, unit_rows, account)
    standing.check_remarks(layout, account)
    if not kind.is_demand:
        if kind.is_several and not (turned and turned.totals):
            layout = standing.without_estimates(layout, account)
        free = [p for p in picked.unused(layout) if p not in applied_columns(top, options)]
        layout = standing.without_ruled_out(layout, free, account)
        if kind.has_items and not kind.is_several:
            layout = other_rows.without_unpriced(layout, each)
        layout = other_rows.without_declined(layout, each, options.each_row)
    return replace(picked, layout=layout)


def _without_faulty_markets(picked: Picked, account: Account) -> Table:
    """Read all the markets together, since each shows what the others' figures mean.

    A fault in a row is its own market's. That market is refused, and the others are read again.
    """
    layout, refused = picked.layout, dict[str, InputError]()
    markets = market_names(layout.sheet, picked.each)
    while True:
        rest = replace(
            picked, layout=layout.keep_where([market not in refused for market in markets])
        )
        try:
            return replace(read_markets(rest, account.copy()), refused=refused)
        except TableError as error:
            faults = _at_fault(rest, error)
            if faults and not refused:  # one pass finds most of the others
                faults = dict(_faults_apart(rest, account)) | faults
            refused |= faults
            if not faults or refused.keys() >= set(markets):
                raise


def _at_fault(picked: Picked, error: TableError) -> dict[str, InputError]:
    """Return the markets that an error bears on, or none if it concerns the whole table."""
    sheet = picked.layout.sheet
    if (
        picked.each is None
        or picked.kind.has_items
        or error.row not in sheet.rows
        or _needs(error, "decimal")
    ):
        return {}
    markets = market_names(sheet, picked.each)
    faulty = [markets[sheet.rows.index(error.row)]]
    if _needs(error, "column"):  # the amounts may mean something else, wherever there are several
        counts = Counter(zip(markets, picked.layout.suppliers(), strict=True))
        faulty += [
            market for (market, _), rows in counts.items() if rows > 1 or picked.layout.is_wide
        ]
    return dict.fromkeys(faulty, error)


def _needs(error: TableError, key: str) -> bool:
    return any(key in remedy.settings for remedy in error.remedies)


def _faults_apart(picked: Picked, account: Account) -> Iterator[tuple[str, InputError]]:
    """Yield each market that has a faulty row even when it is read alone."""
    sheet, indices = picked.layout.sheet, dict[str, list[int]]()
    for index, market in enumerate(market_names(sheet, picked.each)):
        indices.setdefault(market, []).append(index)
    for market, own in indices.items():
        alone = replace(picked, layout=replace(picked.layout, sheet=sheet.keep(own)))
        try:
            with remarks.withheld_remarks():
                read_markets(alone, account.copy())
        except InputError as error:
            if (
                isinstance(error, TableError)
                and _at_fault(alone, error)
                and not _needs(error, "column")
            ):
                yield market, error
