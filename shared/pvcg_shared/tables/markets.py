"""Turns the rows that count into each market's bids, and gives an account of how it did."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pvcg_shared.errors import InputError
from pvcg_shared.tables import remarks
from pvcg_shared.tables.columns import mentions, ranges, terms
from pvcg_shared.tables.columns.headings import PRICES, fit_of
from pvcg_shared.tables.columns.layout import (
    PER_SUPPLIER,
    Kind,
    Layout,
    applied_columns,
    column_named,
)
from pvcg_shared.tables.columns.stated_units import Holds
from pvcg_shared.tables.columns.terms import words_of
from pvcg_shared.tables.meaning import decision, wording
from pvcg_shared.tables.options import FileOptions
from pvcg_shared.tables.phrases import quoted
from pvcg_shared.tables.pricing import adjustments, contracts, orders
from pvcg_shared.tables.pricing.effects import effects_of
from pvcg_shared.tables.pricing.tiers import Bid
from pvcg_shared.tables.remedies import Remedy, spelled
from pvcg_shared.tables.rows import filters, requotes, splits
from pvcg_shared.tables.rows.account import Account, remark_on
from pvcg_shared.tables.rows.entries import (
    Entry,
    Markets,
    blocks_by_row,
    by_market,
    market_names,
    supplier_names,
    with_numbers,
    without_words,
)
from pvcg_shared.tables.rows.order import Order
from pvcg_shared.tables.rows.unused import could_matter
from pvcg_shared.tables.table import Table
from pvcg_shared.tables.tabulations.across import Turned

_UNUSED_SHOWN = 20
_RIVALS = (
    "%s: each row is a seller of its own. Rows that belong to one firm then count as rivals, so "
    "that firm can raise its pay by asking more"
)


@dataclass(frozen=True)
class Picked:
    """The rows that count, and the places of the columns that the user has named."""

    layout: Layout
    kind: Kind
    options: FileOptions
    turned: Turned | None
    each: int | None
    picked_by: set[int]
    ignored: set[int]
    unit_rows: mentions.UnitRows

    def unused(self, layout: Layout) -> list[int]:
        sheet, options = layout.sheet, self.options
        sides = filters.wanted(sheet, options.demand_where | options.negative_where)
        used = {*layout.used, *self.picked_by, *self.ignored, *sides}
        rest = [place for place in range(len(sheet.headings)) if place not in used]
        return [place for place in rest if sheet.headings[place] or any(sheet.column(place))]


def read_markets(picked: Picked, account: Account) -> Table:
    return _Reading(picked, account).table()


class _Reading:
    def __init__(self, picked: Picked, account: Account) -> None:
        self._picked, self._account, self._options = picked, account, picked.options
        sheet, turned = picked.layout.sheet, picked.turned
        self._table = Table(sheet.file.name, is_across=bool(turned and turned.totals))
        self._table.cautions, self._table.footnotes = account.cautions, account.footnotes
        self._demanding = filters.wanted(sheet, self._options.demand_where)
        self._adjustments: list[str] = []  # in words

    def table(self) -> Table:
        layout = self._picked.layout
        if self._picked.kind.is_demand:
            self._table.demand = self._demand(layout)
            self._table.ignored = self._that_could_matter(layout)
        elif self._demanding:
            self._read_both_sides(layout)
        else:
            self._read_offers(layout)
        return self._table

    def _unused(self, layout: Layout) -> list[int]:
        return [p for p in self._picked.unused(layout) if p not in self._account.settled]

    def _that_could_matter(self, layout: Layout, suspects: Sequence[str] = ()) -> list[str]:
        is_job = self._options.one_contract or self._table.is_across
        is_chosen = self._options.column.keys() & {*PRICES} and not self._picked.turned
        others = [
            p
            for p in self._unused(layout)
            if not (is_chosen and fit_of(layout.sheet.headings[p], layout.price) is not None)
        ]
        return [
            label
            for place in others
            if (label := layout.sheet.label(place)) in suspects
            or could_matter(layout, place, is_job)
        ]

    def _read_both_sides(self, layout: Layout) -> None:
        self._add_mentions(layout, mentions.figure_columns(layout))  # while the cells have signs
        sheet = with_numbers(layout)  # either side may be the one to show the decimal mark
        is_demand = filters.matching(sheet, self._demanding)
        is_kept = filters.matching(sheet, filters.wanted(sheet, self._options.where))
        is_offer = [kept and not buys for kept, buys in zip(is_kept, is_demand, strict=True)]
        if not (any(is_offer) and any(is_demand)):
            lacking = "the demand" if any(is_offer) else "the offers"
            problem = f"{spelled(demand_where=None)} leaves no row for {lacking}"
            raise InputError(f"{sheet.file.name}: {problem}")
        offers = sheet.keep_where(is_offer)
        if len(self._demanding) == 1 and self._demanding.keys().isdisjoint(self._picked.picked_by):
            filters.check_one_value(offers, *self._demanding)
        self._read_offers(replace(layout, sheet=offers))
        places = {r: p for r, p in layout.places.items() if r not in ("supplier", *PER_SUPPLIER)}
        if value := self._options.column.get("marginal_value"):
            del places[layout.price]
            places["marginal_value"] = [column_named(sheet, value)]
        self._table.demand = self._demand(Layout(sheet.keep_where(is_demand), places))

    def _add_mentions(self, layout: Layout, figures: dict[int, Holds]) -> None:
        picked, sheet = self._picked, layout.sheet
        named_by = mentions.unit_columns(sheet, self._unused(layout))
        self._account.settled.update(named_by)
        markets = market_names(sheet, picked.each)
        found = mentions.mentions_by_market(sheet, figures, markets, picked.unit_rows, named_by)
        for market, own in found.items():
            own += picked.turned.mentions if picked.turned else []
            # A contract's items have units of their own.
            kept = [each for each in own if each.kind != "unit" or not self._options.one_contract]
            self._table.mentions.setdefault(market, []).extend(kept)

    def _entries(self, layout: Layout, is_demand: bool) -> tuple[Markets, splits.Rows]:
        picked, options = self._picked, self._options
        markets = market_names(layout.sheet, picked.each)
        owners = supplier_names(layout, markets, options.each_row and not is_demand)
        if not (picked.kind.is_demand or options.points):
            reserved = {*picked.picked_by, *picked.ignored, *applied_columns(layout.sheet, options)}
            layout = ranges.with_tiers(layout, list(zip(markets, owners, strict=True)), reserved)
        if picked.kind.has_items:
            layout = self._with_shared_capacity(layout)
        adjusted = self._adjusted(without_words(layout, options.one_contract), markets, is_demand)
        layout = adjusted.layout
        numbers = layout.sheet.numbers(layout.figures)
        paying = filters.wanted(layout.sheet, options.negative_where)
        blocks = blocks_by_row(
            layout, numbers, filters.matching(layout.sheet, paying) if paying else []
        )
        entries = by_market(layout, numbers, blocks, markets, owners)
        if adjusted.effects:
            by_row = [entries[market][owner] for market, owner in zip(markets, owners, strict=True)]
            adjusted.complete(by_row, options, picked.kind.is_several)
        return entries, splits.Rows(
            layout, options, markets, owners, blocks, picked.kind.is_several
        )

    def _adjusted(
        self, layout: Layout, markets: Sequence[str], is_demand: bool
    ) -> adjustments.Adjusted:
        """Apply the columns that change a price. A buyer's rows have only `price_per`."""
        unused = self._picked.unused(layout)
        if is_demand:
            unused = [p for p in unused if terms.PRICE_PER.heads(layout.sheet.headings[p])]
        named_by = mentions.unit_columns(layout.sheet, unused)
        effects = effects_of(
            layout,
            [p for p in unused if p not in named_by],
            markets,
            self._options,
            self._picked.kind.has_items,
        )
        effects = {
            p: effect for p, effect in effects.items() if not is_demand or effect == "price_per"
        }
        self._account.settled.update(effects)
        self._add_mentions(
            layout, mentions.figure_columns(layout) | adjustments.money_columns(effects)
        )
        adjusted = adjustments.adjusted(layout, effects, self._picked.unit_rows)
        self._adjustments = adjusted.said
        return adjusted

    def _read_offers(self, layout: Layout) -> None:
        table, options, picked = self._table, self._options, self._picked
        names = market_names(layout.sheet, picked.each)
        layout = requotes.latest_only(layout, names, self._unused(layout), self._account)
        markets, found = self._entries(layout, is_demand=False)
        layout, unused = found.layout, self._unused(found.layout)
        self._settle_orders(layout, markets)
        columns = splits.columns(found, unused)
        splits.check(columns, splits.columns(found, picked.picked_by - picked.ignored))
        suspects = [] if options.one_contract else splits.suspects_among(columns)
        if options.one_contract:
            self._leave_out_part_bids(layout, markets, unused)
        table.advice = splits.aside(found, suspects)
        table.ignored = self._that_could_matter(layout, suspects)
        table.ignorable = [name for name in table.ignored if name in layout.sheet.headings]
        entries = [entry for market in markets.values() for entry in market.values()]
        bids = self._priced(decision.Evidence(layout, options, entries, aside=table.advice))
        if options.each_row:
            remarks.warning(_RIVALS, table.name)
        each_bid = iter(bids)
        table.markets = {
            value: dict(zip(own, each_bid, strict=False)) for value, own in markets.items()
        }
        if options.one_contract and picked.turned:
            self._add_totals(picked.turned, entries, bids)

    def _capacities(self, layout: Layout) -> list[int]:
        headings = layout.sheet.headings
        return [
            p
            for p in self._unused(layout)
            if terms.SHARED_CAPACITY.fullmatch(words_of(headings[p]))
        ]

    def _with_shared_capacity(self, layout: Layout) -> Layout:
        """Beside the items' own amounts, a column such as 'Capacity' limits them all together."""
        if "capacity" in layout.places or len(places := self._capacities(layout)) != 1:
            return layout
        return replace(layout, places=layout.places | {"capacity": places})

    def _settle_orders(self, layout: Layout, markets: Markets) -> None:
        picked, table = self._picked, self._table
        if picked.kind.has_items:
            table.orders, said = orders.take_orders(layout, markets)
            for name, order in picked.turned.orders.items() if picked.turned else ():
                own = table.orders.setdefault(name, Order())
                own.fixed_cost += order.fixed_cost
                own.capacity = own.capacity if order.capacity is None else order.capacity
            self._adjustments += said
        elif len(markets) > 1 and not splits.is_period(self._options.each or ""):
            names = orders.repeated(layout, markets) + [
                layout.sheet.label(p) for p in self._capacities(layout)
            ]
            if names and not self._options.each_row:
                one_auction = Remedy({"items": self._options.each}, {"each": self._options.each})
                table.cautions.append(
                    f"{table.name}: each market is cleared apart, so a supplier's {quoted(names)} "
                    f"holds anew in each. If it is for them all together, {one_auction}"
                )
        orders.add_charges(markets)

    def _leave_out_part_bids(self, layout: Layout, markets: Markets, unused: list[int]) -> None:
        table = self._table
        items = contracts.items_by_row(layout.sheet, unused, table.is_across)
        for value, market in markets.items():
            lacking = contracts.incomplete(table.name, list(market.values()), items)
            whole = next(entry for name, entry in market.items() if name not in lacking)
            table.jobs[value] = sorted(block.amount for block in whole.blocks)
            if lacking := [name for name in lacking if not self._account.ruling(name)]:
                table.cautions.append(contracts.left_out(table.name, lacking))
            for name in lacking:
                del market[name]

    def _add_totals(self, turned: Turned, entries: Sequence[Entry], bids: Sequence[Bid]) -> None:
        table = self._table
        if not self._picked.picked_by:
            table.cautions += contracts.check_totals(turned, entries, bids)
            table.markets[""] |= {
                name: contracts.lump_sum(total) for name, total in turned.lump_sums.items()
            }
        elif turned.lump_sums:
            said = f"{table.name}: {quoted(list(turned.lump_sums))} gives only a total"
            table.cautions.append(f"{said}, and so took no part in a purchase of some of the items")

    def _demand(self, layout: Layout) -> dict[str, Bid]:
        markets, found = self._entries(layout, is_demand=True)
        entries = [market[""] for market in markets.values()]
        if self._demanding:
            self._leave_out_negative_bids(entries)
        bids = self._priced(decision.Evidence(found.layout, self._options, entries, is_demand=True))
        return dict(zip(markets, bids, strict=True))

    def _leave_out_negative_bids(self, entries: Sequence[Entry]) -> None:
        """An exchange's buyers may ask to be paid, but a revenue must not fall."""
        below = [block.row for entry in entries for block in entry.blocks if block.price < 0]
        remark_on(self._picked.layout.sheet, sorted(set(below)), "demand at a negative price")
        for entry in entries:
            entry.blocks = [block for block in entry.blocks if block.price >= 0]

    def _priced(self, evidence: decision.Evidence) -> list[Bid]:
        table, layout = self._table, evidence.layout
        found, bids = decision.decide(evidence)
        whose = "the demand's " if evidence.is_demand and self._demanding else ""
        note = f"{table.name}: read {whose}{wording.how_read(layout, found, evidence.entries)}"
        note = ", ".join([note, *self._adjustments])
        if found.counting == "points":
            note += ", and a curve as flat up to its first point"
        unused = [layout.sheet.label(place) for place in self._unused(layout)]
        if self._options.one_contract:  # a column of goods names its items
            unused = [label for label in unused if not splits.is_goods(label)]
        if unused and not whose:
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
