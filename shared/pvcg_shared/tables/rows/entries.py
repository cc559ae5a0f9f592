"""From a table's columns to its blocks, by market and by supplier."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from pvcg_shared.schema import Name
from pvcg_shared.tables import remarks
from pvcg_shared.tables.cells.sheets import Sheet, alike
from pvcg_shared.tables.columns import terms
from pvcg_shared.tables.columns.labels import LUMP_SUM
from pvcg_shared.tables.columns.layout import PER_SUPPLIER, Layout
from pvcg_shared.tables.remedies import (
    give,
    leave_out,
    spelled,
)

_NAME: TypeAdapter[str] = TypeAdapter(Name)
_LONGEST_STEM = 100  # of a name to which a row's number is added
Numbers = Mapping[int, Sequence[float | None]]


class Block(NamedTuple):
    """An amount and a price as the table has them. What they mean is not settled yet."""

    amount: float
    price: float
    row: int
    end: float | None = None  # of a tier whose amount is its start


@dataclass(slots=True)
class Entry:
    """All that a table says of one supplier, or of the buyer, in one market."""

    name: str
    first_row: int
    blocks: list[Block] = field(default_factory=list)
    stated: dict[str, float] = field(default_factory=dict)  # for the roles in PER_SUPPLIER
    is_indivisible: bool = False
    charges: dict[str, float] = field(default_factory=dict)  # beside the fixed cost, by heading
    discounts: tuple[tuple[float, float], ...] = ()  # thresholds and rates

    def about(self, problem: str) -> str:
        return f"supplier {self.name!r}: {problem}" if self.name else problem


Markets = dict[str, dict[str, Entry]]  # by market, then by name; either is "" if there is none


def market_names(sheet: Sheet, each: int | None) -> list[str]:
    """Each row's market. Values that are alike take the first one's spelling."""
    if each is None:
        return [""] * len(sheet.rows)
    texts, spellings = _filled(sheet, each), dict[str, str]()
    names = {text: spellings.setdefault(alike(text), text) for text in dict.fromkeys(texts)}
    return [names[text] for text in texts]


def supplier_names(layout: Layout, markets: Sequence[str], each_row: bool) -> list[str]:
    """Each row's supplier. With `each_row`, rows that share a name get their numbers added."""
    sheet = layout.sheet
    if "supplier" not in layout.places:
        return [sheet.file.row_label(row) if each_row else "" for row in sheet.rows]
    [place] = layout.places["supplier"]
    if not each_row:
        return _checked(sheet, _filled(sheet, place))
    names = sheet.text(place)
    counts = Counter(zip(markets, names, strict=True))
    for index, (market, name, row) in enumerate(zip(markets, names, sheet.rows, strict=True)):
        if not name or counts[market, name] > 1:
            label = sheet.file.row_label(row)
            names[index] = f"{name[:_LONGEST_STEM]} ({label})" if name else label
    return _checked(sheet, names)


def _filled(sheet: Sheet, place: int) -> list[str]:
    texts = sheet.text(place)
    if "" in texts:
        problem = f"{sheet.label(place)} is empty; repeat it in each row that it belongs to"
        raise sheet.file.error(sheet.rows[texts.index("")], problem)
    return texts


def _checked(sheet: Sheet, names: list[str]) -> list[str]:
    first_rows = dict(zip(reversed(names), reversed(sheet.rows), strict=True))
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(names):
        plain = " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())
        if (first := spellings.setdefault(plain, name)) != name:
            doubt = "%s, row %d: %r and %r count as two suppliers; if they are one, fix the name"
            remarks.warning(doubt, sheet.file.name, first_rows[name], first, name)
        try:
            _NAME.validate_python(name)
        except ValidationError:
            problem = "supplier must be one line of 1 to 128 characters"
            raise sheet.file.error(first_rows[name], problem) from None
    return names


def with_numbers(layout: Layout) -> Sheet:
    """The sheet with its figures as numbers, and no longer as text."""
    cells = [list(row) for row in layout.sheet.cells]
    for place, numbers in layout.sheet.numbers(layout.figures).items():
        for row, number in zip(cells, numbers, strict=True):
            if isinstance(row[place], str):
                row[place] = "" if number is None else number
    return replace(layout.sheet, cells=cells)


