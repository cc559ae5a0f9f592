"""Writes quantities and prices so that no reader takes a decimal point for a thousands mark.

In much of the world 3.000 is three thousand. So no figure is padded to three decimals, and one that
really has three gets a fourth.
"""

import math

_MISREAD = 3  # decimals
_EXACT = 12  # significant digits, for a figure that somebody stated
_DERIVED = 4  # and for one that we worked out
_SMALLEST, _LARGEST = 1e-6, 1e15  # beyond these, a figure is written with an exponent


def quantity(value: float, digits: int = 6) -> str:
    return _written(value, digits, 0)


def stated_quantity(value: float) -> str:
    return _written(value, _EXACT, 0)


def price(value: float, decimals: int) -> str:
    """Write a price with the currency's decimals, and with more only if it is small."""
    return _written(value, _DERIVED, decimals)


def stated_price(value: float, decimals: int) -> str:
    return _written(value, _EXACT, decimals)


def _written(value: float, digits: int, least_decimals: int) -> str:
    if value and not _SMALLEST <= abs(value) < _LARGEST:
        return f"{value:.{digits}g}"
    needed = digits - 1 - math.floor(math.log10(abs(value) or 1))
    whole, _, fraction = f"{value:z,.{max(needed, least_decimals)}f}".partition(".")
    fraction = fraction.rstrip("0").ljust(least_decimals, "0")
    if len(fraction) == _MISREAD != least_decimals:
        return f"{value:,.{_MISREAD + 1}f}"
    return f"{whole}.{fraction}" if fraction else whole


def as_typed(value: object) -> str:
    """Return what a field must hold to give this value. A box that is not ticked holds nothing."""
    if value is None or value is False:
        return ""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
