"""Reads what a cell's format says of its number: that it is a date, or money, or has a unit.

The grammar of formats is in ECMA-376, part 1, 18.8.31.
"""

import re
import unicodedata
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import cache, partial
from itertools import takewhile

from pvcg_shared.tables.cells.files import Cell, StruckText, shown_as, to_cell
from pvcg_shared.tables.cells.remembered import Remembered
from pvcg_shared.units import CURRENCY, currency_meanings

Read = Callable[[bytes], Cell]

# A workbook names these formats only by number (18.8.30). These stand in.
BUILT_IN = {
    **dict.fromkeys([5, 6, 7, 8, 42, 44], "$0"),
    **dict.fromkeys([9, 10], "0%"),
    **dict.fromkeys([*range(14, 23), *range(27, 37), 45, 47, *range(50, 59)], "yyyy-mm-dd"),
    46: "[h]:mm:ss",
}
# For the signs that say too little by themselves: a locale's number, its country, its currency.
_LOCALES = {
    "$": "409 US USD, 1009 CA CAD, C0C CA CAD, C09 AU AUD, 1409 NZ NZD, 4809 SG SGD, 1004 SG SGD, "
    "3C09 HK HKD, C04 HK HKD, 80A MX MXN, 2C0A AR ARS, 340A CL CLP, 240A CO COP, 404 TW TWD",
    "¥": "411 JP JPY, 804 CN CNY",
    "kr": "41D SE SEK, 414 NO NOK, 814 NO NOK, 406 DK DKK, 40F IS ISK",
    "Ft": "40E HU HUF",
    "R": "1C09 ZA ZAR, 436 ZA ZAR",
}
_LOCAL_CURRENCIES = {
    (sign, locale): entry.split()[-1]
    for sign, entries in _LOCALES.items()
    for entry in entries.split(",")
    for locale in entry.split()[:-1]
}
# A format is a run of these. Only the last kind belongs to the figure itself.
_TOKEN = re.compile(
    r'"(?P<quoted>[^"]*)"|\\(?P<escaped>.)|(?P<padding>[_*].)'
    r"|\[\$(?P<sign>[^\[\]-]*)-?(?P<locale>[^\[\]]*)\]|(?P<bracket>\[[^\[\]]*\])|(?P<bare>.)",
    re.S,
)
_ELAPSED = re.compile(r"\[(?:h+|m+|s+)\]", re.I)
_FIGURE = re.compile(r"general|[#0?][#0?,. /]*(?:e[+-][#0]+)?|[%@]", re.I)
_TRAILING_COMMAS = re.compile(r"[#0?.](,+)(?![,#0?])")
_MULTIPLES = {"k": 1e3, "K": 1e3, "'000": 1e3, "M": 1e6, "mn": 1e6, "Mio": 1e6, "bn": 1e9}
_LONGEST_FORMAT = 255
_DAY_ZERO, _DAY_ZERO_1904 = datetime(1899, 12, 30), datetime(1904, 1, 1)
_FALSE_LEAP_DAY = 60  # spreadsheets count a 29 February 1900
_MILLISECONDS_A_DAY = 86_400_000


def number_reader(code: str, counts_from_1904: bool, is_struck: bool) -> Read:
    """Return what reads the numbers that are stored under this format."""
    tokens = _first_section(code[:_LONGEST_FORMAT])
    fields = "".join(token["bare"] or "" for token in tokens)
    is_elapsed = any(_ELAPSED.fullmatch(token[0]) for token in tokens)
    if is_elapsed or re.search("[dmyhs]", CURRENCY.sub("", fields), re.I):
        read = _duration if is_elapsed else _moments(counts_from_1904).__getitem__
        return struck_text(read) if is_struck else read
    said, factor = _said_of_figure(tokens, fields)
    if not (any(said.values()) or is_struck or factor != 1):
        return float
    shown = shown_as(**said, is_struck=is_struck)
    return shown if factor == 1 else lambda stored: shown(f"{float(stored) * factor:.15g}")


def struck_text(read: Read) -> Read:
    return lambda stored: StruckText(read(stored))


def _first_section(code: str) -> list[re.Match[str]]:
    """Return the tokens for a positive number. Those for other values follow a semicolon."""
    return list(takewhile(lambda token: token["bare"] != ";", _TOKEN.finditer(code)))


def _said_of_figure(tokens: list[re.Match[str]], fields: str) -> tuple[dict[str, object], float]:
    """Return the attributes of a `Shown`, and the factor from the stored number to its value."""
    text = "".join(each["quoted"] or each["escaped"] or "" for each in tokens)
    text = f"{_FIGURE.sub('', fields)}{text}".strip(" ()+-\xa0")
    sign, currency = _currency(tokens)
    if not sign:
        sign, text = _without_currency(text)
    elif text and currency_meanings(text + sign):  # as in 0" k"[$€-407]
        sign, currency, text = text + sign, None, ""
    commas = _TRAILING_COMMAS.search(fields)
    divisor = 1000.0 ** len(commas[1]) if commas else 1.0
    factor = 1.0
    if text in _MULTIPLES:  # it undoes the commas, if there are any
        factor, text = (1.0 if commas else _MULTIPLES[text]), ""
    elif commas and sign and (plain := CURRENCY.search(sign)):  # as in 0,"k€"
        sign = plain[0]
    elif commas and text.isalpha() and text.casefold() not in ("m", "b", "million", "thousand"):
        factor, commas = 1 / divisor, None  # the unit is that of the figure that is shown
    said = {"sign": sign, "currency": currency, "label": text}
    return said | {"is_in_thousands": bool(commas), "is_percent": "%" in fields}, factor


def _currency(tokens: list[re.Match[str]]) -> tuple[str | None, str | None]:
    """Return the sign in a token such as [$$-1009] or [$$-en-CA], and what it means there."""
    for token in tokens:
        if sign := (token["sign"] or "").strip():
            sign = unicodedata.normalize("NFKC", sign)
            locale = token["locale"].upper().rpartition("-")[2][-4:].lstrip("0")
            return sign, _LOCAL_CURRENCIES.get((sign.rstrip("."), locale))
    return None, None


def _without_currency(text: str) -> tuple[str | None, str]:
    """Split a text such as "k€/t" into its currency and the rest."""
    first, slash, rest = text.partition("/")
    if currency_meanings(first):
        return first.strip(), slash + rest
    if found := re.search(rf"(?<![^\W\d])(?:{CURRENCY.pattern})(?![^\W\d])", text, re.I):
        return found[0], text.replace(found[0], "").strip()
    return None, text


def _span(days: float) -> timedelta:
    return timedelta(milliseconds=round(days * _MILLISECONDS_A_DAY))


def _duration(stored: bytes) -> Cell:
    try:
        return str(_span(float(stored)))
    except OverflowError:
        return "#VALUE!"


@cache
def _moments(counts_from_1904: bool) -> Remembered[bytes, Cell]:
    return Remembered(partial(_moment, counts_from_1904))


def _moment(counts_from_1904: bool, stored: bytes) -> Cell:
    days = float(stored)
    try:
        if 0 <= days < 1:
            return str((_DAY_ZERO + _span(days)).time())
        if counts_from_1904:
            return to_cell(_DAY_ZERO_1904 + _span(days))
        return to_cell(_DAY_ZERO + _span(days + (0 < days < _FALSE_LEAP_DAY)))
    except OverflowError:
        return "#VALUE!"
