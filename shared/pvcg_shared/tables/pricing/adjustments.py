"""Turns a table's figures into those for single units, with every discount and charge in them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from pvcg_shared.errors import InputError
from pvcg_shared.tables.cells.files import Cell, Shown, formats_of
from pvcg_shared.tables.cells.sheets import Sheet
from pvcg_shared.tables.columns import scales, terms
from pvcg_shared.tables.columns.layout import Layout, applied_columns
from pvcg_shared.tables.columns.mentions import UnitRows, figure_columns, headings_of
from pvcg_shared.tables.columns.stated_units import Holds, multiple_of_currency, plain_multiple
from pvcg_shared.tables.options import Effect, FileOptions
from pvcg_shared.tables.pricing.effects import DESCRIPTIONS, count_of, indivisible_values
from pvcg_shared.tables.remedies import give
from pvcg_shared.tables.rows.entries import Entry
from pvcg_shared.tables.rows.splits import harmless

Figures = list[float | None]

_PACKS = ("pack", "priced_pack", "counted_pack")
_COUNTS = ("price_per", *_PACKS)
_PERCENTS = ("percent_off", "percent_on", "order_discount")
MONEY = ("amount_off", "per_unit", "per_row", "per_order", "discount_from")
# A discount comes off the listed price, and a charge is added to what is left.
_ORDER: tuple[Effect, ...] = (
    *("percent_off", "share_off", "amount_off", "price_per", "priced_pack", "counted_pack"),
    *("percent_on", "per_unit", "per_row"),
)


@dataclass
class Adjusted:
    """A table with its figures adjusted, and what is left to say of each supplier as a whole."""

    layout: Layout
    effects: Mapping[int, Effect]
    numbers: dict[int, Figures] = field(default_factory=dict)
    said: list[str] = field(default_factory=list)  # what was done, in words

    def complete(self, owners: Sequence[Entry], options: FileOptions, is_several: bool) -> None:
        """Give each row's owner its charges, its pack and its indivisibility."""
        for place, effect in self.effects.items():
            if effect == "indivisible":
                _mark_indivisible(self.layout, place, owners, options, is_several)
            elif effect == "per_order":
                for entry, charge in self._stated(place, owners):
                    entry.charges[self.layout.sheet.label(place)] = charge
            elif effect == "order_discount":
                self._add_discounts(place, owners)
            elif effect in _PACKS:
                for entry, size in self._stated(place, owners):
                    if size not in (0, 1):
                        entry.stated["pack"] = max(size, entry.stated.get("pack", 0))

    def _add_discounts(self, place: int, owners: Sequence[Entry]) -> None:
        starts = [
            self.numbers[p] for p, effect in self.effects.items() if effect == "discount_from"
        ]
        for index, (entry, percent) in enumerate(zip(owners, self.numbers[place], strict=True)):
            if percent:
                threshold = starts[0][index] if starts else None
                entry.discounts += ((threshold or 0.0, percent / 100),)

    def _stated(self, place: int, owners: Sequence[Entry]) -> Iterator[tuple[Entry, float]]:
        """Yield each supplier's one value in a column, which its rows may repeat."""
        sheet, seen = self.layout.sheet, dict[int, float]()
        for row, entry, value in zip(sheet.rows, owners, self.numbers[place], strict=True):
            if value is not None and id(entry) not in seen:
                seen[id(entry)] = value
                yield entry, value
            elif value is not None and value != seen[id(entry)]:
                heading = sheet.label(place)
                problem = (
                    f"{heading} is the supplier's as a whole, but its rows differ; keep one kind"
                )
                raise sheet.file.error(row, entry.about(problem), harmless(heading))


def adjusted(layout: Layout, effects: Mapping[int, Effect], unit_rows: UnitRows) -> Adjusted:
    found = Adjusted(layout, effects)
    columns = figure_columns(layout) | money_columns(effects)
    factors = {p: own for p in columns if (own := _factors(found, p, columns[p], unit_rows))}
    found.said += [f"{layout.sheet.label(p)!r} as {DESCRIPTIONS[e]}" for p, e in effects.items()]
    figures = [place for place, effect in effects.items() if effect != "indivisible"]
    if not (factors or figures):
        return found
    sheet = layout.sheet
    for place in figures:
        sheet = _as_figures(sheet, place, effects[place])
    numbers = found.numbers = sheet.numbers([*layout.figures, *figures])
    for place, own in factors.items():
        numbers[place] = [x and x * factor for x, factor in zip(numbers[place], own, strict=True)]
    for place in figures:
        _check_range(sheet, place, effects[place], numbers[place])
    for effect in _ORDER:
        for place in (place for place in figures if effects[place] == effect):
            _apply(layout, effect, numbers[place], numbers)
    for place in layout.figures:
        # Rounded, so that 10% off 0.3 ties with another supplier's 0.27.
        sheet = sheet.with_column(
            place, ["" if x is None else float(f"{x:.15g}") for x in numbers[place]]
        )
    found.layout = replace(layout, sheet=sheet)
    return found


def money_columns(effects: Mapping[int, Effect]) -> dict[int, Holds]:
    return {p: "price" if e == "per_unit" else "money" for p, e in effects.items() if e in MONEY}


