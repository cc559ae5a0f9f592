"""A pandas DataFrame as a table, for the reader that files go through. It never imports pandas."""

import sys
from decimal import Decimal
from typing import Any

import numpy as np

from pvcg_shared.errors import InputError
from pvcg_shared.tables.cells.files import Cell, TableFile, to_cell
from pvcg_shared.tables.cells.numerals import Mark

_TABLE_KEYS = ("offers", "file")  # take a table's name
_CURVE_KEYS = ("revenue", "parts", "cost")  # take a curve, of which a table is one kind
_LONGEST_FIGURE = 10**15  # a longer whole number may be a name, so all its digits are kept


def is_frame(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame)


def without_frames(data: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A market's keys with a name in place of each DataFrame, and the frames by those names."""
    frames: dict[str, Any] = {}

    def named(value: Any, key: str, place: str) -> Any:
        if isinstance(value, dict):
            return {k: named(each, k, f"{place}.{k}".lstrip(".")) for k, each in value.items()}
        if isinstance(value, list) and key in ("suppliers", "parts"):
            return [named(each, key, f"{place}[{index}]") for index, each in enumerate(value)]
        if not is_frame(value):
            return value
        if key not in (*_TABLE_KEYS, *_CURVE_KEYS):
            raise InputError(
                f"{place} cannot be a DataFrame; give the suppliers' table as offers, and the "
                "buyer's demand as revenue"
            )
        frames[name := f"{place} (DataFrame)"] = value
        return name if key in _TABLE_KEYS else {"kind": "table", "file": name}

    return named(data, "", ""), frames


def frame_file(name: str, frame: Any, decimal: Mark | None = None) -> TableFile:
    columns = [*_index_columns(frame), *frame.items()]
    header = [_heading(label) for label, _ in columns]
    rows = zip(*(_cells(values) for _, values in columns), strict=True)
    return TableFile(name, b"", decimal=decimal, cells=[header, *map(list, rows)])


def _index_columns(frame: Any) -> list[tuple[object, Any]]:
    """Each level that says something: not the rows' numbers, nor a copy of a column."""
    columns: list[tuple[object, Any]] = []
    for place, name in enumerate(frame.index.names):
        level = frame.index.get_level_values(place)
        is_numbering = name is None and level.dtype.kind in "iu"
        twins = (values for label, values in frame.items() if name in (None, label))
        if not is_numbering and not any(_cells(twin) == _cells(level) for twin in twins):
            columns.append(("index" if name is None else name, level))
    return columns


def _heading(label: object) -> Cell:
    return to_cell(" ".join(map(str, label))) if isinstance(label, tuple) else _cell(label)


def _cells(values: Any) -> list[Cell]:
    pairs = zip(values.array, values.isna(), strict=True)
    return ["" if is_missing else _cell(value) for value, is_missing in pairs]


def _cell(value: object) -> Cell:
    if isinstance(value, np.floating | Decimal):
        return float(str(value))  # so that a float32's 0.1 is 0.1, as in a file
    if isinstance(value, np.integer):
        value = int(value)
    if isinstance(value, int) and abs(value) >= _LONGEST_FIGURE:
        return str(value)
    return to_cell(value)
