"""Decides what a column does to a row's price, where that is plain, and otherwise asks."""

import re
from collections.abc import Callable, Sequence
from functools import cached_property

from pvcg_shared.errors import InputError
from pvcg_shared.tables.cells.files import as_text, formats_of
from pvcg_shared.tables.cells.numerals import readings
from pvcg_shared.tables.cells.sheets import is_figure
from pvcg_shared.tables.columns import scales, terms
from pvcg_shared.tables.columns.layout import Layout, applied_columns
from pvcg_shared.tables.columns.stated_units import has_currency
from pvcg_shared.tables.columns.terms import any_of, words_of
from pvcg_shared.tables.options import Effect, FileOptions
from pvcg_shared.tables.phrases import quoted
from pvcg_shared.tables.remedies import Remedy, give, spelled
from pvcg_shared.tables.rows.splits import harmless
from pvcg_shared.tables.rows.unused import is_extension
from pvcg_shared.units import stated_unit

DESCRIPTIONS: dict[Effect, str] = {
    "price_per": "the number of units that the price is for",
    "percent_off": "a percentage off the price",
    "share_off": "a share off the price, so that 0.1 is 10%",
    "amount_off": "an amount off the price",
    "percent_on": "a percentage on top of the price",
    "per_unit": "a charge for each unit",
    "per_row": "a charge for the row's whole quantity",
    "per_order": "a charge for the supplier's whole order",
    "pack": "a pack's size, with prices and quantities for single units",
    "priced_pack": "a pack's size, with prices for a pack and quantities in single units",
    "counted_pack": "a pack's size, with prices for a pack and quantities in packs",
    "indivisible": "marking the offers that cannot be split",
    "latest": "the date of a quote, of which only the latest counts",
    "order_discount": "a percentage off the supplier's whole order",
    "discount_from": "what an order must come to for that discount",
}
_COUNT = re.compile(r"\D*?(\d(?:[\d,.' ]*\d)?)(\D*)")  # as in 'per 100' and 'Box of 12'
_FOR_ONE = any_of("unit|each|ea|piece|pc|marginal|stuckpreis")
_FOR_PACK = any_of("pack|case|box|carton|reel|bag|pallet")
_MAY_DESCRIBE = any_of("delivery|livraison|transport\\w*|shipment|packaging|installation|customs")
_MONEY = any_of("costs?|charges?|fees?|price|amount")
_INDIVISIBLE = any_of(terms.INDIVISIBLE.words)
_MOST_TRIED = 1000  # distinct values
_MOST_DAYS = 90  # whole numbers up to this, under a bare 'Delivery', may well be a time


class _Column:
    """An unused column, as far as the rules below look at it."""

    def __init__(self, layout: Layout, place: int, options: FileOptions) -> None:
        self.layout, self.place, self.options = layout, place, options
        self.heading = layout.sheet.label(place)
        self.words, self.term = words_of(self.heading), terms.term_of(self.heading)
        self.price_words = words_of(layout.heading(layout.price))

    @cached_property
    def values(self) -> list[str]:
        return terms.values_of(self.layout.sheet, self.place)

    @cached_property
    def figures(self) -> list[float]:
        """The figures that are not 0, under some decimal mark."""
        found = (readings(value.rstrip("% ")) for value in self.values)
        return [figure for each in found if (figure := min(each.values(), default=0))]

    @property
    def has_figures(self) -> bool:
        unknown = (value for value in self.values if is_figure(value) and not readings(value))
        return bool(self.figures) or any(unknown)

    @property
    def is_money(self) -> bool:
        return has_currency([self.heading, *self.layout.sheet.column(self.place)])

    @property
    def cells_say_percent(self) -> bool:
        formats = formats_of(self.layout.sheet.column(self.place))
        is_formatted = any(each.is_percent or each.label == "%" for each in formats)
        return is_formatted or any(value.endswith("%") for value in self.values)

    @property
    def says_percent(self) -> bool:
        return self.cells_say_percent or bool(terms.PERCENT.search(self.words))

    @property
    def may_be_in_price(self) -> bool:
        return self.layout.is_total or bool(terms.INCLUSIVE.search(self.price_words))

    def one_of(self, effects: Sequence[Effect], is_plain: bool = True) -> Effect:
        """Return the only effect, if it is plain. Otherwise refuse, offering each."""
        if is_plain and len(effects) == 1:
            return effects[0]
        remedies = [
            give(apply={self.heading: effect}).when(f"If it is {DESCRIPTIONS[effect]}")
            for effect in effects
        ]
        raise self.doubt("may change the prices", *remedies)

    def doubt(self, problem: str, *remedies: Remedy, row: int | None = None) -> InputError:
        sheet = self.layout.sheet
        overrule = harmless(self.heading).when("If it changes nothing, or the prices include it")
        at = sheet.header_row if row is None else row
        return sheet.file.error(at, f"{self.heading!r} {problem}", *remedies, overrule)


