"""From a table's columns to its blocks: the rows that are kept, by market and by supplier."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from pvcg_shared.errors import InputError
from pvcg_shared.schema import Name, listed
from pvcg_shared.tables.files import as_text, to_cell
from pvcg_shared.tables.layout import ONCE_EACH, Layout, column_named
from pvcg_shared.tables.options import Value
from pvcg_shared.tables.sheets import Sheet
from pvcg_shared.tables.text import remarks

_NAME: TypeAdapter[str] = TypeAdapter(Name)
_TOTALS = ("total", "totals", "grand total")
Numbers = Mapping[int, Sequence[float | None]]


class Block(NamedTuple):
    amount: float
    marginal: float
    row: int


@dataclass
class Entry:
    """All that a table says of one supplier, or of the buyer, in one market."""

    first_row: int
    blocks: list[Block] = field(default_factory=list)
    stated: dict[str, float] = field(default_factory=dict)


def without_totals(layout: Layout) -> Layout:
    sheet = layout.sheet
    if "supplier" not in layout.places or len(sheet.rows) == 1:
        return layout
    names = [as_text(cell) for cell in sheet.column(layout.places["supplier"][0])]
    if names[-1].casefold().rstrip(":") not in _TOTALS or names.count(names[-1]) > 1:
        return layout
    if any(sheet.cells[-1][place] != "" for place in layout.places[layout.price]):
        problem = "this looks like a row of totals; remove it, or rename the supplier"
        raise sheet.file.error(sheet.rows[-1], problem)
    remarks.warning("%s, row %d holds totals and was left out", sheet.file.name, sheet.rows[-1])
    return replace(layout, sheet=sheet.keep(range(len(names) - 1)))


def alike(text: str) -> str:
    """What values are compared by, so that True is TRUE and 1 is 1.0."""
    return re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", unicodedata.normalize("NFKC", text).casefold())


def filtered(layout: Layout, where: Mapping[str, Value | list[Value]]) -> Layout:
    sheet = layout.sheet
    for heading, wanted in where.items():
        texts = sheet.text(column_named(sheet, heading))
        values = [as_text(to_cell(v)) for v in (wanted if isinstance(wanted, list) else [wanted])]
        present, keys = set(map(alike, texts)), set(map(alike, values))
        for value in [value for value in values if alike(value) not in present] or [""] * (
            not values
        ):
            shown = listed([repr(text[:40]) for text in dict.fromkeys(texts)], 10)
            raise InputError(f"{sheet.file.name}: no row has {heading} {value!r}; it has {shown}")
        kept = [index for index, text in enumerate(texts) if alike(text) in keys]
        said = sheet.file.name, len(kept), len(texts), heading, " or ".join(values)
        remarks.info("%s: kept the %d of %d rows in which %s is %s", *said)
        sheet = sheet.keep(kept)
    return replace(layout, sheet=sheet)


def entries(layout: Layout, each: int | None) -> dict[str, dict[str, Entry]]:
    """By the value in the column `each`, then by name. Either is "" where there is none."""
    sheet, places = layout.sheet, layout.places
    nothing = [""] * len(sheet.rows)
    markets = nothing if each is None else _filled(sheet, each)
    names = _names(sheet, places["supplier"][0]) if "supplier" in places else nothing
    numbers = sheet.numbers([p for role in places if role != "supplier" for p in places[role]])
    spellings: dict[str, str] = {}
    found: dict[str, dict[str, Entry]] = defaultdict(dict)
    for index, (market, name) in enumerate(zip(markets, names, strict=True)):
        market = spellings.setdefault(alike(market), market)
        entry = found[market].setdefault(name, Entry(sheet.rows[index]))
        entry.blocks += _blocks(layout, numbers, index)
        for role in filter(places.__contains__, ONCE_EACH):
            _state(layout, entry, role, numbers[places[role][0]][index], sheet.rows[index])
    return dict(found)


def _filled(sheet: Sheet, place: int) -> list[str]:
    texts = sheet.text(place)
    if "" in texts:
        problem = f"{sheet.label(place)} is empty; repeat it in each row that it belongs to"
        raise sheet.file.error(sheet.rows[texts.index("")], problem)
    return texts


def _names(sheet: Sheet, place: int) -> list[str]:
    names = _filled(sheet, place)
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


def _blocks(layout: Layout, numbers: Numbers, index: int) -> Iterator[Block]:
    """A row of bands may leave some empty, or fill those at its end with zeros."""
    sheet, row = layout.sheet, layout.sheet.rows[index]
    pairs = list(zip(layout.places[layout.amount], layout.places[layout.price], strict=True))
    is_wide = len(pairs) > 1
    while len(pairs) > 1 and not any(numbers[place][index] for place in pairs[-1]):
        pairs.pop()
    for places in pairs:
        amount, marginal = (numbers[place][index] for place in places)
        if is_wide and marginal is None and not amount:
            continue
        if amount is None or marginal is None:
            raise sheet.unusable(places[amount is not None], index)
        if amount < 0:
            raise sheet.file.error(row, f"{sheet.label(places[0])} is negative")
        yield Block(amount, marginal, row)


def _state(layout: Layout, entry: Entry, role: str, value: float | None, row: int) -> None:
    label = layout.sheet.label(layout.places[role][0])
    if value is not None and value < 0:
        raise layout.sheet.file.error(row, f"{label} is negative")
    if value is not None and entry.stated.setdefault(role, value) != value:
        problem = "is the supplier's, and not a block's: repeat it, or leave it empty after once"
        raise layout.sheet.file.error(row, f"{label} {problem}")
