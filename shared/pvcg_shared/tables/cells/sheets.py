"""A table as cells under their headings: first its head, and then the rows that are wanted."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import NamedTuple

from pvcg_shared.errors import InputError
from pvcg_shared.schema import LARGEST
from pvcg_shared.tables import remarks
from pvcg_shared.tables.cells.body import Body
from pvcg_shared.tables.cells.files import (
    MAX_COLUMNS,
    NO_STORED_VALUE,
    NOT_CALCULATED,
    OUT_OF_DATE,
    Cell,
    Note,
    Rows,
    TableFile,
    as_text,
)
from pvcg_shared.tables.cells.header_rows import as_headings, find_header, one_line, while_valid
from pvcg_shared.tables.cells.numerals import Mark, readings
from pvcg_shared.tables.remedies import (
    give,
)

_TOP_ROWS = 50
_CELLS_PER_ROW = 50  # on average, in a table of the most rows
_MOST_VALUES = 60  # that are gathered for a message
# As in #N/A, #REF! and #NAME?, and those of other languages that end in no such sign.
_SHEET_ERROR = re.compile(r"#(?:N/[AD]|NV|N/B|[A-ZÀ-Ü_/0¡¿]+[!?])")
_WHOLE_NUMBER = re.compile(r"0?(-?\d+)(?:[.,]0{1,2})?")
_RECALCULATE = (
    "open the workbook, recalculate it (Excel: Ctrl+Alt+F9; LibreOffice: Data > Calculate > "
    "Recalculate Hard) and save it"
)
_FORMULA_FAULTS = {
    NO_STORED_VALUE: f"is a formula with no stored value; {_RECALCULATE}",
    NOT_CALCULATED: "is a formula whose stored value is 0, in a workbook that seems never to have "
    f"been calculated; {_RECALCULATE}. If it then still comes to 0, type 0 in its place",
    OUT_OF_DATE: "is a formula in a workbook that was saved without being calculated, so its value "
    f"may be out of date; set calculation to automatic, then {_RECALCULATE}",
}

Readings = dict[Mark, float]


@dataclass(frozen=True)
class Sheet:
    """A column is known by its `place`, from 0. Every row has a cell for every heading."""

    file: TableFile
    header_row: int
    headings: list[str]
    rows: list[int]  # their numbers in the file
    cells: list[list[Cell]]
    delimiter: str | None
    # For each heading of ours, what the file has in its place.
    made_up: dict[str, str] = field(default_factory=dict)
    footnotes: dict[int, str] = field(default_factory=dict)  # by row

    def label(self, place: int) -> str:
        return self.headings[place] or f"column {place + 1}"

    def column(self, place: int) -> list[Cell]:
        return [row[place] for row in self.cells]

    def keep(self, indices: Sequence[int]) -> "Sheet":
        rows, cells = [self.rows[i] for i in indices], [self.cells[i] for i in indices]
        return replace(self, rows=rows, cells=cells)

    def keep_where(self, flags: Sequence[bool]) -> "Sheet":
        return self.keep([index for index, is_kept in enumerate(flags) if is_kept])

    def with_column(self, place: int, column: Sequence[Cell]) -> "Sheet":
        pairs = zip(self.cells, column, strict=True)
        return replace(self, cells=[[*row[:place], cell, *row[place + 1 :]] for row, cell in pairs])

    def replacing(self, place: int, new: Callable[[str], Cell]) -> "Sheet":
        """Return the sheet with each text in this column replaced by what `new` makes of it."""
        cells = self.column(place)
        made: dict[Cell, Cell] = {text: new(text) for text in set(cells) if isinstance(text, str)}
        changes = {old: cell for old, cell in made.items() if cell != old}
        return self.with_column(place, [changes.get(c, c) for c in cells]) if changes else self

    def has_numbers(self, place: int) -> bool:
        """Whether any cell is a number, or an open range such as 100+."""
        return any(is_figure(as_text(cell).rstrip("+")) for cell in self.column(place))

    def unchecked_text(self, place: int) -> list[str]:
        cells = self.column(place)
        known = {cell: one_line(as_text(cell)) for cell in set(cells)}
        return [known[cell] for cell in cells]

    def text(self, place: int) -> list[str]:
        """Refuses a cell whose value is unknown, such as #N/A."""
        texts = self.unchecked_text(place)
        if faulty := next(filter(_fault, dict.fromkeys(texts)), None):
            raise self.unusable(place, texts.index(faulty))
        return texts

    def unusable(self, place: int, index: int) -> InputError:
        text = as_text(self.cells[index][place])
        wrong = (
            f"{text[:40]!r} is not a usable number; correct it" if text else "is empty; fill it in"
        )
        # In a table that was turned, the row has other prices too.
        otherwise = ", or write 'no bid'" if self.made_up else ", or delete the row"
        problem = _fault(text) or wrong + otherwise
        return self.file.error(self.rows[index], f"{self.label(place)} {problem}")

    def numbers(self, places: Sequence[int]) -> dict[int, list[float | None]]:
        """None for an empty cell. Any cell that shows the decimal mark settles it for all."""
        texts = {place: self._readings(place) for place in places}
        shown = {next(iter(c)) for column in texts.values() for c in column.values() if len(c) == 1}
        columns = {}
        for place, found in texts.items():
            values = {text: self._choose(place, text, each, shown) for text, each in found.items()}
            cells = self.column(place)
            columns[place] = [values[c] if isinstance(c, str) else float(c) for c in cells]
        return columns

    def filled_numbers(self, places: Sequence[int]) -> list[list[float]]:
        columns = self.numbers(places)
        for place, column in columns.items():
            if None in column:
                raise self.unusable(place, column.index(None))
        return [[value or 0.0 for value in column] for column in columns.values()]

    def _readings(self, place: int) -> dict[str, Readings]:
        """What each distinct text may mean. Cells that are numbers already are only checked."""
        texts: dict[str, Readings] = {"": {}}
        for index, cell in enumerate(self.column(place)):
            if not isinstance(cell, str):
                if not abs(cell) <= LARGEST:
                    raise self.unusable(place, index)
            elif cell not in texts:
                texts[cell] = found = self._with_our_mark(readings(cell))
                if not found or max(map(abs, found.values())) > LARGEST:
                    raise self.unusable(place, index)
        return texts

    def _with_our_mark(self, found: Readings) -> Readings:
        if not (mark := self.file.decimal):
            return found
        return {mark: found[mark]} if mark in found else {}

    def _choose(self, place: int, text: str, cell: Readings, shown: set[Mark]) -> float | None:
        if len(cell) < 2 or cell["."] == cell[","]:
            return next(iter(cell.values()), None)
        if len(shown) == 1:
            return cell[next(iter(shown))]
        if not shown and self.delimiter == "," and "." in text:
            return cell["."]
        raise self.file.error(
            self.rows[self.column(place).index(text)],
            f"{self.label(place)} {text!r} could be {cell['.']:g} or {cell[',']:g}; save it "
            "without thousands separators, or name the decimal mark",
            give(decimal="."),
            give(decimal=","),
        )