def effects_of(
    layout: Layout,
    unused: Sequence[int],
    markets: Sequence[str],
    options: FileOptions,
    has_items: bool,
) -> dict[int, Effect]:
    """Return the effect of each unused column that has one, by its place."""
    found = applied_columns(layout.sheet, options)
    columns = [_Column(layout, place, options) for place in unused if place not in found]
    found = _order_discount(columns, has_items) | found
    if not has_items and {"order_discount", "discount_from"} & {*found.values()}:
        raise InputError(
            f"{layout.sheet.file.name}: a discount on the order needs {spelled(items=None)}"
        )
    columns = [column for column in columns if column.place not in found]
    for column in columns:
        rule = _RULES.get(column.term, _by_cells) if column.term else _by_cells
        if effect := rule(column):
            found[column.place] = effect
    if set(found.values()) <= {"pack", "indivisible", "latest"}:  # so the price is as it stands
        for column in columns:
            _check_other_price(column)
    for column in columns:
        if column.place not in found and column.term in (terms.UNIT, terms.PRICE_PER):
            _check_one_unit(column, markets)
    return {place: effect for place, effect in found.items() if effect != "latest"}


def _order_discount(columns: Sequence[_Column], has_items: bool) -> dict[int, Effect]:
    """Find a discount that holds for a whole order, or only once that is large enough."""
    rates = [each for each in columns if each.term is terms.DISCOUNT and each.figures]
    starts = [each for each in columns if each.term is terms.THRESHOLD and each.figures]
    of_order = [each for each in rates if "order" in each.words.split()] or rates * bool(starts)
    if not of_order or not (starts or has_items):
        return {}
    rate = of_order[0]
    found: dict[int, Effect] = {rate.place: "order_discount"}
    found |= dict.fromkeys((each.place for each in starts), "discount_from")
    in_units = any(re.search("qty|quantity|units", each.words) for each in starts)
    if in_units or not has_items or len(starts) > 1:
        problem = f"holds only from {starts[0].heading!r} on; write such prices as price breaks"
        raise rate.doubt(problem)
    if len(of_order) > 1 or not (
        rate.cells_say_percent or (rate.says_percent and max(rate.figures) >= 1)
    ):
        chosen = {rate.layout.sheet.label(place): effect for place, effect in found.items()}
        condition = f"If it is {DESCRIPTIONS['order_discount']}"
        raise rate.doubt("may change the prices", give(apply=chosen).when(condition))
    return found


def count_of(text: str) -> str | float:
    """Return the number of units in a text such as 'per 100', 'C' or 'Box of 12'."""
    word = words_of(text).removeprefix("per ").removesuffix("s")
    if word in terms.COUNTS:
        return float(terms.COUNTS[word])
    if not (found := _COUNT.fullmatch(text)) or text.startswith("-"):
        return text
    # No count has three decimals, so 1,000 and 1.000 are both a thousand.
    return re.sub(r"(?<=[1-9])[,.](?=000$)", "", found[1])


def _price_per(column: _Column) -> Effect | None:
    counts = list(map(count_of, column.values))
    if column.layout.is_total or all(count in (1, "1") or not is_figure(count) for count in counts):
        return None
    letters = {words_of(value).removeprefix("per ") for value in column.values}
    if column.term is terms.UNIT and (column.options.one_contract or not _are_counts(column)):
        return None
    if letters == {"m"} or not all(map(is_figure, counts)):  # they are units, such as metres
        return column.one_of(["price_per"], is_plain=False) if _is_per(column) else None
    if scales.count_in(column.layout.heading(column.layout.price)):
        return None
    is_plain = (column.term is terms.PRICE_PER or _says_per(column)) and (
        "m" not in letters or "c" in letters
    )
    return column.one_of(["price_per"], is_plain and not re.search("factor|^bas", column.words))


