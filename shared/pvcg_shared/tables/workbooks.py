"""The sheets of an xlsx workbook, with what their bare values would hide."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element, iterparse

from pvcg_shared.errors import InputError
from pvcg_shared.schema import listed
from pvcg_shared.tables.files import MAX_COLUMNS, Cell, Grid, Rows, TableFile, to_cell
from pvcg_shared.tables.numerals import CURRENCY
from pvcg_shared.tables.text import remarks

NO_STORED_VALUE = "(a formula with no stored value)"
_MAX_UNPACKED = 1 << 28
_LOCALE = re.compile(r"\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]")  # [$€-407] shows €, and [$-409] nothing


class Money(float):
    """A number that its cell shows with a currency."""

    sign: str


def workbook_grids(file: TableFile) -> list[Grid]:
    import openpyxl

    with _readable(file):
        with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED:
                raise InputError(f"{file.name} unpacks to more than {_MAX_UNPACKED >> 20} MiB")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(file.content), read_only=True, data_only=True)
        shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        for sheet in shown:
            sheet.reset_dimensions()  # some programs write too small a size
    return [
        Grid(sheet.title, None, partial(_values, file, sheet), partial(_rows, file, sheet))
        for sheet in shown
    ]


@contextmanager
def _readable(file: TableFile) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(f"{file.name} is not a readable xlsx workbook") from None


def _values(file: TableFile, sheet: Any) -> Rows:
    with _readable(file):
        for number, row in enumerate(sheet.iter_rows(), 1):
            if any(cell.value is not None for cell in row[MAX_COLUMNS:]):
                raise file.error(number, f"a table may have at most {MAX_COLUMNS:,} columns")
            yield number, [_cell(cell) for cell in row[:MAX_COLUMNS]]


def _cell(cell: Any) -> Cell:
    value = to_cell(cell.value)
    if isinstance(value, float) and cell.number_format != "General":
        shown = _LOCALE.sub(lambda found: found[1] or "", cell.number_format)
        if sign := CURRENCY.search(shown.replace("\\", "")):
            money = Money(value)
            money.sign = sign[0]
            return money
    return value


def _rows(file: TableFile, sheet: Any) -> Rows:
    with _readable(file):
        marks = _Marks(sheet)
    hidden: list[str] = []
    carried: dict[int, tuple[int, Cell]] = {}  # for a column: to which row, and what
    for number, cells in _values(file, sheet):
        for place in marks.unstored.get(number, ()):
            _put(cells, place, NO_STORED_VALUE)
        for place, last in marks.merged.get(number, ()):
            carried[place] = last, cells[place] if place < len(cells) else ""
        if any(cell != "" for cell in cells):
            for place, (last, cell) in carried.items():
                if number <= last:
                    _put(cells, place, cell)
            hidden += [str(number)] * (number in marks.hidden)
        yield number, cells
    if hidden:
        remarks.warning("%s: hidden rows count too: %s", file.name, listed(hidden, 20))
    if marks.merged:
        remarks.info("%s: a merged cell was read as standing in each of its rows", file.name)


def _put(cells: list[Cell], place: int, cell: Cell) -> None:
    if place < MAX_COLUMNS:
        cells += [""] * (place + 1 - len(cells))
        cells[place] = cell


class _Marks:
    """What openpyxl's streaming reader skips, by row. Its other reader holds every cell."""

    def __init__(self, sheet: Any) -> None:
        from openpyxl.utils import range_boundaries

        self.hidden: set[int] = set()
        self.unstored: dict[int, list[int]] = defaultdict(list)
        self.merged: dict[int, list[tuple[int, int]]] = defaultdict(list)
        number = 0
        with sheet._get_source() as source:
            for _, element in iterparse(source):
                if element.tag.endswith("}row"):
                    number = int(element.get("r", number + 1))
                    self._note_row(number, element)
                    element.clear()
                elif element.tag.endswith("}mergeCell"):
                    column, first, _, last = range_boundaries(element.attrib["ref"])
                    if column and first and last and last > first:
                        self.merged[first].append((column - 1, last))

    def _note_row(self, number: int, row: Element) -> None:
        from openpyxl.utils import coordinate_to_tuple

        if row.get("hidden") in ("1", "true"):
            self.hidden.add(number)
        for place, cell in enumerate(row):
            # A formula whose stored value is the empty text has the type "str".
            if (
                cell.find("{*}f") is not None
                and not cell.findtext("{*}v")
                and cell.get("t") != "str"
            ):
                column = (
                    coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else place + 1
                )
                self.unstored[number].append(column - 1)
