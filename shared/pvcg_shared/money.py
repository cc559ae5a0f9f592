"""Amounts of money as exact decimals, rounded half to even."""

from collections.abc import Iterable
from decimal import ROUND_HALF_EVEN, Context, Decimal
from functools import reduce

_EXACT = Context(prec=120, rounding=ROUND_HALF_EVEN)


def money(amount: float | Decimal, decimals: int) -> str:
    rounded = _EXACT.quantize(Decimal(str(amount)), Decimal(1).scaleb(-decimals))
    return f"{_EXACT.plus(rounded):f}"


def total(amounts: Iterable[str], decimals: int) -> str:
    return money(reduce(_EXACT.add, map(Decimal, amounts), Decimal(0)), decimals)


def plus(amount: str, more: str) -> str:
    return f"{_EXACT.add(Decimal(amount), Decimal(more)):f}"


def difference(amount: str, less: str) -> str:
    return f"{_EXACT.subtract(Decimal(amount), Decimal(less)):f}"


def shown(amount: float | str, currency: str, decimals: int) -> str:
    """For people: 1,234.50 EUR."""
    return f"{Decimal(money(Decimal(str(amount)), decimals)):,f} {currency}"
