"""Which column plays which role: by the user's word, by our own names, or by a plain synonym."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from pvcg_shared.tables.columns.scales import without_count, without_multiple
from pvcg_shared.units import currency_meanings, is_unit

AMOUNT = "amount"  # a quantity or a size, whose heading does not tell which
PRICE = "price"  # of one unit or of them all, whose heading does not tell which
AMOUNTS = ("size", AMOUNT, "quantity", "from")
_UNIT_PRICES = ("marginal_cost", "marginal_value")
PRICES = (*_UNIT_PRICES, "total_price", PRICE)
_FOR_ONE = {"marginal_cost", PRICE}  # the roles of a heading that 'per box' makes a unit price
_PRICE_WORDS = "price, unit price, price per unit, marginal price, bid price"
# "cost" and "amount" are no synonyms, since either may be a block's total money; nor is "unit".
_SYNONYMS = {
    "supplier": "bidder, seller, vendor, provider, producer, generator, plant, company, client, "
    "participant, name, supplier name, supplier id, bidder name, bidder id, resource name, duid",
    "quantity": "cumulative quantity, up to",
    "size": "block size, band size, bid size",
    AMOUNT: "qty, volume, capacity, power, energy, demand, load",
    "marginal_cost": f"{_PRICE_WORDS}, offer price, ask, ask price, unit cost, cost per unit",
    "marginal_value": f"{_PRICE_WORDS}, max price, unit value, willingness to pay, wtp, "
    "highest price, maximum price, price limit",
    "fixed_cost": "",
    "min_quantity": "minimum quantity, min qty, minimum order, minimum order quantity, moq",
}
_LOOSE_PRICES = "price, unit price, price each, unit rate, precio, preis, prix, prezzo"
# These count only where nothing above does, and also with one of the `_QUALIFIERS`.
_LOOSE = {
    "supplier": "asset, asset id, asset name, contractor, contractor name, tenderer, offeror, "
    "firm, vendor name, company name, resource, resource id, trader, distributor",
    "quantity": "to, to qty, qty to, to quantity, quantity to, max qty, max quantity, "
    "maximum quantity, maximum order, max, maximum",
    AMOUNT: "quantity, qty, volume, capacity, avail, megawatts, energia, cantidad, menge",
    "from": "from, from qty, qty from, from quantity, quantity from, starting at, at least, "
    "break, price break, qty break, quantity break, break qty, break quantity, min, minimum, "
    f"min quantity, min order, {_SYNONYMS['min_quantity']}",
    "min_quantity": "minimum, min, min order, min order qty, minimum qty, minimum order qty, "
    "min order quantity, minimum purchase, minimum volume, mindestmenge, mindestbestellmenge",
    "marginal_cost": _LOOSE_PRICES,
    "marginal_value": _LOOSE_PRICES,
    "total_price": "total, total price, price total, total cost, total amount, grand total, "
    "line total, extended price, ext price, extended cost, extended amount, extended total, "
    "extended, extension, lump sum, lump sum price, base bid, total base bid, contract price",
    PRICE: "cost, amount, bid, quote, value, rate",
}
_OWN = [role for role in _SYNONYMS if role != AMOUNT]
_QUALIFIERS = re.compile(
    "estimated|^est|approximate|^approx|offered|offer|quoted|available|bid|step|segment|band|block"
    "|tranche|tier"
)
_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
# A price per lot or per period may be that of the whole row, and one per hundred is for many units.
_NO_UNIT = (
    "lot|row|line|item|block|band|tier|bid|offer|order|contract|job|delivery|load|shipment|batch"
    "|h|hr|hour|day|week|month|year|annum|dozen|hundred|thousand|million|mille|cent|c|k|m"
)
_PER_UNIT = re.compile(rf"[\W_]+per[\s_]+(?!(?:{_NO_UNIT})s?\b)[^\W\d_]\w*\W*$", re.I)
_NUMBER = re.compile(r"[\W_]?(\d{1,9})(?=\D*$)")

Bands = dict[int, list[int]]  # for each band's number, the places so headed; 0 if it has none


class Fit(IntEnum):
    """How well a heading says its role."""

    LOOSE = 0
    SYNONYM = 1
    EXACT = 2  # our own name for it, or the user's word


class Match(NamedTuple):
    """Columns that could play a role, in groups of numbered twins."""

    groups: list[Bands]
    fit: Fit = Fit.EXACT

    @property
    def places(self) -> list[int]:
        return [place for bands in self.groups for places in bands.values() for place in places]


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


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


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


def fit_of(heading: str, role: str) -> Fit | None:
    return _roles_of(heading).get(role)


@lru_cache(maxsize=4096)
def _roles_of(heading: str) -> dict[str, Fit]:
    stem, _ = stem_and_number(without_multiple(without_count(heading)))
    words = re.split(r"[\s_/,:-]+", stem)
    rest = [word for word in words if not (is_unit(word) or currency_meanings(word))]
    if len(rest) < len(words):
        rest = [word for word in rest if word.casefold() not in ("per", "in")]
    key = letters("".join(rest))
    bare = letters(_QUALIFIERS.sub("", key))
    loose = _named_by(_LOOSE, key) | _named_by(_LOOSE, bare)
    synonyms = _named_by(_SYNONYMS, key) | {role for role in _OWN if key == letters(role)}
    is_measure = any(map(is_unit, words)) and stem.casefold() != "hour"  # that is a period
    if is_measure and not bare:  # as in 'MW', '$/MWh' and 'Step MW'
        has_currency = any(map(currency_meanings, words))
        (loose if key else synonyms).update(_UNIT_PRICES if has_currency else [AMOUNT])
        loose.discard(PRICE)
    if "total_price" in loose and names_a_unit(heading):
        loose ^= {"total_price", PRICE}
    if not (loose or synonyms) and is_per_unit(heading):  # as in 'Quote per box'
        loose = {PRICE} if _roles_of(_PER_UNIT.sub("", heading)).keys() & _FOR_ONE else set()
    exact = {role for role in _OWN if letters(stem) == letters(role)}
    fits = {Fit.LOOSE: loose, Fit.SYNONYM: synonyms, Fit.EXACT: exact}
    return {role: fit for fit, roles in fits.items() for role in roles}


def _named_by(names: Mapping[str, str], key: str) -> set[str]:
    return {role for role, each in names.items() if key and key in _keys(each)}


@lru_cache
def _keys(names: str) -> frozenset[str]:
    return frozenset(map(letters, names.split(",")))


def is_per_unit(heading: str) -> bool:
    """As in 'Quote per tonne', but not 'Quote per lot' or 'Quote per 100'."""
    return bool(_PER_UNIT.search(heading))


def names_a_unit(heading: str) -> bool:
    """As in 'Price (EUR/t)' and 'Cost per unit'."""
    words = re.split(r"[\W_]+", heading.casefold())
    return "/" in heading or any(is_unit(word) or word in ("per", "unit", "each") for word in words)


def match(
    headings: Sequence[str], roles: Sequence[str], given: Mapping[str, str]
) -> dict[str, Match]:
    """The columns for each role: those `given` by the user, or else those that fit best.

    Only one role of amount and one of price is looked for. A given heading that the table lacks
    gets a match without groups.
    """
    found = {}
    for role in filter(given.__contains__, roles):
        found[role] = Match([bands] if (bands := _given(headings, given[role])) else [])
    taken = {place for each in found.values() for place in each.places}
    for fit in sorted(Fit, reverse=True):
        # 'To' says less than 'Menge' does, but 'Up to' says more than 'MW'.
        for role in sorted(roles, key=lambda role: role != "quantity" or fit is Fit.LOOSE):
            rivals = next((each for each in (AMOUNTS, PRICES) if role in each), (role,))
            if found.keys() & rivals:
                continue
            groups: dict[str, Bands] = defaultdict(lambda: defaultdict(list))
            for place, heading in enumerate(headings):
                if place not in taken and _fits(heading, role, fit):
                    stem, number = stem_and_number(heading)
                    groups[letters(stem)][number].append(place)
            if groups:
                found[role] = Match([dict(bands) for bands in groups.values()], fit)
    return found


def _fits(heading: str, role: str, at_least: Fit) -> bool:
    fit = fit_of(heading, role)
    return fit is not None and fit >= at_least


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