def _factors(found: Adjusted, place: int, holds: Holds, unit_rows: UnitRows) -> list[float] | None:
    """Return what each cell is multiplied by for its heading and its format, unless that is 1."""
    layout, sheet = found.layout, found.layout.sheet
    heading, cells = " ".join(headings_of(sheet, place, unit_rows)), sheet.column(place)
    in_currency = multiple_of_currency(scales.without_count(heading))
    multiple = plain_multiple(heading)
    count = scales.count_in(heading) if holds == "price" else None
    if count and layout.amount and f"({count:g} " in layout.heading(layout.amount):
        count = None  # the amounts are in such lots too

    def factor(kind: type) -> float:
        if not issubclass(kind, Shown):
            return multiple / (count or 1)
        own = scales.count_in(kind.label) if holds == "price" else None
        # A cell that only shows its figure in thousands holds it in full.
        return (1 / in_currency if kind.is_in_thousands else multiple) / (own or count or 1)

    formats = formats_of(cells)
    factors = {kind: factor(kind) for kind in set(map(type, cells))}
    label = repr(sheet.label(place))
    if multiple != 1:
        found.said.append(f"{label} as counted in {multiple:,.0f}s")
    if count or (holds == "price" and any(scales.count_in(each.label) for each in formats)):
        found.said.append(f"{label} as divided by the number of units that it is for")
    if multiple == in_currency == 1 and any(each.is_in_thousands for each in formats):
        found.said.append(f"{label} in full, though its format shows it in thousands")
    return [factors[type(cell)] for cell in cells] if set(factors.values()) != {1} else None


def _as_figures(sheet: Sheet, place: int, effect: Effect) -> Sheet:
    """Return the sheet with the words and signs in a column turned into bare figures."""

    def figure(text: str) -> Cell:
        if terms.NOTHING.fullmatch(text):
            return ""
        if effect in _COUNTS:
            return count_of(text)
        if terms.FREE.fullmatch(text) or text.casefold() in ("net", "no"):
            return 0.0
        return text.rstrip("% ") if effect in _PERCENTS else text

    cells = sheet.column(place)
    if effect in _PERCENTS and any(each.is_percent for each in formats_of(cells)):
        percents = [c * 100 if isinstance(c, Shown) and c.is_percent else c for c in cells]
        sheet = sheet.with_column(place, percents)
    return sheet.replacing(place, figure)


def _check_range(sheet: Sheet, place: int, effect: Effect, figures: Figures) -> None:
    most = {"percent_off": 100, "order_discount": 100, "share_off": 1}.get(effect)
    signs = {figure > 0 for figure in figures if figure}
    may_be_negative = effect.endswith("_off") and len(signs) == 1  # as accountants write it
    for row, figure in zip(sheet.rows, figures, strict=True):
        if figure and ((figure < 0 and not may_be_negative) or (most and abs(figure) > most)):
            problem = f"{sheet.label(place)} cannot be {DESCRIPTIONS[effect]} here; correct it"
            raise sheet.file.error(row, problem)


def _apply(layout: Layout, effect: Effect, figures: Figures, numbers: dict[int, Figures]) -> None:
    prices = layout.places[layout.price]
    ones: Figures = [1.0] * len(figures)
    bands = [numbers[p] for p in layout.places[layout.amount]] if layout.amount else [ones]
    for place, amounts in zip(prices, bands, strict=True):
        numbers[place] = [
            _price(effect, price, figure, amount or 1, layout.is_total)
            if figure and price is not None
            else price
            for price, figure, amount in zip(numbers[place], figures, amounts, strict=True)
        ]
    if effect == "counted_pack":
        for place in (p for p, holds in figure_columns(layout).items() if holds == "amount"):
            pairs = zip(numbers[place], figures, strict=True)
            numbers[place] = [amount and amount * (size or 1) for amount, size in pairs]


def _price(effect: Effect, price: float, figure: float, amount: float, is_total: bool) -> float:
    match effect:
        case "percent_off":
            return price - abs(price * figure) / 100
        case "share_off":
            return price - abs(price * figure)
        case "amount_off":
            return price - abs(figure)
        case "percent_on":
            return price + abs(price) * figure / 100
        case "per_unit":
            return price + figure * (amount if is_total else 1)
        case "per_row":
            return price + figure / (1 if is_total else amount)
    return price if is_total else price / figure  # it is for so many units


def _mark_indivisible(
    layout: Layout, place: int, owners: Sequence[Entry], options: FileOptions, is_several: bool
) -> None:
    """A supplier is indivisible as a whole, or up to the end of its first block."""
    sheet, heading = layout.sheet, layout.sheet.label(place)
    marks = set(indivisible_values(heading, terms.values_of(sheet, place)))
    is_whole = place in applied_columns(sheet, options)
    for row, entry, text in zip(sheet.rows, owners, sheet.text(place), strict=True):
        if text not in marks or not entry.blocks:
            continue
        first = entry.blocks[0]
        is_cheapest = first.row == row and first.price <= min(b.price for b in entry.blocks)
        if is_whole or all(block.row == row for block in entry.blocks):
            entry.is_indivisible = True
        elif is_cheapest and layout.amount != "from":
            entry.stated["min_quantity"] = max(first.amount, entry.stated.get("min_quantity", 0))
        else:
            raise _indivisible_part(sheet, heading, row, entry, is_several)


def _indivisible_part(
    sheet: Sheet, heading: str, row: int, entry: Entry, is_several: bool
) -> InputError:
    remedies = [give(each_row=True).when("If each row is a bid of its own")] if is_several else []
    whole = give(apply={heading: "indivisible"})
    remedies.append(whole.when("If the supplier sells all its rows or nothing"))
    problem = entry.about(f"by {heading!r}, one of its several rows cannot be split")
    return sheet.file.error(row, problem, *remedies, harmless(heading))
