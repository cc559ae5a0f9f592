"""The rows of one sheet of an xlsx workbook, with what their bare values would hide."""

import html
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple
from xml.etree.ElementTree import Element

from pvcg_shared.schema import listed
from pvcg_shared.tables import remarks
from pvcg_shared.tables.cells.files import (
    MAX_COLUMNS,
    NO_STORED_VALUE,
    NOT_CALCULATED,
    OUT_OF_DATE,
    Cell,
    Note,
    Rows,
    TableFile,
)
from pvcg_shared.tables.cells.remembered import Remembered
from pvcg_shared.tables.cells.xlsx.packages import Package, readable

# A cell's column, other attributes, formula and value, each as XML spells it.
_Stored = tuple[bytes, bytes, bytes, bytes]
_Row = tuple[int, bool, list[_Stored]]  # its number or else 0, whether it is hidden, and its cells

_ROW = re.compile(rb'\s*<row r="([0-9]+)"((?: [\w:]+="[^"<]*")*)>')
_HIDDEN = re.compile(rb' hidden="(?:1|true)"')
_CELL = re.compile(
    rb'<c r="([A-Z]{1,3})[0-9]+"([ a-z="0-9S]*+)'
    rb"(?:>(<f[^<>]*/>|<f[^<]*</f>|)"
    rb'(?:<v>|<is><t>|<is><t xml:space="preserve">)([^<]*+)(?:</v>|</t></is>)</c>|/>|></c>)'
    rb"|<"
)
_OTHER_TAG = (b"", b"", b"", b"")  # what _CELL finds at anything but a cell in its usual spelling
_RANGE = re.compile(r"([A-Z]{1,3})([0-9]+):([A-Z]{1,3})([0-9]+)")
_ARRAY = b't="array"'
_USES_A_CELL = re.compile(rb'[A-Z]\$?[0-9]|t="shared"')  # unlike =TODAY()
_LAST_ROW = 1 << 20
_LISTED_ROWS = 20


class Trust(Enum):
    """What a workbook says of the values that it stores for its formulas."""

    CALCULATED = auto()
    UNCALCULATED = auto()  # a 0 stands in for each value that its writer did not supply
    OUT_OF_DATE = auto()  # it was changed after it was last calculated
    UNKNOWN = auto()


class _Area(NamedTuple):
    places: range
    first_row: int
    last_row: int


class Worksheet:
    def __init__(
        self,
        file: TableFile,
        package: Package,
        part: str,
        readers: Mapping[bytes, Callable[[bytes], Cell]],
        trust: Trust,
    ) -> None:
        """`readers` has, for a cell's attributes, what reads its value."""
        self._file, self._package, self._part = file, package, part
        self._readers, self._trust = readers, trust
        self._places = Remembered(_place)
        self._hidden: set[int] = set()

    def rows(self) -> Rows:
        """A run of rows that the sheet leaves out comes as one empty row."""
        merged: dict[int, tuple[int, Cell]] = {}  # for a column: down to which row, and what
        arrays: dict[int, int] = {}  # for a column: down to which row one formula fills it
        with readable(self._file):
            last = 0
            for stated, is_hidden, stored in self._stored_rows():
                number = stated or last + 1
                if not last < number <= _LAST_ROW:
                    raise ValueError("a row is out of place")
                if number > last + 1:
                    yield number - 1, []
                cells, last = self._cells(number, stored, arrays), number
                if self._merges:
                    self._fill_merged(number, cells, merged)
                if is_hidden and cells:
                    self._hidden.add(number)
                yield number, cells

    def notes(self, kept: Sequence[int]) -> Iterator[Note]:
        if hidden := [str(number) for number in kept if number in self._hidden]:
            yield Note(remarks.warning, f"hidden rows count too: {listed(hidden, _LISTED_ROWS)}")
        if self._merges:
            yield Note(remarks.info, "a merged cell was read as standing in each of its rows")

    def _stored_rows(self) -> Iterator[_Row]:
        return self._package.records(self._part, "sheetData/row", _usual_row, _any_row)

    def _cells(self, number: int, stored: list[_Stored], arrays: dict[int, int]) -> list[Cell]:
        cells: list[Cell] = []
        readers, places = self._readers, self._places
        for column, attributes, formula, value in stored:
            cell = readers[attributes](value) if value else ""
            place = places[column]
            if formula and _ARRAY in formula and (area := _area(formula.decode())):
                arrays.update(dict.fromkeys(area.places, area.last_row))
            if formula or (arrays and number <= arrays.get(place, 0)):
                cell = self._result(cell, attributes, value)
            if not cell and cell == "":
                continue
            if place >= MAX_COLUMNS:
                raise self._file.error(number, f"a table may have at most {MAX_COLUMNS:,} columns")
            if place == len(cells):
                cells.append(cell)
            else:
                _put(cells, place, cell)
        return cells

    def _result(self, cell: Cell, attributes: bytes, value: bytes) -> Cell:
        """What a formula comes to, unless 0 or nothing stands in for that."""
        if self._trust is Trust.OUT_OF_DATE:
            return NOT_CALCULATED if value and _is_stand_in(attributes, value) else OUT_OF_DATE
        if not value:
            is_empty_text = b'"str"' in attributes and self._trust is not Trust.UNCALCULATED
            return "" if is_empty_text else NO_STORED_VALUE
        return NOT_CALCULATED if _is_stand_in(attributes, value) and self._doubts_zeros else cell

    @cached_property
    def _doubts_zeros(self) -> bool:
        """Where the workbook does not say: if every formula that uses a cell stores 0."""
        if self._trust is not Trust.UNKNOWN:
            return self._trust is Trust.UNCALCULATED
        return not any(
            formula and not _is_stand_in(attributes, value) and _USES_A_CELL.search(formula)
            for _, _, cells in self._stored_rows()
            for _, attributes, formula, value in cells
        )

    @cached_property
    def _merges(self) -> dict[int, list[tuple[int, int]]]:
        """By first row, the column and last row of each cell that is merged downwards."""
        merges = defaultdict(list)
        for element in self._package.elements(self._part, ["mergeCells/mergeCell"], past="row"):
            area = _area(element.attrib["ref"])
            if area and area.places and area.last_row > area.first_row:
                merges[area.first_row].append((area.places[0], area.last_row))
        return merges

    def _fill_merged(
        self, number: int, cells: list[Cell], merged: dict[int, tuple[int, Cell]]
    ) -> None:
        for place, last_row in self._merges.get(number, ()):
            merged[place] = last_row, cells[place] if place < len(cells) else ""
        if not cells:
            return
        for place, (last_row, cell) in list(merged.items()):
            if number > last_row:
                del merged[place]
            elif cell != "":
                _put(cells, place, cell)


