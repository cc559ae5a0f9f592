"""Reads the units and currencies in headings and cells, and sees that they all agree."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

from pvcg_shared.errors import InputError
from pvcg_shared.tables import remarks
from pvcg_shared.tables.cells.files import Cell, Money
from pvcg_shared.tables.remedies import (
    spelled,
)
from pvcg_shared.units import (
    CURRENCY,
    SHORT_UNITS,
    Mention,
    currency_meanings,
    is_unit,
    stated_currency,
    stated_unit,
)

_SHORT_SIGNS = {"c": ("CENT",), "p": ("PENCE",)}  # only before a slash
# Words in brackets that describe a column, and are no unit.
_DESCRIBING = re.compile(
    r"cum(ulative|ulated)?|total|m(ax|in)(imum)?|end|size|block|band|unit|each|net|gross|optional"
    r"|required|approx|est(imated)?|offer(ed)?|bid|available|actual|new|old|qty|quantity",
    re.I,
)
_BRACKETS = re.compile(r"\((.*?)\)|\[(.*?)\]")
_PER = re.compile(r"\s*/\s*|\s*\bper\s+|_per_", re.I)


def in_heading(
    heading: str, holds: Literal["amount", "price", "money"], source: str
) -> list[Mention]:
    """As in 'Quantity (MW)', 'Price [€/t]' and 'price_eur_mwh'. A fixed cost has no unit."""
    mentions: list[Mention] = []
    for bracket in _BRACKETS.finditer(heading):
        mentions += _in_brackets((bracket[1] or bracket[2] or "").strip(), holds, source)
    outside = _BRACKETS.sub(" ", heading)
    words = re.split(r"[\s_/,:-]+", outside.strip().rstrip("0123456789."))
    mentions += [stated_currency(word, source) for word in words if currency_meanings(word)]
    per = _PER.split(outside)[1:]
    units = [w for w in words if is_unit(w) or (w in SHORT_UNITS and w in map(str.strip, per))]
    mentions += [stated_unit(word, source) for word in units[:1]]
    unwanted = {"amount": "currency", "money": "unit"}.get(holds)
    return [mention for mention in mentions if mention.kind != unwanted]


def _in_brackets(text: str, holds: str, source: str) -> Iterator[Mention]:
    first, *rest = _PER.split(re.sub(r"^in\s+", "", text))
    meanings = currency_meanings(first) or (rest and _SHORT_SIGNS.get(first))
    if meanings or (holds != "amount" and re.fullmatch("[A-Z]{3}", first) and not is_unit(first)):
        yield Mention("currency", first, meanings or (first,), source)
    if holds == "amount":
        unit = first
    elif rest:
        unit = rest[0]
    else:
        unit = first if is_unit(first) else ""
    is_word = re.fullmatch(r"(?:[\d,.]+ ?)?[^\W\d][\w³²-]{0,15}", unit)
    if is_word and not _DESCRIBING.fullmatch(unit.removesuffix("s")):
        yield stated_unit(unit, source)


def in_cells(cells: Iterable[Cell], source: str) -> list[Mention]:
    signs: dict[str, None] = {}
    for cell in cells:
        if isinstance(cell, Money):
            signs[cell.sign] = None
        elif isinstance(cell, str) and (found := CURRENCY.search(cell)):
            signs[found[0]] = None
    return [stated_currency(sign, source) for sign in signs]


def agreed(mentions: Sequence[Mention]) -> dict[str, str]:
    """The one `currency` and `unit`, where any is named."""
    found, clashing = {}, []
    for kind in ("unit", "currency"):
        if not (own := [mention for mention in mentions if mention.kind == kind]):
            continue
        shared = [m for m in own[0].meanings if all(m in mention.meanings for mention in own)]
        if not shared:
            clashing += own
            continue
        found[kind] = own[0].written if kind == "unit" else shared[0]
        if len(shared) > 1:
            said = own[0].written, shared[0], spelled(currency=None)
            remarks.info("%r was taken for %s; %s says otherwise", *said)
    if clashing:
        raise InputError(f"units or currencies differ: {_by_source(clashing)}; convert them to one")
    return found


def _by_source(mentions: Sequence[Mention]) -> str:
    sources: dict[str, dict[str, None]] = {}
    for mention in mentions:
        sources.setdefault(mention.source, {})[mention.written] = None
    return ", but ".join(f"{name} has {' and '.join(words)}" for name, words in sources.items())
