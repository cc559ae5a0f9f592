"""Finds the bidders of a tabulation, each of which has columns of its own."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pvcg_shared.tables.cells.files import Cell, as_text, is_struck
from pvcg_shared.tables.cells.numerals import readings
from pvcg_shared.tables.cells.sheets import Head, Sheet
from pvcg_shared.tables.columns import headings, terms
from pvcg_shared.tables.columns.headings import AMOUNTS, PRICE, fit_of, letters
from pvcg_shared.tables.columns.layout import Search
from pvcg_shared.tables.remedies import give

UNIT, TOTAL = "marginal_cost", "total_price"
_NAME_AND_PRICE = re.compile(
    r"(.+?)[\s_:-]+((?:(?:unit[\s_]|total[\s_]|extended[\s_])?(?:price|cost|amount)|total|extension)"
    r"(?: ?\(.*\))?)",
    re.I,
)
_NO_NAME = re.compile(
    r"(?:apparent )?(?:low(?:est)?|\d+(?:st|nd|rd|th))"
    r"(?:\W+(?:apparent|low(?:est)?|responsi\w+|bid(?:der)?|place|contractor|vendor))*\W*"
    r"|(?:bidder|bid|rank|contractor|vendor)\W*(?:no\W*)?\d*",
    re.I,
)
# Numbers under these only name the items. 'Acme Products' is a bidder.
_ITEM_NUMBERS = re.compile(
    r"(?:pay|bid|line|spec|contract|work)?(?:item|product|material|article|artikel|sku|part|lot|service)"
    r"(?:id|no|nr|num|number|code)?"
)


@dataclass
class Bidder:
    name: str
    places: dict[str, int] = field(default_factory=dict)  # of its unit and total prices
    extras: dict[str, int] = field(default_factory=dict)  # of its other columns, such as a discount
    is_struck: bool = False

    @property
    def span(self) -> range:
        """The columns over which its name may stand."""
        return range(
            min([*self.places.values(), *self.extras.values()]), max(self.places.values()) + 1
        )


class Tabulation(NamedTuple):
    top: Sheet
    bidders: list[Bidder]
    amount: int | None  # the place of the items' quantities

    @property
    def own_places(self) -> set[int]:
        """The columns that belong to some bidder."""
        return {p for each in self.bidders for p in (*each.places.values(), *each.extras.values())}


def tabulation(head: Head, search: Search) -> Tabulation | None:
    """Return None unless the bidders stand side by side."""
    is_named = "supplier" in search.match(head.top.headings) and not search.options.across
    if is_named or not search.needs_supplier:
        return None
    top = replace(head.top, headings=_with_upper_headings(head))
    found = search.match(top.headings)
    amounts = (place for role in AMOUNTS if role in found for place in found[role].places)
    amount = next(amounts, None)
    bidders = _under_names(head, search) or _by_heading(top, search, amount)
    return Tabulation(top, bidders, amount) if bidders else None


def _with_upper_headings(head: Head) -> list[str]:
    """The items' own headings may stand a row higher, beside the bidders' names."""
    own, upper = head.top.headings, head.above[-1] if head.above else []
    count = next((place for place, heading in enumerate(own) if heading), 0)
    return [as_text(cell) for cell in [*upper, *[""] * count][:count]] + own[count:]


def _role(heading: str) -> str | None:
    """Which price a bidder's column holds, if its heading names one."""
    roles = (role for role in (UNIT, TOTAL, PRICE) if fit_of(heading, role) is not None)
    return next(roles, None)


def _under_names(head: Head, search: Search) -> list[Bidder]:
    """The bidders, if the same price headings stand again and again, each under a name."""
    top, bidders = head.top, list[Bidder]()
    ignored = {p for name in search.options.ignore for p in headings.named(top.headings, name)}
    twins = defaultdict(list)
    for place, heading in enumerate(top.headings):
        twins[letters(heading)].append(place)
    for place, heading in enumerate(top.headings):
        # The last of several sheets may have just one bidder.
        repeats = len(twins[letters(heading)]) > 1 or top.file.is_one_of_several
        if (role := _role(heading)) and repeats and place not in ignored:
            if not bidders or role in bidders[-1].places:
                bidders.append(Bidder(""))
            bidders[-1].places[role] = place
    if not (bidders and head.above):
        return []
    _add_extras(top, bidders, [places for key, places in twins.items() if key])
    spans = [bidder.span for bidder in bidders]
    lines = [[name_in(cells, span) for span in spans] for cells in head.above]
    names = max(lines, key=lambda line: len(set(line) - {""}))
    for index, bidder in enumerate(bidders):
        bidder.name = names[index] or next((line[index] for line in lines if line[index]), "")
        cells = (cell for row in head.above for cell in row[spans[index].start : spans[index].stop])
        bidder.is_struck = any(
            is_struck(c) and as_text(c).split() == bidder.name.split() for c in cells
        )
    bidders = [b for b in bidders if b.name or any(_has_prices(top, p) for p in b.places.values())]
    if not all(bidder.name for bidder in bidders):
        return []
    return [_with_roles(top, bidder, search) for bidder in bidders]


