"""Reads one table of offers or of demand, and gives an account of how it did.

The steps are: find the columns (`layout`, `across`, `ranges`), pick the rows (`filters`,
`other_rows`), see that no other column matters (`splits`), decide what the figures mean
(`meaning`), and turn that into costs (`pricing`).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TypeGuard

from pvcg_shared import units
from pvcg_shared.errors import InputError
from pvcg_shared.tables import remarks
from pvcg_shared.tables.cells.files import TableFile
from pvcg_shared.tables.cells.sheets import Head
from pvcg_shared.tables.columns import across, headings, ranges
from pvcg_shared.tables.columns.layout import (
    PER_SUPPLIER,
    Kind,
    Layout,
    Search,
    column_named,
    find_head,
    lay_out,
)
from pvcg_shared.tables.columns.mentions import mentions_by_market, unit_columns
from pvcg_shared.tables.meaning import decision, wording
from pvcg_shared.tables.options import FOR_COSTS, FileOptions
from pvcg_shared.tables.phrases import quoted
from pvcg_shared.tables.pricing import contracts
from pvcg_shared.tables.pricing.tiers import Bid
from pvcg_shared.tables.remedies import (
    leave_out,
    refusal,
    spelled,
)
from pvcg_shared.tables.rows import filters, other_rows, splits
from pvcg_shared.tables.rows.entries import (
    Entry,
    Markets,
    blocks_by_row,
    by_market,
    market_names,
    supplier_names,
    with_numbers,
)

_UNUSED_SHOWN = 20
_RIVALS = (
    "%s: each row is a seller of its own. Rows that belong to one firm then count as rivals, so "
    "that firm can raise its pay by asking more"
)


@dataclass
class Table:
    """What was read. A market's key is its value under `each`, and a supplier's is its name.

    Either key is "" if the table has no such column.
    """

    name: str
    markets: dict[str, dict[str, Bid]] = field(default_factory=dict, repr=False)
    demand: dict[str, Bid] = field(default_factory=dict, repr=False)
    mentions: dict[str, list[units.Mention]] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)  # the headings of the unused columns
    ignorable: list[str] = field(default_factory=list)  # those of them that `ignore` can name
    advice: str = ""  # on those of them that may matter
    cautions: list[str] = field(default_factory=list)
    is_across: bool = False  # each bidder has columns of its own


def read_table(file: TableFile, kind: Kind, options: FileOptions) -> Table:
    options = _of_demand(options) if kind.is_demand else options
    head = open_head(file, kind, options)
    source: filters.Source = head
    if turned := across.turned(head, Search(kind, options)):
        source = filters.InMemory(turned.sheet)
        kept = {role: name for role, name in options.column.items() if role not in headings.PRICES}
        ignore = [name for name in options.ignore if headings.named(turned.sheet.headings, name)]
        options = options.model_copy(update={"column": kept | turned.column, "ignore": ignore})
    elif options.across:
        raise refusal(f"{file.name} has no column of prices for each bidder", leave_out("across"))
    return _Reading(source, kind, options, turned).table()


def open_head(file: TableFile, kind: Kind, options: FileOptions) -> Head:
    key = "demand_sheet" if kind.is_demand else "sheet"
    return find_head(
        replace(file, sheet=getattr(options, key), sheet_key=key), Search(kind, options)
    )


def _of_demand(options: FileOptions) -> FileOptions:
    """Without the options that are meant for the offers. Only `each` applies to both."""
    unset = FileOptions().model_dump(include={*FOR_COSTS} - {"each"})
    return options.model_copy(update=unset)


class _Reading:
    def __init__(
        self, head: filters.Source, kind: Kind, options: FileOptions, turned: across.Turned | None
    ) -> None:
        self._head, self._kind, self._options, self._turned = head, kind, options, turned
        top = head.top
        self._table = Table(top.file.name, is_across=bool(turned and turned.totals))
        self._columns = lay_out(top, Search(kind, options))
        self._each = column_named(top, options.each) if self._applies(options.each) else None
        self._ignored = {
            place
            for name in filter(self._applies, options.ignore)
            for place in headings.named(top.headings, name) or [column_named(top, name)]
        }
        self._picked_by = set(filters.wanted(top, options.where))
        if self._each is not None:
            self._picked_by.add(self._each)
        self._demanding = filters.wanted(top, options.demand_where)
        self._paying = filters.wanted(top, options.negative_where)

    def _applies(self, heading: str | None) -> TypeGuard[str]:
        """Whether an option's heading applies here. The demand's table may lack its column."""
        if heading and self._kind.is_demand:
            return bool(headings.named(self._head.top.headings, heading))
        return bool(heading)

    def table(self) -> Table:
        sheet = filters.read_rows(self._head, self._options)
        filters.check_known(self._head, sheet, self._paying)
        unit_rows = other_rows.units_under(self._columns)
        layout = replace(self._columns, sheet=sheet)
        layout = other_rows.offers_only(layout, unit_rows, self._options.one_contract)
        if not self._kind.is_demand:
            layout = other_rows.without_declined(layout, self._each, self._options.each_row)
        markets = market_names(layout.sheet, self._each)
        self._table.mentions = mentions_by_market(layout, markets, unit_rows, self._unused(layout))
        if self._options.one_contract:  # its items have units of their own
            for mentions in self._table.mentions.values():
                mentions[:] = [mention for mention in mentions if mention.kind != "unit"]
        if self._kind.is_demand:
            self._table.demand = self._demand(layout)
            self._table.ignored = self._unused_labels(layout)
        elif self._demanding:
            self._read_both_sides(layout)
        else:
            self._read_offers(layout)
        return self._table

    def _unused(self, layout: Layout) -> list[int]:
        sheet = layout.sheet
        used = {*layout.used, *self._picked_by, *self._ignored, *self._demanding, *self._paying}
        rest = [place for place in range(len(sheet.headings)) if place not in used]
        return [place for place in rest if sheet.headings[place] or any(sheet.column(place))]

    def _unused_labels(self, layout: Layout) -> list[str]:
        unused = self._unused(layout)
        named = unit_columns(layout.sheet, unused)
        labels = [layout.sheet.label(place) for place in unused if place not in named]
        if self._options.one_contract:  # a column of goods names its items
            return [label for label in labels if not splits.is_goods(label)]
        return labels

    def _read_both_sides(self, layout: Layout) -> None:
        sheet = with_numbers(layout)  # either side may be the one to show the decimal mark
        is_demand = filters.matching(sheet, self._demanding)
        is_kept = filters.matching(sheet, filters.wanted(sheet, self._options.where))
        is_offer = [kept and not buys for kept, buys in zip(is_kept, is_demand, strict=True)]
        if not (any(is_offer) and any(is_demand)):
            lacking = "the demand" if any(is_offer) else "the offers"
            raise InputError(
                f"{sheet.file.name}: {spelled(demand_where=None)} leaves no row for {lacking}"
            )
        offers = sheet.keep_where(is_offer)
        if len(self._demanding) == 1 and self._demanding.keys().isdisjoint(self._picked_by):
            filters.check_one_value(offers, *self._demanding)
        self._read_offers(replace(layout, sheet=offers))
        places = {r: p for r, p in layout.places.items() if r not in ("supplier", *PER_SUPPLIER)}
        if value := self._options.column.get("marginal_value"):
            del places[layout.price]
            places["marginal_value"] = [column_named(sheet, value)]
        self._table.demand = self._demand(Layout(sheet.keep_where(is_demand), places))

    def _entries(self, layout: Layout, each_row: bool) -> tuple[Markets, splits.Rows]:
        sheet = layout.sheet
        markets = market_names(sheet, self._each)
        owners = supplier_names(layout, markets, each_row)
        if not (self._kind.is_demand or self._options.points):
            reserved = self._picked_by | self._ignored
            layout = ranges.with_tiers(layout, list(zip(markets, owners, strict=True)), reserved)
        numbers = layout.sheet.numbers(layout.figures)
        paying = filters.matching(sheet, self._paying) if self._paying else []
        blocks = blocks_by_row(layout, numbers, paying)
        found = splits.Rows(layout, self._options, markets, owners, blocks, self._kind.is_several)
        return by_market(layout, numbers, blocks, markets, owners), found

    def _read_offers(self, layout: Layout) -> None:
        table, options = self._table, self._options
        markets, found = self._entries(layout, options.each_row)
        layout, unused = found.layout, self._unused(found.layout)
        columns = splits.columns(found, unused)
        splits.check(columns, splits.columns(found, self._picked_by - self._ignored))
        if options.one_contract:
            self._leave_out_part_bids(layout, markets, unused)
        else:
            table.advice = splits.aside(columns)
        table.ignored = self._unused_labels(layout)
        table.ignorable = [name for name in table.ignored if name in layout.sheet.headings]
        entries = [entry for market in markets.values() for entry in market.values()]
        bids = self._priced(decision.Evidence(layout, options, entries, aside=table.advice))
        if options.one_contract and self._turned and not self._picked_by:
            table.cautions += contracts.check_totals(self._turned, entries, bids)
        if options.each_row:
            remarks.warning(_RIVALS, table.name)
        each_bid = iter(bids)
        table.markets = {
            value: dict(zip(own, each_bid, strict=False)) for value, own in markets.items()
        }

    def _leave_out_part_bids(self, layout: Layout, markets: Markets, unused: list[int]) -> None:
        table = self._table
        items = contracts.items_by_row(layout.sheet, unused, table.is_across)
        for market in markets.values():
            if lacking := contracts.incomplete(table.name, list(market.values()), items):
                table.cautions.append(contracts.left_out(table.name, lacking))
            for name in lacking:
                del market[name]

    def _demand(self, layout: Layout) -> dict[str, Bid]:
        markets, _ = self._entries(layout, each_row=False)
        entries = [market[""] for market in markets.values()]
        if self._demanding:
            self._leave_out_negative_bids(entries)
        bids = self._priced(decision.Evidence(layout, self._options, entries, is_demand=True))
        return dict(zip(markets, bids, strict=True))

    def _leave_out_negative_bids(self, entries: Sequence[Entry]) -> None:
        """An exchange's buyers may ask to be paid, but a revenue must not fall."""
        below = [block.row for entry in entries for block in entry.blocks if block.price < 0]
        other_rows.remark_on(self._head.top, sorted(set(below)), "demand at a negative price")
        for entry in entries:
            entry.blocks = [block for block in entry.blocks if block.price >= 0]

    def _priced(self, evidence: decision.Evidence) -> list[Bid]:
        table, layout = self._table, evidence.layout
        found, bids = decision.decide(evidence)
        whose = "the demand's " if evidence.is_demand and self._demanding else ""
        note = f"{table.name}: read {whose}{wording.how_read(layout, found, evidence.entries)}"
        if found.counting == "points":
            note += ", and a curve as flat up to its first point"
        if not whose and (unused := self._unused_labels(layout)):
            note += f"; not used: {quoted(unused, _UNUSED_SHOWN)}"
        sample = wording.example(evidence.entries, bids, self._options.all_or_nothing)
        remarks.with_costs(note, f". For example, {sample}")
        table.cautions += decision.cautions(evidence, found)
        for entry, bid in zip(evidence.entries, bids, strict=True):
            if not entry.blocks or bid.stated.get("min_quantity", 0) > bid.capacity:
                _remark_on_nothing(table.name, entry)
        return bids


def _remark_on_nothing(name: str, entry: Entry) -> None:
    cause = "its minimum is more than it offers" if entry.blocks else "no band is filled in"
    remarks.warning(
        "%s, row %d: %s, so it sells nothing", name, entry.first_row, entry.about(cause)
    )