class Selection(NamedTuple):
    """The rows that passed a filter."""

    sheet: Sheet
    rows_in_all: int


@dataclass(frozen=True)
class Head:
    """A table's header and first rows, by which it is judged before the rest is read."""

    top: Sheet
    above: list[list[Cell]]  # the rows over the header that are not empty, in their order
    _body: Callable[[], Body]
    _said: set[str] = field(default_factory=set)

    def read(self, wanted: Mapping[int, Collection[str]] | None = None) -> Selection:
        """The rows that have, in each of those columns, a value that is `alike` one of those."""
        if not self.top.headings:
            return Selection(self.top, 0)
        keys = {place: set(map(alike, values)) for place, values in (wanted or {}).items()}
        body = self._body()
        rows = body.rows({place: partial(_may_be_among, keys[place]) for place in keys})
        sheet = _with_rows(self.top, ((n, body.fitted(n, cells)) for n, cells in rows))
        if not body.rows_in_all:
            raise InputError(f"{sheet.file.name} has no rows under its header")
        for place in keys:
            sheet.text(place)  # refuses a row that only an unknown value kept
        self._remark(body, sheet.rows)
        return Selection(replace(sheet, footnotes=body.footnotes), body.rows_in_all)

    def values(self, place: int) -> list[str]:
        """A column's first distinct texts, to say what a filter could have asked for."""
        return list(islice(self._body().distinct(place), _MOST_VALUES))

    def _remark(self, body: Body, kept: Sequence[int]) -> None:
        """Makes each remark once, however often the table is read."""
        name = self.top.file.name
        notes = [
            Note(remarks.warning, f"{name}, row {number} was taken for a remark and left out")
            for number in body.remark_rows
        ]
        notes += [Note(say, f"{name}: {text}") for say, text in body.grid.notes(kept)]
        for say, text in notes:
            if text not in self._said:
                self._said.add(text)
                say("%s", text)


