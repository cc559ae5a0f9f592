"""Settles which columns a table of offers or demand is read from, or says what is in doubt."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from pvcg_shared.errors import InputError
from pvcg_shared.tables.cells.files import TableFile
from pvcg_shared.tables.cells.numerals import readings
from pvcg_shared.tables.cells.sheets import Head, Sheet, read_head
from pvcg_shared.tables.columns import headings
from pvcg_shared.tables.columns.headings import (
    AMOUNT,
    AMOUNTS,
    PRICE,
    PRICES,
    Fit,
    Match,
    pattern_of,
)
from pvcg_shared.tables.columns.missing import instead_of_minimum, list_headings, missing_columns
from pvcg_shared.tables.columns.stated_units import has_currency
from pvcg_shared.tables.options import Effect, FileOptions
from pvcg_shared.tables.phrases import quoted
from pvcg_shared.tables.remedies import (
    give,
    spelled,
)

PER_SUPPLIER = ("fixed_cost", "min_quantity", "capacity")  # and not per block
_MAY_MEAN = {AMOUNT: ["size", "quantity"], PRICE: ["marginal_cost", "total_price"]}
_WORDS_FOR_A_ROLE = 2  # in a row's rank, a heading that names a role counts as so many more words
WHOLE = 100  # the rank of a header that lacks nothing, to which its worst `Fit` is added


@dataclass(frozen=True)
class Kind:
    """Whose figures a table holds."""

    is_demand: bool = False
    is_several: bool = False  # it holds the offers of several suppliers
    has_items: bool = False  # the values under `each` are the items of one auction


OFFERS, COSTS, DEMAND = Kind(is_several=True), Kind(), Kind(is_demand=True)


@dataclass(frozen=True)
class Layout:
    """The places of each role's columns. Only amounts and prices have several: their bands."""

    sheet: Sheet
    places: dict[str, list[int]]

    @property
    def amount(self) -> str | None:
        """The role of the column of amounts, which is `from` if there are two.

        Only a contract may have none.
        """
        return next((role for role in reversed(AMOUNTS) if role in self.places), None)

    @property
    def tier_end(self) -> str | None:
        """The role of a second column of amounts, which says how far each tier runs."""
        others = (role for role in AMOUNTS if role in self.places and role != self.amount)
        return next(others, None)

    @property
    def price(self) -> str:
        return next(role for role in PRICES if role in self.places)

    @property
    def is_total(self) -> bool:
        """Whether each price is plainly that of its whole row."""
        return self.price == "total_price" or not self.amount

    @property
    def is_wide(self) -> bool:
        return len(self.places[self.price]) > 1

    @property
    def used(self) -> list[int]:
        return [place for places in self.places.values() for place in places]

    @property
    def figures(self) -> list[int]:
        return [place for place in self.used if place not in self.places.get("supplier", ())]

    def keep_where(self, flags: Sequence[bool]) -> "Layout":
        return self if all(flags) else Layout(self.sheet.keep_where(flags), self.places)

    def suppliers(self) -> list[str]:
        """Return what each row has in the supplier's column, or "" if there is none."""
        if "supplier" not in self.places:
            return [""] * len(self.sheet.rows)
        return self.sheet.unchecked_text(self.places["supplier"][0])

    def heading(self, role: str) -> str:
        """As the setting `column` would name it."""
        *others, last = (self.sheet.headings[place] for place in self.places[role])
        return pattern_of(last) if others else last

    def spoken(self, role: str) -> str:
        """As a message names it: by what the user's file has."""
        return self.sheet.made_up.get(self.heading(role)) or repr(self.heading(role))


