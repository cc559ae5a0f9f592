"""Counts, picks and fingerprints a pilot's rows, in whatever form the user keeps them."""

from typing import Any

import joblib
import numpy as np

from pvcg_shared.arrays import Ints
from pvcg_shared.errors import InputError

_FINGERPRINT_DIGITS = 12


def count_rows(name: str, pilot: Any) -> int:
    """Return the number of a pilot's rows, or say why it is no pilot."""
    try:
        sizes = {_length(column) for column in _columns(pilot)}
    except (TypeError, IndexError):
        raise InputError(
            f"the pilot of {name!r} must be an array, a DataFrame, a list, or a tuple or dict of "
            f"such, not this {type(pilot).__name__}; of an accepted parcel, give its .rows"
        ) from None
    if len(sizes) != 1 or 0 in sizes:
        raise InputError(f"the pilot of {name!r} needs rows, and as many in each of its arrays")
    return sizes.pop()


def pick(pilot: Any, rows: Ints) -> Any:
    """Return these rows of a pilot, in the pilot's own form."""
    if isinstance(pilot, tuple):
        picked = [pick(each, rows) for each in pilot]
        return type(pilot)(*picked) if hasattr(pilot, "_fields") else tuple(picked)
    if isinstance(pilot, dict):
        return {key: pick(each, rows) for key, each in pilot.items()}
    if isinstance(pilot, list):
        return [pilot[row] for row in rows]
    return pilot.iloc[rows] if hasattr(pilot, "iloc") else pilot[rows]


def fingerprint(pilot: Any, size: int) -> str:
    """Return a short text that changes with the contents of the pilot's first rows."""
    contents = [_contents(column) for column in _columns(pick(pilot, np.arange(size)))]
    return str(joblib.hash(contents))[:_FINGERPRINT_DIGITS]


def _columns(pilot: Any) -> list[Any]:
    if isinstance(pilot, tuple | dict):
        inner = pilot.values() if isinstance(pilot, dict) else pilot
        return [column for each in inner for column in _columns(each)]
    return [pilot]


def _length(rows: Any) -> int:
    """A sparse matrix has a shape, but no length."""
    if isinstance(rows, str | bytes):
        raise TypeError
    return int(rows.shape[0] if hasattr(rows, "shape") else len(rows))


def _contents(column: Any) -> Any:
    """Leave out what joining pilots may change: an index, a layout, or the width of a text."""
    if hasattr(column, "tocoo"):
        entries = column.tocsr().sorted_indices().tocoo()
        return [entries.row.tolist(), entries.col.tolist(), entries.data.tolist()]
    if not hasattr(column, "__array__"):
        return column
    array = np.asarray(column)
    return np.ascontiguousarray(array) if array.dtype.kind in "biuf" else array.tolist()