def _has_prices(top: Sheet, place: int) -> bool:
    """A form's spare columns may be filled with zeros."""
    return top.has_numbers(place) and not all(is_zero(cell) for cell in top.column(place) if cell)


def is_zero(cell: Cell) -> bool:
    return 0 in readings(as_text(cell)).values()


def _add_extras(top: Sheet, bidders: Sequence[Bidder], twins: Sequence[list[int]]) -> None:
    """Give each bidder the columns, such as 'Discount', that stand among its prices."""
    starts = [min(bidder.places.values()) for bidder in bidders]
    end = max(bidders[-1].places.values())
    for places in twins:
        heading = top.headings[places[0]]
        if _role(heading) or any(fit_of(heading, role) is not None for role in AMOUNTS):
            continue
        if len(places) == len(bidders) > 1:
            for bidder, place in zip(bidders, places, strict=True):
                bidder.extras[heading] = place
        elif starts[0] < places[0] and (len(places) > 1 or places[0] < end):
            for place in places:
                bidders[sum(start < place for start in starts) - 1].extras[heading] = place


def name_in(cells: Sequence[Cell], span: range) -> str:
    texts = (" ".join(as_text(cell).split()) for cell in cells[span.start : span.stop])
    names = (text for text in texts if text and not (readings(text) or _NO_NAME.fullmatch(text)))
    return next(names, "")


def _by_heading(top: Sheet, search: Search, amount: int | None) -> list[Bidder]:
    """The bidders, if each heading is a name, perhaps with 'Unit price' or 'Total' after it."""
    options, bidders = search.options, dict[str, Bidder]()
    named = [
        options.each or "",
        *options.where,
        *options.ignore,
        *options.column.values(),
        *options.apply,
    ]
    taken = {place for name in named for place in headings.named(top.headings, name)}
    for place, heading in enumerate(top.headings):
        if owner := next((b for b in bidders.values() if _is_term(_after(b.name, heading))), None):
            owner.extras[_after(owner.name, heading)] = place
            continue
        is_free = place > (amount or 0) and place not in taken
        is_other = _ITEM_NUMBERS.fullmatch(letters(heading)) or _is_term(heading)
        if heading and is_free and top.has_numbers(place) and not is_other:
            if _role(heading):  # the table's one price
                return []
            parts = _NAME_AND_PRICE.fullmatch(heading)
            name, role = (parts[1], _role(parts[2])) if parts else (heading, None)
            bidders.setdefault(name, Bidder(name)).places[role or PRICE] = place
    have_both = [bidder for bidder in bidders.values() if len(bidder.places) > 1]
    if not (options.across or len(have_both) > 1 or (options.one_contract and len(bidders) > 1)):
        return []
    return [_with_roles(top, each, search, amount is not None) for each in bidders.values()]


def _after(name: str, heading: str) -> str:
    """Return 'Freight' for the name 'Acme' and the heading 'Acme Freight'."""
    found = re.fullmatch(rf"{re.escape(name)}[\s_:-]+(.+)", heading)
    return found[1] if found else ""


def _is_term(heading: str) -> bool:
    term = terms.term_of(heading)
    return term is not None and term.is_all_of(heading)


def _with_roles(top: Sheet, bidder: Bidder, search: Search, has_amounts: bool = True) -> Bidder:
    """Settles what a price is whose heading does not say."""
    places, across = dict(bidder.places), search.options.across
    if across and len(places) == 1:
        [place] = places.values()
        return replace(bidder, places={UNIT if across == "unit_price" else TOTAL: place})
    if PRICE in places:
        if len(places) == 1 and has_amounts:
            raise top.file.error(
                top.header_row,
                f"each bidder has a column, but {top.label(places[PRICE])!r} does not say what its "
                "prices are for",
                give(across="unit_price").when("If for one unit"),
                give(across="total_price").when("If for the row's whole quantity"),
            )
        places.setdefault(UNIT if TOTAL in places else TOTAL, places.pop(PRICE))
    return replace(bidder, places=places)
