"""Reads the units and currencies in headings and cells, and sees that they all agree."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

from pvcg_shared.tables import remarks
from pvcg_shared.tables.cells.files import Cell, Shown
from pvcg_shared.tables.columns import terms
from pvcg_shared.tables.columns.scales import multiple_in, without_count
from pvcg_shared.tables.remedies import give, refusal, spelled
from pvcg_shared.units import (
    CURRENCY,
    SHORT_UNITS,
    Mention,
    currency_meanings,
    currency_multiple,
    is_unit,
    stated_currency,
    stated_unit,
)

Holds = Literal["amount", "price", "money"]

_SIGN = re.compile(rf"(?<![^\W\d])(?:{CURRENCY.pattern})(?![^\W\d])", re.I)
_SHORT_SIGNS = {"c": ("CENT",), "p": ("PENCE",)}  # only before a slash
# Words in brackets that describe a column, and are no unit.
_DESCRIBING = re.compile(
    r"cum(ulative|ulated)?|total|m(ax|in)(imum)?|end|size|block|band|unit|each|net|gross|optional"
    r"|required|approx|est(imated)?|offer(ed)?|bid|available|actual|new|old|qty|quantity",
    re.I,
)
_BRACKETS = re.compile(r"\((.*?)\)|\[(.*?)\]")
_PER = re.compile(r"\s*/\s*|\s*\bper\s+|_per_", re.I)


def in_heading(heading: str, holds: Holds, source: str) -> list[Mention]:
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


def has_currency(cells: Iterable[Cell]) -> bool:
    return any(sign_of(cell) for cell in cells)


def sign_of(cell: Cell) -> str | None:
    """Return the currency that a cell is written or formatted with."""
    if not isinstance(cell, str):
        return getattr(cell, "sign", None)
    found = _SIGN.search(cell if cell.isascii() else unicodedata.normalize("NFKC", cell))
    return found[0] if found else None


def multiple_of_currency(heading: str) -> float:
    """Return 1,000 for a heading such as 'Total (k€)', whose figures stay in that currency."""
    mentions = in_heading(heading, "money", "")
    return max((currency_multiple(each.meanings[0]) for each in mentions), default=1.0)


def plain_multiple(heading: str) -> float:
    """Return 1,000 for a heading such as "Total ('000)", whose figures we multiply out."""
    return multiple_in(heading) if multiple_of_currency(without_count(heading)) == 1 else 1.0


def sign_in(shown: type[Shown]) -> str | None:
    """Return the currency in a price's format. A short word there, such as Ft, is taken for one."""
    word = shown.label.partition("/")[0].strip()
    is_short = re.fullmatch(r"[^\W\d]{1,3}\.?", word) and word.casefold() not in terms.COUNTS
    is_other = is_unit(word) or word in SHORT_UNITS or _DESCRIBING.fullmatch(word)
    return shown.sign or (word if is_short and not is_other else None)


def in_format(shown: type[Shown], holds: Holds, source: str, is_alone: bool) -> list[Mention]:
    """Return what a cell's format names. `is_alone` says that no cell has another currency.

    A lone sign says no more than it plainly does: people all over format dollars in the American
    way, and a sign that we do not know still leaves the choice to the user.
    """
    label = without_count(shown.label)
    mentions = in_heading(f"({label})", holds, source) if label else []
    if not (sign := sign_in(shown)) or holds == "amount":
        return mentions
    if shown.currency and not (is_alone and shown.currency == "USD"):
        local = stated_currency(shown.currency, source)
        return [local._replace(written=f"{sign} ({shown.currency})"), *mentions]
    is_named = currency_meanings(sign) or re.fullmatch("[A-Z]{3}", sign) or not is_alone
    return [stated_currency(sign, source), *mentions] if is_named else mentions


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
        problem = f"units or currencies differ: {_by_source(clashing)}; convert them to one"
        columns = dict.fromkeys(mention.column for mention in clashing if mention.column)
        if all(mention.column and terms.CURRENCY.heads(mention.column) for mention in clashing):
            columns.clear()  # nothing else says what the figures are in
        overrule = "If {!r} does not describe these figures"
        raise refusal(
            problem, *(give(ignore=[name]).when(overrule.format(name)) for name in columns)
        )
    return found


def _by_source(mentions: Sequence[Mention]) -> str:
    sources: dict[str, dict[str, None]] = {}
    for mention in mentions:
        sources.setdefault(mention.source, {})[mention.written] = None
    return ", but ".join(f"{name} has {' and '.join(words)}" for name, words in sources.items())