def _is_per(column: _Column) -> bool:
    return column.term is terms.PRICE_PER and (column.values == ["M"] or bool(column.figures))


def _says_per(column: _Column) -> bool:
    return any(words_of(value).startswith("per ") for value in column.values)


def _are_counts(column: _Column) -> bool:
    """Whether a column such as 'Unit' holds counts, and not the numbers of plants."""
    counts = [readings(as_text(count_of(value))).get(".") for value in column.values]
    return (len(counts) > 1 or _says_per(column)) and all(
        count in (1, 10, 12, 100, 1000) for count in counts
    )


def _discount(column: _Column) -> Effect | None:
    if not column.has_figures:
        return None
    effects: list[Effect] = ["percent_off"]
    if not column.cells_say_percent and max(map(abs, column.figures), default=1) < 1:
        effects.insert(0, "share_off")
    if not column.says_percent:
        effects = ["amount_off"] if column.is_money else [*effects, "amount_off"]
    is_plain = terms.DISCOUNT.is_all_of(column.heading) and not column.may_be_in_price
    # Money may come off each unit or off the order, and a cash discount has its condition.
    is_plain &= column.says_percent or bool(terms.PER_UNIT.search(column.words))
    return column.one_of(effects, is_plain and not re.search("skonto|rebate", column.words))


def _charge(column: _Column) -> Effect | None:
    if not column.has_figures or _may_be_no_money(column):
        return None
    is_job = column.options.one_contract and column.layout.amount
    effects: list[Effect] = ["per_order", "per_row" if is_job else "per_unit"]
    if column.says_percent:
        effects = ["percent_on"]
    elif terms.PER_UNIT.search(column.words):
        effects = ["per_unit"]
    elif terms.PER_ORDER.search(column.words) or not column.layout.amount:
        effects = ["per_order"]
    rest = terms.PER_ORDER.sub("fee", column.words)
    is_plain = terms.CHARGE.is_all_of(rest) and not column.may_be_in_price
    is_share = effects == ["percent_on"] and max(column.figures, default=1) < 1
    return column.one_of(effects, is_plain and (column.cells_say_percent or not is_share))


def _may_be_no_money(column: _Column) -> bool:
    """Whether a bare 'Delivery' holds days, or a heading such as 'Delivery zone' a code."""
    if column.is_money or _MONEY.search(column.words):
        return False
    if _MAY_DESCRIBE.search(column.words) and not terms.CHARGE.is_all_of(
        terms.PER_ORDER.sub("", column.words)
    ):
        return True
    is_small = all(figure.is_integer() and figure <= _MOST_DAYS for figure in column.figures)
    has_none = any(value == "0" or terms.FREE.fullmatch(value) for value in column.values)
    return (
        column.words in ("delivery", "livraison")
        and is_small
        and not (has_none or column.says_percent)
    )


def _tax(column: _Column) -> Effect | None:
    """One rate for all changes no winner, and buyers differ on whether tax is a cost."""
    rates = set(column.layout.sheet.column(column.place))
    if not column.figures or len(rates) < 2 or not (column.says_percent or "rate" in column.words):
        return None
    return column.one_of(["percent_on"], is_plain=False)


def _pack(column: _Column) -> Effect | None:
    counts = [count_of(value) for value in column.values]
    if column.options.one_contract or all(c in (1, "1", "0") or not is_figure(c) for c in counts):
        return None
    if column.words in ("increment", "increments"):  # perhaps of the price
        return column.one_of(["pack"], is_plain=False)
    if column.term is terms.MULTIPLE or _FOR_ONE.search(column.price_words):
        return "pack"
    if column.layout.is_total:
        return column.one_of(["pack", "counted_pack"])
    for_packs: list[Effect] = ["priced_pack", "counted_pack"]
    return column.one_of(
        for_packs if _FOR_PACK.search(column.price_words) else ["pack", *for_packs]
    )


