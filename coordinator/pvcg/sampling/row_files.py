"""Turns accepted rows into a CSV or an npz file, with every value just as it was sealed."""

import csv
import io
import logging
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from pvcg_shared.errors import InputError

log = logging.getLogger("pvcg.sealing")

_FORMULA = re.compile(r"\s*(=|[-+@].*[(!|])", re.S)
_ARRAY_NAME = re.compile(r"[^/\\\0]+")


def file_content(rows: Any, path: Path) -> bytes:
    """Give the bytes of a file with these rows. Its name must end as suits their form."""
    lines, arrays = _lines(rows), _arrays(rows)
    if lines is not None and path.suffix.lower() == ".csv":
        return _csv(lines, path)
    if arrays is not None and path.suffix.lower() == ".npz":
        return _npz(arrays)
    if lines is None and arrays is None:
        raise InputError("these rows fit neither CSV nor npz; accept them from Python")
    raise InputError(f"these rows need a file that ends in {'.npz' if arrays else '.csv'}")


def _lines(rows: Any) -> list[list[Any]] | None:
    if hasattr(rows, "columns"):
        rows = list(csv.reader(io.StringIO(rows.to_csv(index=False), newline="")))
    if not isinstance(rows, list):
        return None
    if rows and all(isinstance(row, dict) and row.keys() == rows[0].keys() for row in rows):
        rows = [list(rows[0]), *([row[key] for key in rows[0]] for row in rows)]
    is_flat = all(
        isinstance(row, list) and all(isinstance(field, str | int | float) for field in row)
        for row in rows
    )
    return rows if is_flat else None


def _arrays(rows: Any) -> dict[str, Any] | None:
    if isinstance(rows, np.ndarray):
        rows = (rows,)
    if isinstance(rows, tuple):
        names = getattr(rows, "_fields", [f"arr_{place}" for place in range(len(rows))])
        rows = dict(zip(names, rows, strict=True))
    is_plain = isinstance(rows, dict) and all(
        _ARRAY_NAME.fullmatch(name) and isinstance(array, np.ndarray) and not array.dtype.hasobject
        for name, array in rows.items()
    )
    return rows if is_plain else None


def _csv(lines: list[list[Any]], path: Path) -> bytes:
    if any(_FORMULA.match(str(field)) for line in lines for field in line):
        log.warning("a spreadsheet would run some fields of %s as formulas; open it in none", path)
    text = io.StringIO()
    csv.writer(text).writerows(lines)
    return text.getvalue().encode("utf-8", "backslashreplace")


def _npz(arrays: dict[str, Any]) -> bytes:
    """`numpy.savez` would take an array that is called "file" for one of its own arguments."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return content.getvalue()
