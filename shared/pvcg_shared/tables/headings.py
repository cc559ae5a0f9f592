"""Which column plays which role: by the user's word, by our own names, or by a plain synonym."""

import re
import shlex
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from pvcg_shared.tables.units import currency_meanings, is_unit

AMOUNT = "amount"  # a quantity or a size, whose heading does not tell which
AMOUNTS = ("quantity", "size", AMOUNT)
PRICES = ("marginal_cost", "marginal_value")
_PRICE_WORDS = "price, unit price, price per unit, marginal price, bid price"
# "cost" and "amount" are none, since either may be a block's total money; nor is "unit".
_SYNONYMS = {
    "supplier": "bidder, seller, vendor, provider, producer, generator, plant, company, client, "
    "participant, name, supplier name, supplier id, bidder name, bidder id, resource name, duid",
    "quantity": "cumulative quantity, up to",
    "size": "block size, band size, bid size",
    AMOUNT: "qty, volume, capacity, power, energy, demand, load",
    "marginal_cost": f"{_PRICE_WORDS}, offer price, ask, ask price, unit cost, cost per unit",
    "marginal_value": f"{_PRICE_WORDS}, max price, unit value, willingness to pay, wtp",
    "fixed_cost": "",
    "min_quantity": "minimum quantity, min qty, minimum order, minimum order quantity, moq",
}
_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_NUMBER = re.compile(r"[\W_]?(\d{1,9})(?=\D*$)")

Bands = dict[int, list[int]]  # for each band's number, the places so headed; 0 if it has none


class Match(NamedTuple):
    """Columns that could play a role, in groups of numbered twins."""

    groups: list[Bands]
    is_synonym: bool = False


def letters(text: str) -> str:
    """'Marginal Costs ($/MWh)' and 'marginalCost' are alike."""
    return re.sub(r"[\W_]", "", _BRACKETS.sub("", text)).casefold().removesuffix("s")


@lru_cache(maxsize=4096)
def stem_and_number(heading: str) -> tuple[str, int]:
    bare = _BRACKETS.sub("", heading).strip()
    number = _NUMBER.search(bare)
    return (_NUMBER.sub("", bare), int(number[1])) if number else (bare, 0)


def pattern_of(heading: str) -> str:
    """The heading with * for its number."""
    bare = _BRACKETS.sub("", heading).strip()
    starred = re.sub(r"(?:\.(?=\d+$))?\d+(?=\D*$)", "*", bare)
    return starred if starred != bare else f"{bare}*"


def flag(name: str, *parts: str) -> str:
    return f"--{name} {shlex.quote('='.join(parts))}"


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


def named(headings: Sequence[str], wanted: str) -> list[int]:
    """The columns that a user means by a heading, trying the closest spelling first."""
    for spelling in (str.strip, _folded, letters):
        key = spelling(wanted)
        if places := [k for k, heading in enumerate(headings) if key and spelling(heading) == key]:
            return places
    return []


def _given(headings: Sequence[str], wanted: str) -> Bands:
    if "*" not in wanted or wanted in headings:
        return {0: places} if (places := named(headings, wanted)) else {}
    before, _, after = map(re.escape, _folded(wanted).partition("*"))
    pattern, bands = re.compile(rf"{before}[\W_]?(\d{{0,9}}){after}"), defaultdict(list)
    for place, heading in enumerate(headings):
        spellings = _folded(heading), _folded(_BRACKETS.sub("", heading))
        if found := next(filter(None, map(pattern.fullmatch, spellings)), None):
            bands[int(found[1] or 0)].append(place)
    return dict(bands)


@lru_cache(maxsize=4096)
def _synonym_of(stem: str) -> frozenset[str]:
    """The roles that a heading names once its unit and currency are taken out."""
    words = re.split(r"[\s_/,:-]+", stem)
    has_currency = any(map(currency_meanings, words))
    rest = [word for word in words if not (is_unit(word) or currency_meanings(word))]
    if len(rest) < len(words):
        rest = [word for word in rest if word.casefold() not in ("per", "in")]
    if not (key := letters("".join(rest))):
        is_per_unit = any(map(is_unit, words))
        return frozenset((PRICES if has_currency else [AMOUNT]) if is_per_unit else [])
    return frozenset(
        role
        for role, names in _SYNONYMS.items()
        if key in map(letters, [*names.split(","), role * (role != AMOUNT)])
    )


def match(
    headings: Sequence[str], roles: Sequence[str], given: Mapping[str, str]
) -> dict[str, Match]:
    """Only one of the `AMOUNTS` is matched. A role that was given, and not found, has no group."""
    found = {}
    for role in filter(given.__contains__, roles):
        found[role] = Match([bands] if (bands := _given(headings, given[role])) else [])
    taken = {p for each in found.values() for g in each.groups for ps in g.values() for p in ps}
    for is_synonym in (False, True):
        for role in roles:
            if role in found or role == "capacity" or (role in AMOUNTS and found.keys() & AMOUNTS):
                continue
            groups: dict[str, Bands] = defaultdict(lambda: defaultdict(list))
            for place, (stem, number) in enumerate(map(stem_and_number, headings)):
                is_own = role != AMOUNT and letters(stem) == letters(role)
                if place not in taken and (role in _synonym_of(stem) if is_synonym else is_own):
                    groups[letters(stem)][number].append(place)
            if groups:
                found[role] = Match([dict(bands) for bands in groups.values()], is_synonym)
    return found


def twins(headings: Sequence[str], place: int) -> list[int]:
    """The other columns whose headings differ from this one's only by a number."""
    stem, number = stem_and_number(headings[place])
    parts = enumerate(map(stem_and_number, headings))
    return [k for k, (other, n) in parts if letters(other) == letters(stem) and n != number]


def banded(headings: Sequence[str]) -> list[str]:
    """The headings that have twins."""
    numbers = defaultdict(set)
    for stem, number in map(stem_and_number, headings):
        numbers[letters(stem)].add(number)
    return [each for each in headings if len(numbers[letters(stem_and_number(each)[0])]) > 1]
