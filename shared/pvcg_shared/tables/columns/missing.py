"""What to say when a table lacks a column: its headings, and the flags that are likely to help."""

import re
from collections.abc import Mapping, Sequence

from pvcg_shared.errors import InputError
from pvcg_shared.schema import suggestion
from pvcg_shared.tables.cells.sheets import Sheet
from pvcg_shared.tables.columns import headings
from pvcg_shared.tables.columns.headings import AMOUNTS, PRICES, Match, letters, pattern_of
from pvcg_shared.tables.phrases import flag, quoted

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
    advice = [f"{sheet.file.name}: no column {first!r}; {list_headings(sheet)}."]
    for role in missing:
        guesses = _guesses(sheet, free, "quantity" if role in AMOUNTS else role)
        if role not in AMOUNTS:
            advice.append(_on_naming(role, guesses))
        elif "marginal_value" in (*found, *missing):
            advice.append("Head a column 'quantity' (a running total) or 'size'.")
        else:
            advice.append(_on_amounts(guesses, given, found))
        if role == "supplier" and is_several:
            advice.append("If the rows name no bidder, give --each-row.")
    if is_several and {"supplier", "marginal_cost"} <= set(missing):
        advice += _on_bidders_across(sheet, free)
    if "quantity" in found and "quantity" not in {*given, *missing} and is_several:
        advice.append(_on_ends(sheet.label(found["quantity"].places[0])))
    if "marginal_value" not in (*found, *missing) and headings.banded(sheet.headings):
        advice.append("A * in a heading takes numbered bands.")
    return InputError("\n".join(advice))


def _on_naming(role: str, guesses: Sequence[str]) -> str:
    if not guesses:
        return f"Name the {role} with --column {role}=HEADING."
    flags = " or ".join(flag("column", role, guess) for guess in guesses)
    return f"Is {' or '.join(map(repr, guesses))} meant to be {role!r}? Then give {flags}."


def _on_amounts(
    guesses: Sequence[str], given: Mapping[str, str], found: Mapping[str, Match]
) -> str:
    if not guesses and "min_quantity" in given:
        minimum = flag("column", "min_quantity", given["min_quantity"])
        return f"If no bid can be split, give --all-or-nothing in place of {minimum}."
    if not guesses and found.keys() & PRICES:
        return (
            "If each price is for the whole job, give --one-contract. Otherwise name the amounts "
            "with --column size=HEADING."
        )
    heading = guesses[0] if len(guesses) == 1 else "HEADING"
    return (
        f"For the amounts, give {flag('column', 'size', heading)} if each is its block's own size, "
        f"or {flag('column', 'quantity', heading)} if it is where the block ends."
    )


def _on_bidders_across(sheet: Sheet, free: Sequence[int]) -> list[str]:
    has_columns = sum(sheet.has_numbers(place) for place in free if place) > 1
    if not has_columns or _guesses(sheet, free, "marginal_cost"):
        return []
    return [
        "If each bidder has a column of its own, give --across unit_price or --across total_price."
    ]


def _on_ends(heading: str) -> str:
    return (
        f"{heading!r} is read as a running total, so if it is each block's own size, also "
        f"give {flag('column', 'size', heading)}."
    )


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
