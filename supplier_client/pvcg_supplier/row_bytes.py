"""Turns a supplier's arrays, lists and tables into a form, and one string of bytes for each row."""

import logging
import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvcg_shared.errors import InputError
from pvcg_shared.sealing import forms, values

log = logging.getLogger("pvcg.sealing")


# One entry for each row, which `tolist` turns into its bytes. Rows of one length lie side by side
# in a void dtype, which saves the time and memory of a Python object for each.
RowBytes = NDArray[np.void | np.object_]


def row_bytes(rows: list[bytes]) -> RowBytes:
    return np.fromiter(rows, object, len(rows))


def as_bytes(rows: Any) -> tuple[forms.Form, RowBytes]:
    parts = _Parts()
    form = parts.add(rows)
    return form, parts.joined()


class _Parts:
    """Collects the bytes of each part of the rows, while it works out their form."""

    def __init__(self) -> None:
        self._arrays: list[NDArray[np.uint8]] = []
        self._cells: list[list[bytes]] = []

    def joined(self) -> RowBytes:
        counts = sorted({*map(len, self._arrays), *map(len, self._cells)})
        if len(counts) > 1:
            raise InputError(
                f"each array needs as many rows, but one has {counts[0]:,} and one {counts[-1]:,}"
            )
        columns = [[_after_its_length(cell) for cell in cells] for cells in self._cells[:-1]]
        columns += self._cells[-1:]
        if self._arrays:
            block = np.hstack(self._arrays) if self._arrays[1:] else self._arrays[0]
            fixed = np.ascontiguousarray(block).view(f"V{block.shape[1]}")[:, 0]
            if not columns:
                return fixed
            columns.insert(0, fixed.tolist())
        if len(columns) == 1:
            return row_bytes(columns[0])
        return row_bytes(list(map(b"".join, zip(*columns, strict=True))))

    def add(self, rows: Any) -> forms.Form:
        if isinstance(rows, forms.Table):
            self._cells.append([values.encode(line) for line in rows.lines])
            return rows.form
        if isinstance(rows, tuple):
            return self._group("tuple", rows, getattr(rows, "_fields", None))
        if isinstance(rows, Mapping):
            return self._group("dict", list(rows.values()), list(rows))
        if isinstance(rows, list):
            return self._list(rows)
        if hasattr(rows, "iloc"):
            return self._pandas(rows)
        if hasattr(rows, "tocsr") and rows.ndim == 2:
            return self._sparse(rows)
        if hasattr(rows, "__array__"):
            return self._array(rows)
        raise InputError(
            f"cannot seal {type(rows).__name__!r} as rows; "
            "give an array, a DataFrame, a list, or a tuple or dict of such, as in (X, y)"
        )

    def _group(self, kind: Any, parts: Sequence[Any], names: Sequence[Any] | None) -> forms.Form:
        if not parts:
            raise InputError("there are no rows to seal")
        if not all(isinstance(name, str) for name in names or ()):
            raise InputError("the keys of a dict of arrays must be text")
        inner = []
        for place, part in enumerate(parts):
            try:
                inner.append(self.add(part))
            except InputError as error:
                raise InputError(f"part {names[place] if names else place!r}: {error}") from None
        return forms.GroupForm(kind=kind, parts=inner, names=list(names) if names else None)

    def _list(self, rows: list[Any], shape: list[int] | None = None) -> forms.ListForm:
        types = set(map(type, rows))
        if types == {bytes}:
            self._cells.append(rows)
            return forms.ListForm(cells="bytes", shape=shape)
        if types == {str}:
            self._cells.append([row.encode("utf-8", "surrogatepass") for row in rows])
            return forms.ListForm(cells="text", shape=shape)
        self._cells.append([values.encode(row) for row in rows])
        return forms.ListForm(cells="json", shape=shape)

    def _array(self, rows: Any) -> forms.Form:
        if isinstance(rows, np.ma.MaskedArray):
            raise InputError("cannot seal a masked array; seal (rows.data, rows.mask) instead")
        array = np.asarray(rows)
        shape = list(array.shape[1:])
        if not array.ndim:
            raise InputError(f"a single {array.dtype} value has no rows")
        if 0 in shape:
            raise InputError(f"the rows of an array of shape {array.shape} hold nothing")
        if names := array.dtype.names:
            return self._group("records", [array[name] for name in names], names)
        if array.dtype.kind in "OT":
            flat = array.reshape(len(array), math.prod(shape)) if shape else array
            return self._list(flat.tolist(), shape)
        array = np.ascontiguousarray(values.plain_array(array))
        self._arrays.append(array.reshape(len(array), math.prod(shape)).view(np.uint8))
        return forms.ArrayForm(dtype=array.dtype.str, shape=shape)

    def _sparse(self, rows: Any) -> forms.SparseForm:
        matrix = rows.tocsr(copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        columns, entries = matrix.indices.astype("<i8"), values.plain_array(matrix.data)
        spans = [slice(low, high) for low, high in pairwise(matrix.indptr)]
        self._cells.append([columns[span].tobytes() + entries[span].tobytes() for span in spans])
        is_matrix = type(matrix).__name__.endswith("matrix")
        return forms.SparseForm(dtype=entries.dtype.str, width=matrix.shape[1], is_matrix=is_matrix)

    def _pandas(self, rows: Any) -> forms.Form:
        """The index is left out, since it would make equal rows differ."""
        if any(rows.index.names) or rows.index.dtype.kind != "i":
            log.warning("the index is not sealed; to keep it as a column, call reset_index()")
        if rows.ndim == 1:
            return self._series(rows)
        if rows.empty:
            raise InputError("there are no rows to seal")
        return forms.GroupForm(kind="frame", parts=[self._series(c) for _, c in rows.items()])

    def _series(self, series: Any) -> forms.Form:
        dtype, details = series.dtype, dict[str, Any]()
        if zone := getattr(dtype, "tz", None):
            details = {"zone": getattr(zone, "key", None) or getattr(zone, "zone", "UTC")}
            inner = self._array(series.dt.tz_convert(None))
        elif forms.PANDAS_DTYPE.match(str(dtype)):
            details = {"dtype": str(dtype)}
            inner = self._list(series.tolist())
        elif isinstance(dtype, np.dtype):
            inner = self._array(series)
        else:
            raise InputError(f"cannot seal the column {series.name!r} of dtype {dtype}; convert it")
        if str(dtype) == "category":
            details["categories"] = values.encode(dtype.categories.tolist()).decode()
            details["ordered"] = dtype.ordered
        name = values.encode(series.name).decode()
        return forms.SeriesForm.model_validate({"name": name, "values": inner, **details})


def _after_its_length(cell: bytes) -> bytes:
    return len(cell).to_bytes(forms.CELL_LENGTH_BYTES, "little") + cell