def is_set(flag: str | None) -> bool:
    return flag in ("1", "true")


def text_of(element: Element) -> str:
    """With all its runs, but not their phonetic guides."""
    return "".join(part.text or "" for part in [*element.findall("t"), *element.findall("r/t")])


def _usual_row(xml: bytes) -> _Row | None:
    if not (start := _ROW.match(xml)):
        return None
    cells = _CELL.findall(xml, start.end(), len(xml) - len(b"</row>"))
    is_hidden = _HIDDEN.search(start[2]) is not None
    return None if _OTHER_TAG in cells else (int(start[1]), is_hidden, cells)


def _any_row(row: Element) -> _Row:
    cells, column = [], b""
    for cell in row.findall("c"):
        column = cell.get("r", "").rstrip("0123456789").upper().encode() or _after(column)
        attributes = "".join(f' {key}="{cell.get(key)}"' for key in "st" if key in cell.attrib)
        own_text = cell.find("is")
        value = cell.findtext("v", "").strip() if own_text is None else text_of(own_text)
        cells.append((column, attributes.encode(), _formula(cell), html.escape(value).encode()))
    return int(row.get("r", 0)), is_set(row.get("hidden")), cells


def _formula(cell: Element) -> bytes:
    if (formula := cell.find("f")) is None:
        return b""
    kind, area = formula.get("t", ""), formula.get("ref", "")
    return f'<f t="{kind}" ref="{area}">{html.escape(formula.text or "")}</f>'.encode()


def _is_stand_in(attributes: bytes, value: bytes) -> bool:
    is_shared_text, is_truth = b't="s"' in attributes, b't="b"' in attributes
    return value in (b"", b"0", b"0.0") and not is_shared_text and not is_truth


def _place(column: bytes) -> int:
    if not re.fullmatch(rb"[A-Z]{1,3}", column):
        raise ValueError("not a column")
    number = 0
    for letter in column:
        number = number * 26 + letter - ord("A") + 1
    return number - 1


def _after(column: bytes) -> bytes:
    if not column:
        return b"A"
    if column.endswith(b"Z"):
        return _after(column[:-1]) + b"A"
    return column[:-1] + bytes([column[-1] + 1])


def _area(text: str) -> _Area | None:
    """The first range in the text, as far as a table can reach."""
    if not (found := _RANGE.search(text.partition(">")[0])):
        return None
    left, right = _place(found[1].encode()), _place(found[3].encode())
    return _Area(range(left, min(right + 1, MAX_COLUMNS)), int(found[2]), int(found[4]))


def _put(cells: list[Cell], place: int, cell: Cell) -> None:
    cells += [""] * (place + 1 - len(cells))
    cells[place] = cell
