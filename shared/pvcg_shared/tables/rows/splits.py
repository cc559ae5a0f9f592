"""Columns that are not used, but change what the rows mean.

One may say who pays whom, set buyers among the sellers, or split a supplier's rows into goods or
periods. Ids, timestamps and the numbers of tiers do none of that.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise

from pvcg_shared.tables.cells.numerals import readings
from pvcg_shared.tables.columns import terms
from pvcg_shared.tables.columns.headings import letters
from pvcg_shared.tables.columns.layout import Layout
from pvcg_shared.tables.options import FileOptions
from pvcg_shared.tables.phrases import quoted
from pvcg_shared.tables.remedies import (
    Remedy,
    give,
)
from pvcg_shared.tables.rows.entries import Block

# Headings are matched by their letters alone, and in the singular.
_CODE = "(?:id|no|nr|num|number|code|name|type|class|description|ending|beginning|start|from|to)?"
_GOODS = re.compile(
    rf".*(?:item|product|produkt|producto|produit|good|material|commodity|article|artikel|sku"
    rf"|service){_CODE}|(?:part|lot|market|auction|scenario){_CODE}|bidtype|reservetype"
)
_PERIODS = re.compile(
    rf"(?!.*per(?:hour|day|week|month|year))(?:.*(?:hour|period|interval|day|week|month|quarter"
    rf"|year|slot|season|timeblock|timestep|hora|stunde|heure|periodo){_CODE}|he|hr)(?:utc|local)?"
)
_DATES = re.compile("date|time|fecha|datum")
_STAMPS = re.compile("stamp|submi|creat|updat|chang|modif|receiv|enter|offer|bid|quot|valid|expir")
_DURATIONS = "lead|term|warranty|notice|built|deliverytime|delivery(?:day|week)|^min|^max"
_BESIDE_THE_POINT = re.compile(
    "tier|band|step|block|segment|tranche|level|rank|note|comment|remark|fuel|technology|source"
    f"|plant|site|currency|^unit$|^uom$|{_DURATIONS}"
)
_STAGES = re.compile("casada|islatest|superseded")  # the same bids stand once for each value
_MOMENT = re.compile(r"\d{4}-\d\d|\d\d?[./]\d\d?[./]\d{2,4}|\d\d?:\d\d")
_ODD_MOMENT = re.compile(r"\d:\d[1-46-9](?!\d)|\d:\d\d:(?!00)")  # on no five-minute mark

_SELLER = "(?:seller|supplier|provider|bidder|vendor|generator|producer|bsp|anbieter)"
_SELLER_PAYS = re.compile(rf"{_SELLER}(?:pay|to\w|an\w)|(?:paid|payment)(?:by|from){_SELLER}")
_PAYER = re.compile("payer|paidby|whopay|pay.*direction|direction.*pay")
_SIDE = re.compile("side|type|tipo|direction|purpose|buy|sell")
_BUYERS = "buy|buyer|buying|purchase|demand|bid|compra|kauf|achat|acquisto"
_SELLERS = "sell|seller|selling|sale|supply|offer|off|ask|venta|verkauf|vente|vendita"
_INITIALS = (("b", "s"), ("c", "v"), ("d", "s"))  # only under a heading that speaks of sides
_YES, _NO = "true|ye|y|1", "false|no|n|0"
_MOSTLY = 0.8
_VALUES_SHOWN = 3
_Doubt = tuple[str, list[Remedy]]  # a problem, and what would settle it


@dataclass(frozen=True)
class Rows:
    """A table's offers. The sequences have an entry for each row."""

    layout: Layout
    options: FileOptions
    markets: Sequence[str]
    owners: Sequence[str]
    blocks: Sequence[Sequence[Block]]
    is_several: bool  # it holds the offers of several suppliers

    @cached_property
    def by_owner(self) -> list[list[int]]:
        """The rows of each supplier that has several in one market."""
        found = defaultdict(list)
        for index, key in enumerate(zip(self.markets, self.owners, strict=True)):
            found[key].append(index)
        return [indices for indices in found.values() if len(indices) > 1]


