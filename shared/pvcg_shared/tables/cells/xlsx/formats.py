"""What a workbook's number is, by its format: a figure, money, a date or a time."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import cache, partial

from pvcg_shared.tables.cells.files import Cell, Money, to_cell
from pvcg_shared.tables.cells.remembered import Remembered
from pvcg_shared.units import CURRENCY

# A workbook names these formats only by number (ECMA-376, part 1, 18.8.30). These stand in.
BUILT_IN = {
    **dict.fromkeys([5, 6, 7, 8, 42, 44], "$0"),
    **dict.fromkeys([*range(14, 23), *range(27, 37), 45, 47, *range(50, 59)], "yyyy-mm-dd"),
    46: "[h]:mm:ss",
}
_LOCALE = re.compile(r"\[\$([^\[\]-]*)[^\[\]]*\]|\[[^\[\]]*\]")  # [$€-407] shows €, [$-409] nothing
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
_ELAPSED = re.compile(r"\[(?:h+|m+|s+)\]", re.I)
_BRACKETS = re.compile(r"\[[^\[\]]*\]")
_LONGEST_FORMAT = 255
_DAY_ZERO, _DAY_ZERO_1904 = datetime(1899, 12, 30), datetime(1904, 1, 1)
_FALSE_LEAP_DAY = 60  # spreadsheets count a 29 February 1900
_MILLISECONDS_A_DAY = 86_400_000


def number_reader(code: str, counts_from_1904: bool) -> Callable[[bytes], Cell]:
    code = code[:_LONGEST_FORMAT]
    fields = _LITERAL.sub("", code).partition(";")[0]
    if _ELAPSED.search(fields):
        return _duration
    if re.search("[dmyhs]", CURRENCY.sub("", _BRACKETS.sub("", fields)), re.I):
        return _moments(counts_from_1904).__getitem__
    shown = _LOCALE.sub(lambda found: found[1] or "", code).replace("\\", "")
    return partial(_money, sign[0]) if (sign := CURRENCY.search(shown)) else float


def _money(sign: str, stored: bytes) -> Money:
    money = Money(stored)
    money.sign = sign
    return money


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
