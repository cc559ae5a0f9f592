"""Rebuilds arrays, lists and tables from the bytes of rows. Form and bytes are a stranger's."""

import math
from collections import namedtuple
from collections.abc import Callable
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from pvcg_shared.sealing import forms, values

# What bytes that do not fit their form can make NumPy, pandas, SciPy and the JSON reader raise.
MALFORMED = (
    ArithmeticError,
    AttributeError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)
_COLUMN = np.dtype("<i8")
_READERS: dict[str, Callable[[bytes], Any]] = {
    "bytes": bytes,
    "text": lambda cell: cell.decode("utf-8", "surrogatepass"),
    "json": values.decode,
}


def rebuild(form: forms.Form, rows: list[bytes]) -> Any:
    """Give the rows in the form that was sealed, or raise one of `MALFORMED`."""
    return _Reader(form, rows).part(form)


def _innermost(form: forms.Form) -> list[forms.Form]:
    if isinstance(form, forms.GroupForm):
        return [inner for part in form.parts for inner in _innermost(part)]
    return [form.values if isinstance(form, forms.SeriesForm) else form]


def _width(form: forms.ArrayForm) -> int:
    return np.dtype(form.dtype).itemsize * math.prod(form.shape)


def _cells(row: bytes, start: int, count: int) -> list[bytes]:
    cells = []
    for _ in range(count - 1):
        low = start + forms.CELL_LENGTH_BYTES
        start = low + int.from_bytes(row[start:low], "little")
        if start > len(row):
            raise ValueError("a cell runs past its row")
        cells.append(row[low:start])
    if start > len(row) or (start < len(row) and not count):
        raise ValueError("a row has the wrong length")
    return [*cells, row[start:]]


class _Reader:
    """Hands each part of the form its share of the rows, in the order in which they were sealed."""

    def __init__(self, form: forms.Form, rows: list[bytes]) -> None:
        innermost = _innermost(form)
        widths = [_width(part) for part in innermost if isinstance(part, forms.ArrayForm)]
        width, cell_count = sum(widths), len(innermost) - len(widths)
        self._count = len(rows)
        cells = [_cells(row, width, cell_count) for row in rows]
        self._columns = ([row[place] for row in cells] for place in range(cell_count))
        block = np.frombuffer(b"".join(row[:width] for row in rows), np.uint8)
        ends = np.cumsum(widths, dtype=int)
        self._blocks = iter(np.hsplit(block.reshape(len(rows), width), ends))

    def part(self, form: forms.Form) -> Any:
        match form:
            case forms.ArrayForm():
                content = next(self._blocks).tobytes()
                return values.read_array(content, form.dtype, [self._count, *form.shape])
            case forms.ListForm():
                return self._list(form)
            case forms.SparseForm():
                return self._sparse(form)
            case forms.SeriesForm():
                return self._series(form)
            case forms.TableForm():
                return self._table(form)
            case forms.GroupForm():
                return _grouped(form, [self.part(part) for part in form.parts])

    def _list(self, form: forms.ListForm) -> Any:
        rows = list(map(_READERS[form.cells], next(self._columns)))
        if form.shape is None:
            return rows
        if form.shape:
            _check_lists(rows, math.prod(form.shape))
            rows = [value for row in rows for value in row]
        return np.fromiter(rows, object, len(rows)).reshape(self._count, *form.shape)

    def _table(self, form: forms.TableForm) -> list[Any]:
        lines = [values.decode(cell) for cell in next(self._columns)]
        _check_lists(lines, form.width)
        if not all(isinstance(field, str) for line in lines for field in line):
            raise ValueError("a field is not text")
        if form.header is None:
            return lines
        if len(set(form.header)) != form.width:
            raise ValueError("the headings are not distinct")
        return [dict(zip(form.header, line, strict=True)) for line in lines]

    def _sparse(self, form: forms.SparseForm) -> Any:
        from scipy import sparse

        columns, entries = [np.empty(0, _COLUMN)], [np.empty(0, form.dtype)]
        for cell in next(self._columns):
            count = len(cell) // (_COLUMN.itemsize + np.dtype(form.dtype).itemsize)
            columns.append(np.frombuffer(cell, _COLUMN, count))
            entries.append(values.read_array(cell[columns[-1].nbytes :], form.dtype, [count]))
        starts = np.cumsum([len(each) for each in columns])
        stored = (np.concatenate(entries), np.concatenate(columns), starts)
        if ((stored[1] < 0) | (stored[1] >= form.width)).any():
            raise ValueError("an entry lies outside the matrix")
        matrix = sparse.csr_matrix(stored, shape=(self._count, form.width))
        if not (matrix.has_canonical_format and matrix.data.all()):
            raise ValueError("not in its one spelling")
        # By way of the older class, which picks the 32-bit indices that scikit-learn needs.
        return matrix if form.is_matrix else sparse.csr_array(matrix)

    def _series(self, form: forms.SeriesForm) -> Any:
        import pandas

        dtype: Any = form.dtype
        if form.categories is not None:
            dtype = pandas.CategoricalDtype(values.decode(form.categories.encode()), form.ordered)
        series = pandas.Series(self.part(form.values), dtype=dtype)
        series.name = values.decode(form.name.encode())
        if form.zone:
            zone = ZoneInfo(form.zone).key  # pandas alone would also take the path of a file
            return pandas.Series(pandas.DatetimeIndex(series, tz="UTC").tz_convert(zone))
        return series


def _check_lists(rows: list[Any], length: int) -> None:
    if not all(isinstance(row, list) and len(row) == length for row in rows):
        raise ValueError("a row has the wrong number of values")


def _grouped(form: forms.GroupForm, parts: list[Any]) -> Any:
    if form.kind == "frame":
        import pandas

        frame = pandas.concat(parts, axis=1)
        return frame.set_axis(pandas.Index([part.name for part in parts]), axis=1)
    if form.kind == "tuple" and form.names is None:
        return tuple(parts)
    named = dict(zip(form.names or (), parts, strict=True))
    if len(named) != len(parts):
        raise ValueError("the names are not distinct")
    if form.kind == "tuple":
        return namedtuple("Rows", named, rename=True)(*parts)
    if form.kind == "records":
        fields = [(name, part.dtype, part.shape[1:]) for name, part in named.items()]
        records = np.empty(len(parts[0]), fields)
        for name, part in named.items():
            records[name] = part
        return records
    return named
