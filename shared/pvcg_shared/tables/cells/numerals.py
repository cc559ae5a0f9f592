"""Numbers as spreadsheets show them: decimal commas, thousands separators, currency signs."""

import re
import unicodedata
from contextlib import suppress
from typing import Literal

from pvcg_shared.errors import InputError
from pvcg_shared.units import CURRENCY

Mark = Literal[".", ","]

# What points to a footnote, as in 1,200* or 1,200 (1).
FOOTNOTE_MARK = re.compile(r"\*+|[†‡]+|[¹²³⁴-⁹]+|\([1-9a-z]\)")
_MARKED = re.compile(rf"^[*†‡]+|(?<=[^\s$€£-]) ?(?:{FOOTNOTE_MARK.pattern})$")
_PLAIN = re.compile(r"-?(?:[0-9]+|(?:0|[0-9]{4,})\.[0-9]+|[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,}))")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    lead = "[1-9][0-9]{0,2}"
    grouped = rf"{lead}(?:[{group} '][0-9]{{3}})+|{lead}(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"
    fraction = rf"[{decimal}][0-9]"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|[0-9]+)(?:{fraction}*)?|{fraction}+)(?:[eE][+-]?\d+)?"
    )


_PATTERNS: dict[Mark, re.Pattern[str]] = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def readings(text: str) -> dict[Mark, float]:
    """The value under each decimal mark with which the text is a number."""
    if _PLAIN.fullmatch(text):
        return {".": float(text)} if "." in text else {".": float(text), ",": float(text)}
    text = unicodedata.normalize("NFKC", _MARKED.sub("", text)).translate(
        str.maketrans("−–’", "--'")
    )
    text = CURRENCY.sub("", text).strip().lstrip("'")
    if negative := re.fullmatch(r"\((.*)\)|([^-]*)-|-\s+(.*)", text):
        text = "-" + "".join(negative.groups("")).strip()
    return {
        mark: float(re.sub(rf"[^0-9eE+\-{mark}]", "", text).replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


def footnote_mark(text: str) -> str:
    """Return the mark that stands before or after a figure or a name, if one does."""
    return found[0].strip() if (found := _MARKED.search(text)) else ""


def typed_number(text: str, field: str) -> float:
    """One figure, with no others to show what its comma means. A lone point is a decimal one."""
    with suppress(ValueError):
        return float(text)
    found = {} if CURRENCY.search(text) or footnote_mark(text) else readings(text)
    if not found:
        raise InputError(f"{field}: must be a number, such as 12.5 or 12,5")
    if len(values := sorted(set(found.values()))) > 1:
        meanings = " or ".join(f"{value:.15g}" for value in values)
        raise InputError(f"{field}: {text} could be {meanings}; write the one that you mean")
    return values[0]