def indivisible_values(heading: str, values: Sequence[str]) -> list[str]:
    """Return the values in a column that mark an offer as one that cannot be split."""
    term = terms.term_of(heading)
    said = [value for value in values if _says_indivisible(value)]
    if said:
        return said
    return [value for value in values if terms.truth_of(value) is (term is not terms.DIVISIBLE)]


def _says_indivisible(value: str) -> bool:
    return value != "Aon" and bool(_INDIVISIBLE.search(words_of(value)))


def _divisibility(column: _Column) -> Effect | None:
    options = column.options
    if options.all_or_nothing or options.one_contract:
        return None
    marks = indivisible_values(column.heading, column.values)
    unknown = [v for v in column.values if v not in marks and terms.truth_of(v) is None]
    if unknown := [value for value in unknown if not terms.DIVISIBLE.heads(value)]:
        raise column.doubt(f"has {quoted(unknown, 3)}; write yes or no in each row")
    return "indivisible" if marks else None


def _by_cells(column: _Column) -> Effect | None:
    """Any column may mark a bid as indivisible, as an exchange's column of notes does."""
    if column.options.all_or_nothing or column.options.one_contract:
        return None
    if not (said := [value for value in column.values[:_MOST_TRIED] if _says_indivisible(value)]):
        return None
    is_plain = all(terms.INDIVISIBLE.is_all_of(value) for value in said)
    is_firm = all(words_of(value) in ("aon", "fok") for value in said) and column.term is None
    return column.one_of(["indivisible"], is_plain and (not is_firm or "type" in column.words))


def _check_other_price(column: _Column) -> None:
    """Refuse if a column such as 'Net price' differs from the price that would be read."""
    layout = column.layout
    is_chosen = column.options.column.keys() & {"marginal_cost", "total_price"}
    if column.term is not terms.OTHER_PRICE or not column.figures or layout.is_wide:
        return
    if is_chosen and not layout.sheet.made_up:
        return
    prices = layout.sheet.column(layout.places[layout.price][0])
    pairs = zip(prices, layout.sheet.column(column.place), strict=True)
    if all(other in ("", price) for price, other in pairs) or is_extension(layout, column.place):
        return
    is_total = re.search(r"total|amount", column.words) or (
        layout.is_total and "unit" not in column.words
    )
    chosen = give(column={"total_price" if is_total else "marginal_cost": column.heading})
    problem = f"may be the price that counts, in place of {layout.spoken(layout.price)}"
    raise column.doubt(problem, *[chosen.when("If it is")] * (not layout.sheet.made_up))


def _check_one_unit(column: _Column, markets: Sequence[str]) -> None:
    """Refuse if one market's rows are in different units, such as boxes and single pieces."""
    if column.options.one_contract or column.layout.sheet.made_up:
        return
    units = {value: _unit_of_sale(value) for value in column.values}
    if column.words in ("unit", "units") and not all(units.values()):  # they may be plants
        return
    sheet, first = column.layout.sheet, dict[str, str]()
    for row, market, text in zip(
        sheet.rows, markets, sheet.unchecked_text(column.place), strict=True
    ):
        other = first.setdefault(market, text) if text in units else text
        if (units.get(text) or text.casefold()) != (units.get(other) or other.casefold()):
            problem = f"has {other!r} and {text!r}, whose prices cannot be compared; convert them"
            raise column.doubt(problem, row=row)


def _unit_of_sale(text: str) -> str | None:
    if count_of(text) in (1, "1"):
        return "each"
    word = words_of(text).removeprefix("per ")
    return stated_unit(word, "").meanings[0] if terms.UNITS_OF_SALE.match(word) else None


_RULES: dict[terms.Term, Callable[[_Column], Effect | None]] = {
    terms.PRICE_PER: _price_per,
    terms.UNIT: _price_per,
    terms.DISCOUNT: _discount,
    terms.CHARGE: _charge,
    terms.TAX: _tax,
    terms.MULTIPLE: _pack,
    terms.PACK: _pack,
    terms.INDIVISIBLE: _divisibility,
    terms.DIVISIBLE: _divisibility,
}
