"""Rows for a trial, drawn from the small samples that suppliers hand over."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from pvcg.valuation.pilots.rows import count_rows, pick
from pvcg_shared.arrays import stream
from pvcg_shared.errors import InputError


def from_pilots(
    pilots: Mapping[str, Any], counts: Mapping[str, float], seed: int = 0
) -> dict[str, Any]:
    """For each supplier with a count above 0, that many rows of its pilot, repeated as need be.

    A pilot is an array, a DataFrame, a list, or a tuple or dict of such, as in `(X, y)`. What is
    drawn has the same form. Every row is used about equally often. The same counts give the same
    rows. Repeated rows cannot show what new ones would add; `value_from_pilots` learns that.
    """
    whole = {name: _whole(name, count) for name, count in counts.items()}
    purchase = repr(sorted(whole.items()))
    drawn = {}
    for name, count in whole.items():
        if not count:
            continue
        if name not in pilots:
            raise InputError(f"{name!r} has no pilot")
        order = stream(seed, "pilot", name, purchase).permutation(count_rows(name, pilots[name]))
        drawn[name] = pick(pilots[name], np.resize(order, count))
    return drawn


def _whole(name: str, count: float) -> int:
    """An award's quantity is a float, even if it is whole."""
    if not (isinstance(count, Real) and count >= 0 and float(count).is_integer()):
        raise InputError(
            f"the count of {name!r} must be a whole number from 0, not {count!r}; "
            "to buy whole rows, set quantity_step=1"
        )
    return int(count)