class Column:
    def __init__(self, rows: Rows, place: int) -> None:
        self.rows, self.heading = rows, rows.layout.sheet.label(place)
        self.key = letters(self.heading)
        self.texts = rows.layout.sheet.unchecked_text(place)
        self.values = [value for value in dict.fromkeys(self.texts) if value]

    @cached_property
    def splits(self) -> bool:
        """Whether a supplier has rows of several values. If no row names one, any might."""
        if len(self.values) < 2 or self.rows.options.one_contract:
            return False
        if self.rows.options.each_row:
            pairs = set(zip(self.rows.markets, self.texts, strict=True))
            return len(set(self.rows.markets)) < len(pairs) < len(self.texts)
        return self.owners_split > 0

    @cached_property
    def owners_split(self) -> int:
        return sum(len({self.texts[i] for i in own} - {""}) > 1 for own in self.rows.by_owner)

    @cached_property
    def shared(self) -> float:
        """The share of rows whose value another supplier has too."""
        owners = Counter(text for text, _ in set(zip(self.texts, self.rows.owners, strict=True)))
        return sum(owners[text] > 1 for text in self.texts if text) / len(self.texts)

    @property
    def is_common(self) -> bool:
        """Whether suppliers share its values, as with periods and unlike ids, or one is alone."""
        return self.shared > 0 or len(set(self.rows.owners)) == 1

    @property
    def is_ids(self) -> bool:
        return len(self.values) == len(self.texts) and all(re.search(r"\d", v) for v in self.values)

    @property
    def is_words(self) -> bool:
        return not any(readings(value) or _MOMENT.search(value) for value in self.values)

    @property
    def restarts(self) -> bool:
        """Whether a supplier's prices rise under each value, and begin again under the next."""
        found = False
        for own in self.rows.by_owner:
            runs = groupby(own, self.texts.__getitem__)
            curves = [[b.price for i in run for b in self.rows.blocks[i]] for _, run in runs]
            if any(curve != sorted(curve) for curve in curves):
                return False
            pairs = pairwise(filter(None, curves))
            found = found or any(len(a) > 1 < len(b) and b[0] < a[-1] for a, b in pairs)
        return found


def columns(rows: Rows, places: Iterable[int]) -> list[Column]:
    return [Column(rows, place) for place in places]


def check(unused: Sequence[Column], picked_by: Sequence[Column]) -> None:
    """Refuses if a column changes the meaning. One that rows were `picked_by` may hold a sign."""
    for test in (_on_payer, _on_sides, _on_named_markets, _on_other_markets):
        for column in [*unused, *picked_by] if test is _on_payer else unused:
            if doubt := test(column):
                sheet, (problem, remedies) = column.rows.layout.sheet, doubt
                raise sheet.file.error(
                    sheet.header_row, problem, *remedies, harmless(column.heading)
                )


def harmless(heading: str) -> Remedy:
    return give(ignore=[heading]).when("If it changes nothing")


def _on_payer(column: Column) -> _Doubt | None:
    if column.rows.options.negative_where or len(column.values) > _VALUES_SHOWN:
        return None
    paying = [value for value in column.values if _SELLER_PAYS.match(letters(value))]
    if not paying and _PAYER.search(column.key):
        paying = [value for value in column.values if re.fullmatch(_SELLER, letters(value))]
        if not paying and len(column.values) > 1:
            paying = column.values
    remedies = [
        give(negative_where={column.heading: value}).when(
            f"If the seller pays in the rows with {value!r}"
        )
        for value in paying
    ]
    return (f"{column.heading!r} says who pays whom", remedies) if remedies else None


def _on_sides(column: Column) -> _Doubt | None:
    if not (sides := _sides(column)):
        return None
    heading, (buyer, seller) = column.heading, sides
    remedies = [give(where={heading: seller}).when("To read the sellers alone")]
    if column.rows.is_several:
        as_demand = give(demand_where={heading: buyer})
        remedies.append(as_demand.when("To take the buyers as the demand, in place of your own"))
    return f"{heading!r} sets buyers ({buyer!r}) among the sellers ({seller!r})", remedies


