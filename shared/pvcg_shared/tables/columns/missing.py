"""Words the refusal of a table that lacks a column, with the settings that may help."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pvcg_shared.errors import InputError
from pvcg_shared.schema import suggestion
from pvcg_shared.tables.cells.sheets import Sheet
from pvcg_shared.tables.columns import headings
from pvcg_shared.tables.columns.headings import AMOUNTS, PRICES, Match, letters, pattern_of
from pvcg_shared.tables.phrases import quoted
from pvcg_shared.tables.remedies import (
    Remedy,
    TableError,
    either,
    give,
    spelled,
)

_MOST_GUESSES = 3
# Words that make a heading worth suggesting, though never worth taking unasked.
_PRICE_LIKE = "price|precio|preis|prix|prezzo|dollar|rate"
_LIKELY = {
    "supplier": "user|unit|unidad|name|id$|firm|owner|agent|party|participant|company|bidder",
    "marginal_cost": _PRICE_LIKE,
    "marginal_value": f"{_PRICE_LIKE}|value",
    "quantity": "quant|qty|volum|energ|capac|amount|avail|power|load|mw",
}
_NO_UNIT_PRICE = re.compile("total|fixed|start|extend", re.I)


class _Advice(NamedTuple):
    text: str
    remedies: Sequence[Remedy] = ()


def missing_columns(
    sheet: Sheet,
    given: Mapping[str, str],
    found: Mapping[str, Match],
    missing: Sequence[str],
    is_several: bool,
) -> InputError:
    """`is_several` says that the table is to hold several suppliers' offers."""
    if not any(sheet.headings):
        return InputError(f"{sheet.file.name}: no column {missing[0]!r}, since it is empty")
    first = given.get(missing[0], missing[0])
    taken = {place for each in found.values() for place in each.places}
    free = [p for p, heading in enumerate(sheet.headings) if heading and p not in taken]
    advice = list(_advice(sheet, free, given, found, missing, is_several))
    problem = f"{sheet.file.name}: no column {first!r}; {list_headings(sheet)}."
    lines = [problem, *(each.text for each in advice)]
    return TableError("\n".join(lines), [remedy for each in advice for remedy in each.remedies])


def _advice(
    sheet: Sheet,
    free: Sequence[int],
    given: Mapping[str, str],
    found: Mapping[str, Match],
    missing: Sequence[str],
    is_several: bool,
) -> Iterator[_Advice]:
    is_demand = "marginal_value" in (*found, *missing)
    for role in missing:
        guesses = _guesses(sheet, free, "quantity" if role in AMOUNTS else role)
        if role not in AMOUNTS:
            yield _on_naming(role, guesses)
        elif is_demand:
            yield _Advice("Head a column 'quantity' (a running total) or 'size'.")
        else:
            yield from _on_amounts(guesses, given, found)
        if role == "supplier" and is_several:
            yield _provided("If the rows name no bidder", give(each_row=True))
    if is_several and {"supplier", "marginal_cost"} <= set(missing):
        yield from _on_bidders_across(sheet, free)
    if "quantity" in found and "quantity" not in {*given, *missing} and is_several:
        heading = sheet.label(found["quantity"].places[0])
        condition = f"{heading!r} is read as a running total, so if it is each block's own size"
        yield _provided(condition, give(column={"size": heading}))
    if not is_demand and headings.banded(sheet.headings):
        yield _Advice("A * in a heading takes numbered bands.")


def _provided(condition: str, *remedies: Remedy) -> _Advice:
    return _Advice(f"{condition}, {either(remedies)}.", [each.when(condition) for each in remedies])


def _on_naming(role: str, guesses: Sequence[str]) -> _Advice:
    if not guesses:
        return _Advice(f"Name the {role} with {spelled(column={role: 'HEADING'})}.")
    remedies = [give(column={role: guess}) for guess in guesses]
    question = f"Is {' or '.join(map(repr, guesses))} meant to be {role!r}?"
    return _Advice(f"{question} Then {either(remedies)}.", remedies)


def _on_amounts(
    guesses: Sequence[str], given: Mapping[str, str], found: Mapping[str, Match]
) -> Iterator[_Advice]:
    if not guesses and "min_quantity" in given:
        remedy = instead_of_minimum(given["min_quantity"])
        yield _provided(remedy.condition, remedy)
    elif not guesses and found.keys() & PRICES:
        yield _provided("If each price is for the whole job", give(one_contract=True))
        yield _Advice(f"Otherwise name the amounts with {spelled(column={'size': 'HEADING'})}.")
    else:
        heading = guesses[0] if len(guesses) == 1 else "HEADING"
        yield _provided("If each amount is its block's own size", give(column={"size": heading}))
        yield _provided("If it is where the block ends", give(column={"quantity": heading}))


def instead_of_minimum(heading: str) -> Remedy:
    """Return the remedy for a user who named the amounts as the minimum."""
    minimum = {"column": {"min_quantity": heading}}
    return Remedy({"all_or_nothing": True}, minimum, "If no bid can be split")


def _on_bidders_across(sheet: Sheet, free: Sequence[int]) -> Iterator[_Advice]:
    has_columns = sum(sheet.has_numbers(place) for place in free if place) > 1
    if has_columns and not _guesses(sheet, free, "marginal_cost"):
        remedies = give(across="unit_price"), give(across="total_price")
        yield _provided("If each bidder has a column of its own", *remedies)


def _guesses(sheet: Sheet, free: Sequence[int], role: str) -> list[str]:
    """The headings that are near the role's name, and stand over the right kind of cell."""
    banded, likely = headings.banded(sheet.headings), []
    for place in free:
        heading = sheet.headings[place]
        has_hint = role in _LIKELY and re.search(_LIKELY[role], letters(heading))
        if (has_hint or suggestion(heading, [role])) and _could_hold(sheet, place, role):
            is_band = heading in banded and role != "supplier"
            likely.append(pattern_of(heading) if is_band else heading)
    if role == "supplier" and not likely:
        likely = [sheet.headings[place] for place in free if _tells_rows_apart(sheet, place)]
    guesses = list(dict.fromkeys(likely))
    return guesses if len(guesses) <= _MOST_GUESSES else []


def _could_hold(sheet: Sheet, place: int, role: str) -> bool:
    heading = sheet.headings[place]
    if role == "supplier":
        is_name = not sheet.has_numbers(place) or letters(heading).endswith("id")
        return is_name and "status" not in letters(heading) and any(sheet.column(place))
    if role == "quantity" and re.search(_PRICE_LIKE, letters(heading)):
        return False
    return sheet.has_numbers(place) and not (role in PRICES and _NO_UNIT_PRICE.search(heading))


def _tells_rows_apart(sheet: Sheet, place: int) -> bool:
    cells = sheet.column(place)
    return not sheet.has_numbers(place) and len(set(cells) - {""}) == len(cells) > 1


def list_headings(sheet: Sheet) -> str:
    return f"its headings are {quoted([heading for heading in sheet.headings if heading])}"
