"""Says what a unit or a currency stands for, however it is written. None is ever converted."""

import re
from typing import Literal, NamedTuple

_CODES = "USD|EUR|GBP|CHF|JPY|CNY|RMB|CAD|AUD|NZD|INR|SEK|NOK|DKK|PLN|CZK|BRL|HKD|SGD|KRW|ZAR|MXN"
# These count only in capitals. Codes that are also everyday words, such as ALL, are left out.
_RARER_CODES = (
    "HUF|RON|BGN|ISK|TRY|RUB|UAH|RSD|ILS|AED|SAR|QAR|KWD|EGP|NGN|KES|GHS|THB|TWD|MYR|IDR|PHP|VND"
    "|PKR|BDT|LKR|ARS|CLP|COP"
)
CURRENCY = re.compile(
    rf"(?:US|CA|AU|NZ|HK|NT|MX|[ACRS])?[$€£¥₹₩₽₺₪₴฿₫₱₦円元]|{_CODES}|kr\.?|zł|Kč|Fr\."
    rf"|(?-i:{_RARER_CODES})",
    re.I,
)
# What each sign may stand for, the likeliest first.
_SIGNS = {
    "$ dollar dollars": "USD CAD AUD NZD HKD SGD MXN TWD ARS CLP COP",
    "€ euro euros": "EUR",
    "£": "GBP",
    "¥": "JPY CNY",
    "円 yen": "JPY",
    "kr kr.": "SEK NOK DKK ISK",
    "us$": "USD",
    "ca$ c$": "CAD",
    "au$ a$": "AUD",
    "nz$": "NZD",
    "hk$": "HKD",
    "r$": "BRL",
    "s$": "SGD",
    "nt$": "TWD",
    "mx$": "MXN",
    "₴": "UAH",
    "฿": "THB",
    "₫": "VND",
    "₱": "PHP",
    "₦": "NGN",
    "lei": "RON",
    "rmb 元 yuan": "CNY",
    "₹": "INR",
    "₩": "KRW",
    "₽": "RUB",
    "₺": "TRY",
    "₪": "ILS",
    "zł": "PLN",
    "kč": "CZK",
    "fr.": "CHF",
    "ct cent cents ¢": "CENT",
    "pence": "PENCE",
}
_MEANINGS = {
    sign: tuple(codes.split()) for signs, codes in _SIGNS.items() for sign in signs.split()
}
_MULTIPLE = re.compile(
    r"^(k|mn|mio|m|bn|tsd|t(?=eur|€|chf)|千)\.? ?(?=\S)|(?<=\S) ?'?(000s?|k|m|mn|bn)$", re.I
)
_KNOWN_UNIT = re.compile(r"[kmgt]?wh?|kg|m3|m³|[kmgt]b|tonnes?|tons?|hours?|samples?|pcs", re.I)
SHORT_UNITS = {"t": "tonne", "h": "hour", "hr": "hour", "g": "gram", "l": "litre", "m": "metre"}
_SPELLINGS = SHORT_UNITS | {"ton": "tonne", "liter": "litre", "meter": "metre", "m³": "m3"}


class Mention(NamedTuple):
    kind: Literal["currency", "unit"]
    written: str
    meanings: tuple[str, ...]
    source: str
    column: str = ""  # the heading, if a column of its own names it


def currency_meanings(text: str) -> tuple[str, ...]:
    """Thousands and millions, as in k€, count as currencies of their own."""
    if re.fullmatch(_RARER_CODES, text.strip()):
        return (text.strip(),)
    plain = text.strip().casefold()
    if (codes := _plain_meanings(plain)) or not (multiple := _MULTIPLE.search(plain)):
        return codes
    letter = re.sub("[0t千]", "k", multiple[1] or multiple[2])[0].upper()
    return tuple(letter + code for code in _plain_meanings(_MULTIPLE.sub("", plain, 1)))


def currency_multiple(code: str) -> float:
    """Return 1,000 for a meaning such as KEUR, and 1 for EUR."""
    is_multiple = bool(CURRENCY.fullmatch(code[1:]))
    return {"K": 1e3, "M": 1e6, "B": 1e9}.get(code[0], 1.0) if is_multiple else 1.0


def _plain_meanings(plain: str) -> tuple[str, ...]:
    return _MEANINGS.get(plain, (plain.upper(),) if CURRENCY.fullmatch(plain) else ())


def is_unit(text: str) -> bool:
    return bool(_KNOWN_UNIT.fullmatch(text))


def stated_currency(text: str, source: str) -> Mention:
    return Mention("currency", text, currency_meanings(text) or (text.upper(),), source)


def stated_unit(text: str, source: str) -> Mention:
    """Power and energy count as one, since offers in MW are priced by the MWh."""
    plain = text.casefold().removesuffix("s") or text
    plain = re.sub(r"^([kmgt]?w)h$", r"\1", _SPELLINGS.get(plain, plain))
    return Mention("unit", text, (plain,), source)


def mismatch(
    unit: str | None, currency: str | None, wanted_unit: str | None, wanted_currency: str
) -> str | None:
    """A message, if a supplier names another unit or currency than the auction does."""
    pairs = (stated_unit, unit, wanted_unit), (stated_currency, currency, wanted_currency)
    differing = [
        (own, wanted)
        for read, own, wanted in pairs
        if own and wanted and not set(read(own, "").meanings) & set(read(wanted, "").meanings)
    ]
    if not differing:
        return None
    own, wanted = (" and ".join(words) for words in zip(*differing, strict=True))
    return f"the figures are in {own}, but the auction is in {wanted}; nothing is converted"
