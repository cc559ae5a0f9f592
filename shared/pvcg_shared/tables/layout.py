"""Settles which columns a table of offers or demand is read from, or says what is in doubt."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from pvcg_shared.errors import InputError
from pvcg_shared.schema import listed, suggestion
from pvcg_shared.tables import headings
from pvcg_shared.tables.files import TableFile, as_text
from pvcg_shared.tables.headings import AMOUNT, AMOUNTS, PRICES, Match, flag, letters, pattern_of
from pvcg_shared.tables.numerals import readings
from pvcg_shared.tables.sheets import Sheet, read_sheet

ONCE_EACH = ("fixed_cost", "min_quantity", "capacity")  # for a supplier, and not for a block
_HEADINGS_SHOWN = 40
# Words that make a heading worth suggesting, though never worth taking unasked.
_LIKELY = {
    "supplier": "user|unit|name|id$|firm|owner|agent|party",
    "marginal_cost": "price",
    "marginal_value": "price|value",
}


@dataclass(frozen=True)
class Kind:
    """What a kind of table must have, and may have."""

    price: str
    needs_supplier: bool = False

    @property
    def roles(self) -> list[str]:
        own = ["supplier", *ONCE_EACH] if self.price == "marginal_cost" else []
        return [*AMOUNTS, self.price, *own]

    def missing(self, found: Mapping[str, Match]) -> list[str]:
        needed = ["supplier"] * self.needs_supplier + [self.price]
        needed += [] if found.keys() & AMOUNTS else ["quantity"]
        lacking = [role for role in needed if role not in found]
        return [role for role, each in found.items() if not each.groups] + lacking


OFFERS, COSTS, DEMAND = Kind("marginal_cost", True), Kind("marginal_cost"), Kind("marginal_value")
_WHOLE = 100  # the rank of a header that lacks nothing; one more if it needs no synonym


@dataclass(frozen=True)
class Layout:
    """The places of each role's columns. Only amounts and prices have several: their bands."""

    sheet: Sheet
    places: dict[str, list[int]]

    @property
    def amount(self) -> str:
        return next(role for role in AMOUNTS if role in self.places)

    @property
    def price(self) -> str:
        return next(role for role in PRICES if role in self.places)

    def heading(self, role: str) -> str:
        """As `--column` would name it."""
        *others, last = (self.sheet.headings[place] for place in self.places[role])
        return pattern_of(last) if others else last


def find_sheet(file: TableFile, kind: Kind, given: Mapping[str, str]) -> Sheet:
    return read_sheet(file, partial(_rank, kind, given), _WHOLE)


def _rank(kind: Kind, given: Mapping[str, str], row: list[str]) -> int:
    found = headings.match(row, kind.roles, given)
    if kind.missing(found):
        return sum(bool(each.groups) for each in found.values())
    needed = [*AMOUNTS, kind.price, *["supplier"] * kind.needs_supplier]
    return _WHOLE + (not any(found[role].is_synonym for role in needed if role in found))


def lay_out(sheet: Sheet, kind: Kind, given: Mapping[str, str]) -> Layout:
    found = headings.match(sheet.headings, kind.roles, given)
    if missing := kind.missing(found):
        raise _lacking(sheet, kind, given, found, missing)
    if not kind.needs_supplier and "supplier" in found and found["supplier"].is_synonym:
        del found["supplier"]  # in one supplier's own table, a plant or a name is a block's
    bands = {role: _bands(sheet, role, each) for role, each in found.items()}
    layout = Layout(sheet, {role: list(each.values()) for role, each in bands.items()})
    amount, price = layout.amount, layout.price
    for role, places in layout.places.items():
        if len(places) > 1 and role not in (amount, price):
            raise _several(sheet, role, places)
    if len(layout.places[amount]) + len(layout.places[price]) > 2:
        _check_pairs(layout, bands[amount], bands[price])
    elif all(headings.twins(sheet.headings, layout.places[role][0]) for role in (amount, price)):
        raise _first_band_only(layout)
    used = [place for places in layout.places.values() for place in places]
    for place in {place for place in used if used.count(place) > 1}:
        raise sheet.file.error(sheet.header_row, f"{sheet.label(place)!r} is given two roles")
    return layout


def column_named(sheet: Sheet, heading: str) -> int:
    places = headings.named(sheet.headings, heading)
    if len(places) > 1:
        raise sheet.file.error(sheet.header_row, f"two columns are headed {heading!r}")
    if not places:
        raise InputError(f"{sheet.file.name}: no column {heading!r}; {_found(sheet)}")
    return places[0]


