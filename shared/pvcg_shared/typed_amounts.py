"""Reads an amount of money as a person types it, without passing it through a float."""

import math
import re
from contextlib import suppress
from decimal import Decimal, InvalidOperation

from pvcg_shared.errors import InputError
from pvcg_shared.tables.cells.numerals import typed_number


def typed_amount(text: str, field: str) -> Decimal:
    """`typed_number` decides what the marks mean, and the digits are then taken from the text."""
    rough = typed_number(text, field)
    for mark in ".,":
        with suppress(InvalidOperation):
            exact = Decimal(re.sub(rf"[^\d{mark}]", "", text).replace(",", "."))
            if math.isfinite(rough) and float(exact) == abs(rough):
                return exact.copy_negate() if rough < 0 else exact
    raise InputError(f"{field}: must be a finite number that is written out, such as 1234.50")