def alike(text: str) -> str:
    """What values are compared by, so that True is TRUE and 1 is 1.0 and 01."""
    folded = unicodedata.normalize("NFKC", one_line(text)).casefold()
    return whole[1] if (whole := _WHOLE_NUMBER.fullmatch(folded)) else folded


def is_figure(cell: Cell) -> bool:
    """Whether a cell holds a number, or a formula that stands for one whose value is unknown."""
    return not isinstance(cell, str) or cell in _FORMULA_FAULTS or bool(readings(cell))


def _fault(text: str) -> str | None:
    """Why a cell's value is unknown: it holds an error, or a formula that has no result."""
    if _SHEET_ERROR.fullmatch(text):
        return f"holds the spreadsheet error {text}"
    return _FORMULA_FAULTS.get(text)


def _may_be_among(keys: set[str], cell: Cell) -> bool:
    return alike(text := as_text(cell)) in keys or _fault(text) is not None


def read_sheet(file: TableFile, rank: Callable[[list[str]], int], enough: int) -> Sheet:
    """The whole table. If its header lacks something, only the first rows, for the message."""
    head = read_head(file, rank, enough)
    return head.read().sheet if rank(head.top.headings) >= enough else head.top


def read_head(
    file: TableFile, rank: Callable[[list[str]], int], enough: int, exact: int | None = None
) -> Head:
    """The header is the first row with the highest `rank`, even if it lacks something.

    A row that lacks nothing has a rank of `enough` or more. One of `exact` ends the search.
    """
    header = find_header(file, rank, enough, exact or enough + 1)
    body = partial(Body, file, header.grid, header.row, header.cells)
    bare = Sheet(file, header.row, as_headings(header.cells), [], [], header.grid.delimiter)
    return Head(_with_rows(bare, _first_rows(body())), header.above, body)


def _first_rows(body: Body) -> Rows:
    """Bears with a text's faulty rows, since a filter may drop them when the table is read."""
    width = len(body.header) if body.grid.delimiter else None
    rows = islice(body.rows({}), min(_TOP_ROWS, body.file.max_rows))
    return ((number, cells[:width]) for number, cells in while_valid(body.grid, rows))


def _with_rows(sheet: Sheet, rows: Rows) -> Sheet:
    """The same header over those rows, which are counted as they come, to stop at a limit."""
    file, width = sheet.file, len(sheet.headings)
    numbers: list[int] = []
    kept: list[list[Cell]] = []
    _check_size(file, width, 0)
    for number, cells in rows:
        if len(kept) == file.max_rows:
            raise file.error(number, f"a table may have at most {file.max_rows:,} rows")
        numbers.append(number)
        kept.append(cells)
        if len(cells) > width or width > _CELLS_PER_ROW:
            _check_size(file, width := max(width, len(cells)), len(kept))
    padded = [row if len(row) == width else row + [""] * (width - len(row)) for row in kept]
    headings = sheet.headings + [""] * (width - len(sheet.headings))
    return replace(sheet, headings=headings, rows=numbers, cells=padded)


def _check_size(file: TableFile, width: int, height: int) -> None:
    if width > MAX_COLUMNS or width * height > _CELLS_PER_ROW * file.max_rows:
        limits = f"{MAX_COLUMNS:,} columns and {_CELLS_PER_ROW * file.max_rows:,} cells"
        raise InputError(f"{file.name}: a table may have at most {limits}")