def _bands(sheet: Sheet, role: str, found: Match) -> dict[int, int]:
    if len(found.groups) > 1:
        raise _several(sheet, role, [min(group.values())[0] for group in found.groups])
    for places in found.groups[0].values():
        if len(places) > 1:
            if len({sheet.headings[place] for place in places}) == len(places):
                raise _several(sheet, role, places)
            problem = f"two columns are headed {sheet.label(places[0])!r}; number or rename them"
            raise sheet.file.error(sheet.header_row, problem)
    return {number: places[0] for number, places in sorted(found.groups[0].items())}


def _several(sheet: Sheet, role: str, places: Sequence[int]) -> InputError:
    names = _quoted([sheet.label(place) for place in places])
    choice = "size=HEADING or --column quantity=HEADING" if role == AMOUNT else f"{role}=HEADING"
    problem = f"each of {names} could be the {role}; choose one with --column {choice}"
    return sheet.file.error(sheet.header_row, problem)


def _check_pairs(layout: Layout, amounts: Mapping[int, int], prices: Mapping[int, int]) -> None:
    if amounts.keys() != prices.keys():
        own, other = (_quoted([*map(layout.sheet.label, b.values())]) for b in (amounts, prices))
        raise layout.sheet.file.error(
            layout.sheet.header_row,
            f"bands come in pairs, but {own} do not pair off with {other}; add what is missing, "
            "or choose single columns with --column ROLE=HEADING",
        )


def _first_band_only(layout: Layout) -> InputError:
    roles = [role for role in (layout.amount, layout.price) if role != AMOUNT]
    flags = [flag("column", role, pattern_of(layout.heading(role))) for role in roles]
    problem = f"this would read one band of several; to read them all, give {' '.join(flags)}"
    return layout.sheet.file.error(layout.sheet.header_row, problem)


def _lacking(
    sheet: Sheet,
    kind: Kind,
    given: Mapping[str, str],
    found: Mapping[str, Match],
    missing: list[str],
) -> InputError:
    first = given.get(missing[0], missing[0])
    advice = [f"{sheet.file.name}: no column {first!r}", _found(sheet)]
    for role in missing:
        if guess := _guess(sheet, role):
            remedy = flag("column", role, guess)
            advice.append(f"is {guess!r} meant to be {role!r}? Then give {remedy}")
        elif role not in AMOUNTS:
            advice.append(f"name the {role} with --column {role}=HEADING")
    if kind is DEMAND and set(missing) & set(AMOUNTS):
        advice.append("head a column 'quantity' (where each block ends) or 'size'")
    elif set(missing) & set(AMOUNTS):
        advice.append(amount_choices("HEADING"))
    elif kind is not DEMAND and "quantity" in found and "quantity" not in given:
        heading = sheet.label(min(found["quantity"].groups[0].values())[0])
        advice.append(
            f"{heading!r} is read as where each block ends, so if it is each block's own size, "
            f"also give {flag('column', 'size', heading)}"
        )
    if kind is not DEMAND and headings.banded(sheet.headings):
        advice.append("a * in HEADING takes numbered bands")
    return InputError("; ".join(advice))


def amount_choices(heading: str) -> str:
    return (
        f"give {flag('column', 'size', heading)} for each block's own size, or "
        f"{flag('column', 'quantity', heading)} for where it ends, and with that --points for the "
        "corners of a sloped curve"
    )


def _guess(sheet: Sheet, role: str) -> str | None:
    """The one heading that is near the role's name, and stands over the right kind of cell."""
    if role in AMOUNTS or not sheet.cells:
        return None
    guesses, banded = set(), headings.banded(sheet.headings)
    for place, heading in enumerate(sheet.headings):
        is_likely = role in _LIKELY and re.search(_LIKELY[role], letters(heading))
        is_number = bool(readings(as_text(sheet.cells[0][place])))
        if (is_likely or suggestion(heading, [role])) and is_number != (role == "supplier"):
            has_twins = heading in banded and role in PRICES
            guesses.add(pattern_of(heading) if has_twins else heading)
    is_total = any(re.search("total|fixed|start", guess, re.I) for guess in guesses)
    return guesses.pop() if len(guesses) == 1 and not is_total else None


def _found(sheet: Sheet) -> str:
    names = [heading for heading in sheet.headings if heading]
    return f"its headings are {_quoted(names)}" if names else "it is empty"


def _quoted(names: Sequence[str]) -> str:
    return listed([repr(name[:60]) for name in names], _HEADINGS_SHOWN)
