"""Tables of offers and of demand, as curves, with an account of how each was read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import accumulate, pairwise
from typing import Literal, NamedTuple

from pvcg_shared.errors import InputError
from pvcg_shared.schema import listed
from pvcg_shared.tables import blocks, headings, rows, units
from pvcg_shared.tables.doubts import Doubts
from pvcg_shared.tables.files import TableFile, as_text
from pvcg_shared.tables.headings import AMOUNT, letters
from pvcg_shared.tables.layout import DEMAND, Kind, Layout, column_named, find_sheet, lay_out
from pvcg_shared.tables.options import FileOptions
from pvcg_shared.tables.rows import Block, Entry
from pvcg_shared.tables.text import remarks

Counting = Literal["ends", "sizes", "points"]
_COUNTINGS = {
    "ends": "where each block ends",
    "sizes": "each block's own size",
    "points": "the points of a sloped curve",
}
_UNIT_COLUMNS = ("unit", "uom", "unitofmeasure")


class Bid(NamedTuple):
    """Block ends or points. Under `convex_envelope` the marginals are not levelled yet."""

    quantities: list[float]
    marginals: list[float]
    is_points: bool
    stated: dict[str, float]


@dataclass(frozen=True)
class Table:
    name: str
    markets: dict[str, dict[str, Bid]] = field(repr=False)  # as `rows.entries` has them
    ignored: list[str]
    advice: str  # on what was ignored
    mentions: list[units.Mention]


def read_table(file: TableFile, kind: Kind, options: FileOptions) -> Table:
    is_demand = kind is DEMAND
    given: dict[str, str] = {
        role: heading
        for role, heading in options.column.items()
        if (role == "marginal_value") == is_demand
    }
    layout = rows.without_totals(lay_out(find_sheet(file, kind, given), kind, given))
    where = {} if is_demand else options.where
    layout = rows.filtered(layout, where)
    sheet, each = layout.sheet, None
    if options.each and (not is_demand or headings.named(sheet.headings, options.each)):
        each = column_named(sheet, options.each)
    markets = rows.entries(layout, each)
    used = {each, *(column_named(sheet, heading) for heading in where)}
    used |= {place for places in layout.places.values() for place in places}
    rest = [place for place in range(len(sheet.headings)) if place not in used]
    stated = {place: list(_unit_column(layout, place)) for place in rest}
    ignored = [p for p in rest if not stated[p] and (sheet.headings[p] or any(sheet.column(p)))]
    lists = [entry.blocks for market in markets.values() for entry in market.values()]
    doubts = Doubts(layout, ignored, lists)
    counting = _counting(layout, options, lists, doubts)
    shaper = _Shaper(layout, options, counting, doubts)
    bids = {
        value: {name: shaper.bid(name, entry) for name, entry in market.items()}
        for value, market in markets.items()
    }
    mentions = [*_mentions(layout), *(mention for own in stated.values() for mention in own)]
    table = Table(file.name, bids, list(map(sheet.label, ignored)), doubts.mixed_rows(), mentions)
    _report(table, layout, counting, lists)
    _doubt(layout, options, counting, doubts)
    return table


def _counting(
    layout: Layout, options: FileOptions, lists: Sequence[Sequence[Block]], doubts: Doubts
) -> Counting:
    """Demand follows `points` only if it starts at zero, as no block ends there."""
    file, row = layout.sheet.file, layout.sheet.header_row
    is_offer = layout.price == "marginal_cost"
    if options.points and layout.amount != "size" and (is_offer or doubts.like_points):
        return "points"
    if options.points and is_offer:
        raise file.error(row, "points stand at a quantity, and have no size; leave out --points")
    if layout.amount == AMOUNT and any(len(each) > 1 for each in lists):
        problem = f"{layout.heading(AMOUNT)!r} does not say how it counts over several blocks"
        raise file.error(
            row, "; ".join(filter(None, [problem, doubts.mixed_rows() or doubts.amounts()]))
        )
    return "ends" if layout.amount == "quantity" else "sizes"


@dataclass(frozen=True)
class _Shaper:
    layout: Layout
    options: FileOptions
    counting: Counting
    doubts: Doubts

    def bid(self, name: str, entry: Entry) -> Bid:
        file, options, rising = (
            self.layout.sheet.file,
            self.options,
            self.layout.price != "marginal_value",
        )
        whose, listed = f"supplier {name!r}: " * bool(name), self._in_order(entry, rising)
        if not entry.blocks:
            remarks.warning("%s, row %d: %sno band is filled in", file.name, entry.first_row, whose)
        amounts, marginals = [b.amount for b in listed], [b.marginal for b in listed]
        if not rising and min(marginals) < 0:
            row = listed[marginals.index(min(marginals))].row
            raise file.error(row, "marginal_value is negative; revenue must not fall")

        def refuse(index: int, problem: str, advice: str) -> InputError:
            if self.counting == "points":
                hint = self.doubts.mixed_rows() or "only blocks may turn back, and points may not"
            else:
                hint = self.doubts.hint(advice)
            return file.error(listed[index].row, f"{whose}{problem}; {hint}")

        if self.counting == "points":
            blocks.check_turns(marginals, rising, refuse)
            marginals = list(accumulate(marginals, max if rising else min))
            flat_start = [0.0] * (amounts[0] > 0)
            bid = Bid(
                flat_start + amounts, marginals[: len(flat_start)] + marginals, True, entry.stated
            )
        else:
            ends = _added_up(amounts) if self.counting == "sizes" else amounts
            blocks.check_ends(ends, refuse)
            if not (options.convex_envelope or (options.nonconvex and rising)):
                marginals = blocks.monotone(ends, marginals, rising, False, refuse)
            bid = Bid(ends, marginals, False, entry.stated)
        most = min(bid.quantities[-1], entry.stated.get("capacity", bid.quantities[-1]))
        if entry.stated.get("min_quantity", 0) > most:
            remarks.warning(
                "%s: %sits minimum is more than it offers, so it sells nothing", file.name, whose
            )
        return bid

    def _in_order(self, entry: Entry, rising: bool) -> list[Block]:
        listed = entry.blocks or [Block(0, 0, entry.first_row)]
        if self.counting == "sizes":
            return [block for block in listed if block.amount > 0] or listed[:1]
        if self.counting == "points" and all(a.amount <= b.amount for a, b in pairwise(listed)):
            return listed
        sign = (1 if rising else -1) * (self.counting == "points")
        return sorted(listed, key=lambda block: (block.amount, sign * block.marginal))


def _added_up(sizes: Sequence[float]) -> list[float]:
    """As decimals, so that 0.1 and 0.7 reach a minimum of 0.8."""
    return [float(end) for end in accumulate(Decimal(repr(size)) for size in sizes)]


def _mentions(layout: Layout) -> Iterator[units.Mention]:
    sheet, name = layout.sheet, layout.sheet.file.name
    holding: dict[str, Literal["amount", "price", "money"]] = {
        layout.amount: "amount",
        layout.price: "price",
        "min_quantity": "amount",
        "capacity": "amount",
        "fixed_cost": "money",
    }
    for role, holds in holding.items():
        for place in layout.places.get(role, ()):
            yield from units.in_heading(sheet.headings[place], holds, name)
            if holds != "amount":
                yield from units.in_cells(sheet.column(place), name)


def _unit_column(layout: Layout, place: int) -> Iterator[units.Mention]:
    sheet, heading = layout.sheet, letters(layout.sheet.headings[place])
    values = [as_text(cell) for cell in dict.fromkeys(sheet.column(place)) if cell != ""]
    if heading == "currency" and all(units.currency_meanings(v) or v.isalpha() for v in values):
        yield from (units.stated_currency(value, sheet.file.name) for value in values)
    elif heading in _UNIT_COLUMNS and all(units.is_unit(v) or v == "t" for v in values):
        yield from (units.stated_unit(value, sheet.file.name) for value in values)


def _report(
    table: Table, layout: Layout, counting: Counting, lists: Sequence[Sequence[Block]]
) -> None:
    words = []
    for role, places in layout.places.items():
        heading = repr(layout.heading(role)) + f" ({len(places)} bands)" * (len(places) > 1)
        words.append(f"{heading} as {_COUNTINGS[counting] if role == layout.amount else role}")
    if counting == "points" and any(each and min(each).amount > 0 for each in lists):
        words.append("and a curve as flat up to its first point")
    unused = f"; not used: {listed([*map(repr, table.ignored)], 20)}" * bool(table.ignored)
    remarks.info("%s: read %s%s", table.name, ", ".join(words), unused)


def _doubt(layout: Layout, options: FileOptions, counting: Counting, doubts: Doubts) -> None:
    """Where the table holds as it was read, but looks like something else."""
    may_fall = options.convex_envelope or options.nonconvex
    if counting == "ends" and (doubts.like_points or (may_fall and doubts.like_sizes)):
        remarks.warning("%s: %s", layout.sheet.file.name, doubts.hint(""))