@dataclass(frozen=True)
class Search:
    """The columns that a table must have, and may have."""

    kind: Kind
    options: FileOptions

    @property
    def given(self) -> dict[str, str]:
        """The headings that the user has named for this table, by role."""
        columns = self.options.column.items()
        return {r: name for r, name in columns if (r == "marginal_value") == self.kind.is_demand}

    @property
    def needs_supplier(self) -> bool:
        return self.kind.is_several and not self.options.each_row

    def match(self, row: Sequence[str], passed_over: Collection[int] = ()) -> dict[str, Match]:
        others = [*self.options.ignore, *self.options.apply]
        ignored = {place for name in others for place in headings.named(row, name)}
        hidden = ignored.union(passed_over)
        shown = ["" if place in hidden else heading for place, heading in enumerate(row)]
        return headings.match(shown, self._roles, self.given)

    @property
    def _roles(self) -> list[str]:
        if self.kind.is_demand:
            return ["size", AMOUNT, "quantity", "marginal_value"]
        return [*AMOUNTS, "marginal_cost", "total_price", PRICE, "supplier", *PER_SUPPLIER]

    def missing(self, found: Mapping[str, Match]) -> list[str]:
        absent = [role for role, each in found.items() if not each.groups]
        if self.needs_supplier and "supplier" not in found:
            absent.append("supplier")
        if not found.keys() & PRICES:
            absent.append("marginal_value" if self.kind.is_demand else "marginal_cost")
        if not (found.keys() & AMOUNTS or (self.options.one_contract and not self.kind.is_demand)):
            absent.append("quantity")
        return absent

    def rank(self, row: list[str]) -> int:
        """How likely the row is to be the header."""
        prices = [heading for heading in row if _fits(heading, PRICES)]
        if self.kind.is_several and len(set(prices)) < len(prices):  # one for each bidder
            return max(self._rank_by_roles(row), WHOLE)
        return self._rank_by_roles(row)

    def _rank_by_roles(self, row: list[str]) -> int:
        found = self.match(row)
        if self.missing(found):
            # A row of data or of units may have a word such as 'Energy' too, but has fewer words.
            roles = sum(bool(each.groups) and each.fit > Fit.LOOSE for each in found.values())
            words = {text for text in row if text and not readings(text)}
            return min(len(words) + _WORDS_FOR_A_ROLE * roles, WHOLE - 1)
        needed = [*AMOUNTS, *PRICES, "supplier"] if self.needs_supplier else [*AMOUNTS, *PRICES]
        return WHOLE + min(found[role].fit for role in needed if role in found)


def find_head(file: TableFile, search: Search) -> Head:
    return read_head(file, search.rank, WHOLE, WHOLE + Fit.EXACT)


def lay_out(sheet: Sheet, search: Search) -> Layout:
    """`sheet` need only have the table's first rows."""
    found = _found(sheet, search)
    if missing := search.missing(found):
        raise missing_columns(sheet, search.given, found, missing, search.kind.is_several)
    bands = {role: _bands(sheet, role, each) for role, each in found.items()}
    layout = Layout(sheet, {role: list(each.values()) for role, each in bands.items()})
    banded = [role for role in (*AMOUNTS, *PRICES) if role in bands]
    for role, places in layout.places.items():
        if len(places) > 1 and role not in banded:
            raise _rival_columns(sheet, role, places)
    if any(len(bands[role]) > 1 for role in banded):
        for role in banded:
            _check_pairs(sheet, bands[role], bands[layout.price])
    elif all(headings.twins(sheet.headings, layout.places[role][0]) for role in banded):
        raise _first_band_only(layout, banded)
    _check_one_role_each(layout)
    return layout


def _found(sheet: Sheet, search: Search) -> dict[str, Match]:
    named = {p for name in search.given.values() for p in headings.named(sheet.headings, name)}
    passed_over = {*_without_figures(sheet), *_beside_bands(sheet)} - named
    found = search.match(sheet.headings, passed_over)
    if "supplier" in found and not search.kind.is_several and found["supplier"].fit < Fit.EXACT:
        del found["supplier"]  # in one supplier's own table, a plant or a name is a block's
    if "supplier" in found and search.options.each_row and _is_blank(sheet, found["supplier"]):
        del found["supplier"]
    if "from" in found and "min_quantity" in found:  # beside 'Break qty', 'MOQ' starts no tier
        others = [each for each in found["from"].groups if each not in found["min_quantity"].groups]
        found["from"] = found["from"]._replace(groups=others or found["from"].groups)
    if "from" in found and "min_quantity" not in search.given:
        starts = found["from"].groups
        if "min_quantity" in found and found["min_quantity"].groups == starts:
            del found["min_quantity"]  # with no other amount, a least quantity starts a tier
    if _is_no_least_quantity(sheet, search, found.get("min_quantity")):
        del found["min_quantity"]
    return found