def _sides(column: Column) -> tuple[str, str] | None:
    """The value that marks buyers, and the one that marks sellers."""
    if len(column.values) != 2:
        return None
    marks = [(_BUYERS, _SELLERS), *(_INITIALS if _SIDE.search(column.key) else ())]
    if re.match("(?:is)?buy", column.key):
        marks.append((_YES, _NO))
    if re.match("(?:is)?sell", column.key):
        marks.append((_NO, _YES))
    for buyer, seller in (column.values, column.values[::-1]):
        for buying, selling in marks:
            if _is_one_of(buying, buyer) and _is_one_of(selling, seller):
                return buyer, seller
    return None


def _is_one_of(marks: str, value: str) -> bool:
    return bool({value.casefold(), letters(value)} & set(marks.split("|")))


def _on_named_markets(column: Column) -> _Doubt | None:
    """The problem, if the heading says that the values are goods, periods or stages."""
    if not column.splits:
        return None
    if _STAGES.search(column.key):
        remedies = [
            give(where={column.heading: value}).when(f"If the bids with {value!r} are to count")
            for value in column.values[:2]
        ]
        return f"{column.heading!r} shows that a bid may stand more than once", remedies
    if is_goods(column.heading) and (
        column.shared or not column.is_ids or not column.rows.is_several
    ):
        return _apart(column, "goods")
    if _STAMPS.search(column.key) or any(map(_ODD_MOMENT.search, column.values)):
        return None
    are_moments = all(map(_MOMENT.search, column.values))
    if re.search(_DURATIONS, column.key) and not are_moments:
        return None
    is_named = _PERIODS.fullmatch(column.key) or (are_moments and _DATES.search(column.key))
    if (is_named and column.is_common) or (are_moments and column.shared >= _MOSTLY):
        return _apart(column, "periods")
    return None


def _on_other_markets(column: Column) -> _Doubt | None:
    """The problem, if only the rows show it: suppliers share its words, or curves restart."""
    if not column.splits or column.rows.options.each_row or column.shared < _MOSTLY:
        return None
    is_pattern = column.is_words and column.owners_split >= _MOSTLY * len(column.rows.by_owner)
    if _BESIDE_THE_POINT.search(column.key) or not (is_pattern or column.restarts):
        return None
    return _apart(column, "what look like goods or periods")


def is_goods(heading: str) -> bool:
    return bool(_GOODS.fullmatch(letters(heading)))


def is_period(heading: str) -> bool:
    return bool(_PERIODS.fullmatch(letters(heading)))


def _apart(column: Column, what: str) -> _Doubt:
    rows, heading = column.rows, column.heading
    whose = "the rows" if rows.options.each_row else "a supplier's rows"
    remedies = []
    if rows.is_several and not rows.options.each:
        remedies.append(give(each=heading).when("To clear each apart"))
    remedies.append(give(where={heading: column.values[0]}).when("To keep one, such as the first"))
    if what == "goods" and not rows.options.each_row:
        remedies.append(give(one_contract=True).when("If one winner is to supply them all"))
    if "goods" in what and rows.is_several and not (rows.options.each or rows.options.each_row):
        remedies.append(give(items=heading).when("If capacities, charges or rules span them"))
    if terms.DATE.heads(heading):
        remedies.append(
            give(apply={heading: "latest"}).when("To keep one quote of each supplier, its latest")
        )
    shown = quoted(column.values, _VALUES_SHOWN)
    return f"{heading!r} splits {whose} into {what}: {shown}", remedies


def suspects_among(unused: Sequence[Column]) -> list[str]:
    """Return the columns that might still tell markets apart, though nothing shows it."""
    return [
        column.heading
        for column in unused
        if 1 < len(column.values) < len(column.texts)
        and not (_BESIDE_THE_POINT.search(column.key) or _STAMPS.search(column.key))
        and (column.splits or is_goods(column.heading) or is_period(column.heading))
    ]


def aside(rows: Rows, suspects: Sequence[str]) -> str:
    """Return advice on the columns that `suspects_among` has found."""
    if not suspects:
        return ""
    may_clear_each = rows.is_several and not rows.options.each
    keep = give(each=suspects[0]) if may_clear_each else give(where={suspects[0]: "VALUE"})
    advice = f"If {suspects[0]!r} tells markets apart, {keep}."
    others = f"The same goes for {quoted(suspects[1:], _VALUES_SHOWN)}."
    return f"{advice} {others}" if suspects[1:] else advice