def without_words(layout: Layout, is_contract: bool) -> Layout:
    """Return the layout with figures for words such as 'none', 'included' and 'lump sum'."""
    sheet = layout.sheet
    optional = [place for role in PER_SUPPLIER for place in layout.places.get(role, ())]
    for place in optional:
        sheet = sheet.replacing(place, lambda text: "" if terms.NOTHING.fullmatch(text) else text)
    for place in layout.places.get("fixed_cost", []) + layout.places[layout.price] * is_contract:
        sheet = sheet.replacing(place, lambda text: 0.0 if terms.FREE.fullmatch(text) else text)
    for place in layout.places.get("from", []) * (not layout.is_wide):
        sheet = sheet.replacing(place, lambda text: text or 0.0)
    for place in layout.places.get(layout.amount or "", []) * is_contract:
        sheet = sheet.replacing(place, lambda text: 1.0 if LUMP_SUM.fullmatch(text) else text)
    return replace(layout, sheet=sheet)


def blocks_by_row(layout: Layout, numbers: Numbers, paying: Sequence[bool]) -> list[list[Block]]:
    """`paying` marks the rows in which the seller pays."""
    prices = layout.places[layout.price]
    nothing: list[int | None] = [None] * len(prices)
    amounts = layout.places[layout.amount] if layout.amount else nothing
    ends = layout.places[layout.tier_end] if layout.tier_end else nothing
    bands = [
        _band(layout, numbers, amount, price, end)
        for amount, price, end in zip(amounts, prices, ends, strict=True)
    ]
    found = [_filled_in(row) for row in zip(*bands, strict=True)]
    for index, pays in enumerate(paying):
        if pays:
            found[index] = [_negated(layout, block) for block in found[index]]
    return found


def _band(
    layout: Layout, numbers: Numbers, amount_at: int | None, price_at: int, end_at: int | None
) -> list[Block | None]:
    """One block for each row. In a row of several bands, it may be left empty."""
    sheet, count, is_wide = layout.sheet, len(layout.sheet.rows), layout.is_wide
    amounts = [1.0] * count if amount_at is None else numbers[amount_at]
    ends = [None] * count if end_at is None else numbers[end_at]
    is_size = layout.tier_end == "size"
    found: list[Block | None] = []
    for amount, price, row, end in zip(amounts, numbers[price_at], sheet.rows, ends, strict=True):
        if is_wide and not amount and (price is None or (amount is None and not price)):
            found.append(None)
        elif amount is None or price is None:
            raise sheet.unusable(price_at if amount is not None else amount_at or 0, len(found))
        elif amount < 0:
            raise sheet.file.error(row, f"{sheet.label(amount_at or 0)} is negative")
        else:
            found.append(Block(amount, price, row, amount + end if end and is_size else end))
    return found


def _filled_in(bands: Sequence[Block | None]) -> list[Block]:
    """A row's bands, without the empty ones and the zeros that pad its end."""
    blocks = [block for block in bands if block]
    while len(blocks) > 1 and not (blocks[-1].amount or blocks[-1].price):
        blocks.pop()
    return blocks


def _negated(layout: Layout, block: Block) -> Block:
    if block.price < 0:
        problem = (
            "the seller is said to pay here, but the price is negative already. If the prices "
            f"carry their own signs, name the column that says who pays in {spelled(ignore=None)}"
        )
        raise layout.sheet.file.error(block.row, problem, leave_out("negative_where"))
    return block._replace(price=0.0 - block.price)


def by_market(
    layout: Layout,
    numbers: Numbers,
    blocks: Sequence[list[Block]],
    markets: Sequence[str],
    names: Sequence[str],
) -> Markets:
    once = {role: numbers[layout.places[role][0]] for role in PER_SUPPLIER if role in layout.places}
    found: Markets = defaultdict(dict)
    for index, (market, name, row) in enumerate(
        zip(markets, names, layout.sheet.rows, strict=True)
    ):
        if (entry := found[market].get(name)) is None:
            entry = found[market][name] = Entry(name, row)
        entry.blocks += blocks[index]
        for role, values in once.items():
            _state(layout, entry, role, values[index], row)
    return dict(found)


def _state(layout: Layout, entry: Entry, role: str, value: float | None, row: int) -> None:
    if value is None:
        return
    label = layout.sheet.label(layout.places[role][0])
    if value < 0:
        raise layout.sheet.file.error(row, f"{label} is negative")
    if entry.stated.setdefault(role, value) != value:
        problem = "is the supplier's as a whole, but its rows differ: give one value, or repeat it"
        as_starts = give(column={"from": label}).when("If it is where each price starts")
        remedies = [as_starts] if role == "min_quantity" else []
        raise layout.sheet.file.error(row, f"{label} {problem}", *remedies)