def _is_no_least_quantity(sheet: Sheet, search: Search, minimum: Match | None) -> bool:
    """Whether a column such as 'Minimum' holds money, or has no bearing on a contract."""
    if minimum is None or minimum.fit is not Fit.LOOSE:
        return False
    is_money = any(has_currency([sheet.headings[p], *sheet.column(p)]) for p in minimum.places)
    return is_money or search.options.one_contract or len(minimum.places) > 1


def _without_figures(sheet: Sheet) -> list[int]:
    """The columns whose headings only hint at an amount or a price, and that hold no number."""
    banded = headings.banded(sheet.headings)
    return [
        place
        for place, heading in enumerate(sheet.headings)
        if _fits(heading, (*AMOUNTS, *PRICES, "min_quantity")) == {Fit.LOOSE}
        and heading not in banded
        and sheet.cells
        and not sheet.has_numbers(place)
    ]


def _beside_bands(sheet: Sheet) -> list[int]:
    """Lone columns such as 'Capacity', where the amounts and prices come in numbered bands."""
    banded = headings.banded(sheet.headings)
    if not all(any(_fits(heading, roles) for heading in banded) for roles in (AMOUNTS, PRICES)):
        return []
    return [
        place
        for place, heading in enumerate(sheet.headings)
        if heading not in banded and _fits(heading, (AMOUNT,))
    ]


def _fits(heading: str, roles: Sequence[str]) -> set[Fit]:
    return {fit for role in roles if (fit := headings.fit_of(heading, role)) is not None}


def _is_blank(sheet: Sheet, found: Match) -> bool:
    return bool(found.places) and not any(any(sheet.column(place)) for place in found.places)


def column_named(sheet: Sheet, heading: str) -> int:
    places = headings.named(sheet.headings, heading)
    if len(places) > 1:
        raise sheet.file.error(sheet.header_row, f"two columns are headed {heading!r}")
    if not places:
        raise InputError(f"{sheet.file.name}: no column {heading!r}; {list_headings(sheet)}")
    return places[0]


def applied_columns(sheet: Sheet, options: FileOptions) -> dict[int, Effect]:
    """Return what the user says that some columns do, by their places."""
    return {column_named(sheet, heading): effect for heading, effect in options.apply.items()}


def _bands(sheet: Sheet, role: str, found: Match) -> dict[int, int]:
    if len(found.groups) > 1:
        raise _rival_columns(sheet, role, [min(group.values())[0] for group in found.groups])
    for places in found.groups[0].values():
        if len(places) > 1:
            if len({sheet.headings[place] for place in places}) == len(places):
                raise _rival_columns(sheet, role, places)
            problem = f"two columns are headed {sheet.label(places[0])!r}; number or rename them"
            raise sheet.file.error(sheet.header_row, problem)
    return {number: places[0] for number, places in sorted(found.groups[0].items())}


def _rival_columns(sheet: Sheet, role: str, places: Sequence[int]) -> InputError:
    names = quoted([sheet.label(place) for place in places])
    roles = _MAY_MEAN.get(role, [role])
    choices = [give(column={each: sheet.label(place)}) for place in places for each in roles]
    return sheet.file.error(sheet.header_row, f"each of {names} could be the {role}", *choices)


def _check_pairs(sheet: Sheet, amounts: Mapping[int, int], prices: Mapping[int, int]) -> None:
    if amounts.keys() != prices.keys():
        own, other = (quoted([*map(sheet.label, bands.values())]) for bands in (amounts, prices))
        raise sheet.file.error(
            sheet.header_row,
            f"bands come in pairs, but {own} do not pair off with {other}; add what is missing, "
            f"or choose single columns with {spelled(column={'ROLE': 'HEADING'})}",
        )


def _first_band_only(layout: Layout, banded: Sequence[str]) -> InputError:
    roles = [role for role in banded if role not in (AMOUNT, PRICE)]
    every_band = give(column={role: pattern_of(layout.heading(role)) for role in roles})
    problem = "this would read one band of several"
    return layout.sheet.file.error(
        layout.sheet.header_row, problem, every_band.when("To read them all")
    )


def _check_one_role_each(layout: Layout) -> None:
    sheet = layout.sheet
    for place, count in Counter(layout.used).items():
        if count == 1:
            continue
        problem = f"{sheet.label(place)!r} is given two roles"
        is_minimum = place in layout.places.get("min_quantity", ())
        remedies = [instead_of_minimum(sheet.headings[place])] if is_minimum else []
        raise sheet.file.error(sheet.header_row, problem, *remedies)
