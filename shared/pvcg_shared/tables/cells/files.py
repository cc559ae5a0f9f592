"""A table's file, and the ways to see it as rows of cells."""

import csv
import io
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time
from functools import partial
from itertools import chain
from pathlib import Path
from typing import ClassVar, NamedTuple, Self

from pvcg_shared.tables.cells.numerals import Mark
from pvcg_shared.tables.cells.text import Text, read_bytes
from pvcg_shared.tables.remedies import (
    Remedy,
    TableError,
    refusal,
)

MAX_ROWS, MAX_COLUMNS = 1_000_000, 1024
_MAX_LINE = 1 << 24  # characters
_HEADER_IN_MEMORY = -1  # so that its rows count from 0, as they do for the program that holds it
Cell = str | float
Rows = Iterator[tuple[int, list[Cell]]]
# What a workbook's formula is read as, if its result is not known.
NO_STORED_VALUE = "(a formula with no stored value)"
NOT_CALCULATED = "(a formula that was not calculated)"
OUT_OF_DATE = "(a formula that may be out of date)"


class Shown(float):
    """A number whose cell's format says more about it.

    Each format has a subclass of its own, from `shown_as`, so that a cell is as small as a float.
    """

    __slots__ = ()
    sign: ClassVar[str | None] = None  # of a currency
    currency: ClassVar[str | None] = None  # what that sign stands for in the format's locale
    label: ClassVar[str] = ""  # any other text beside the figure, such as "kg" or "/100"
    is_in_thousands: ClassVar[bool] = False  # or millions: it is shown smaller than it is
    is_percent: ClassVar[bool] = False  # so 0.25 is shown as 25%
    is_struck: ClassVar[bool] = False


def shown_as(**format: object) -> type[Shown]:
    return type("Shown", (Shown,), {"__slots__": (), **format})


def formats_of(cells: Iterable[Cell]) -> list[type[Shown]]:
    return [kind for kind in dict.fromkeys(map(type, cells)) if issubclass(kind, Shown)]


class StruckText(str):
    """A text whose cell is struck out."""

    __slots__ = ()
    is_struck = True


def is_struck(cell: object) -> bool:
    return getattr(cell, "is_struck", False)


@dataclass(frozen=True)
class TableFile:
    name: str
    content: bytes
    encoding: str | None = None
    decimal: Mark | None = None
    max_rows: int = MAX_ROWS
    # In place of `content`, for a table that is in memory: its header, and then its rows.
    cells: list[list[Cell]] | None = field(default=None, repr=False)
    sheet: str | None = None  # of a workbook; by default the one that has the columns
    sheet_key: str = "sheet"  # the setting by which its user names a sheet
    is_one_of_several: bool = False  # the sheet is read together with others
    # A workbook's sheets, once it is opened. The copies that `replace` makes share them.
    opened: "list[Grid]" = field(default_factory=list, repr=False, compare=False)

    @classmethod
    def open(
        cls,
        path: Path,
        encoding: str | None = None,
        decimal: Mark | None = None,
        sheet: str | None = None,
    ) -> Self:
        return cls(str(path), read_bytes(path), encoding, decimal, sheet=sheet)

    def row_label(self, row: int) -> str:
        """Return the words by which a user picks out one row."""
        return f"{self.sheet} row {row}" if self.is_one_of_several else f"row {row}"

    def error(self, row: int, problem: str, *remedies: Remedy) -> TableError:
        place = self.name if row == _HEADER_IN_MEMORY else f"{self.name}, row {row}"
        return refusal(f"{place}: {problem}", *remedies, row=row)


class Note(NamedTuple):
    say: Callable[..., None]
    text: str


class Grid(NamedTuple):
    """A workbook's sheet, or a text under one delimiter. Each call of `rows` starts at the top."""

    rows: Callable[[], Rows]
    title: str = ""
    delimiter: str | None = None
    is_hidden: bool = False
    # Finishes a row's cells. It is a step of its own, so that it can be spared for most rows.
    clean: Callable[[list[Cell]], list[Cell]] = lambda cells: cells
    # What must be said of a table with those rows.
    notes: Callable[[Sequence[int]], Iterator[Note]] = lambda _: iter(())


def memory_grid(cells: list[list[Cell]]) -> Grid:
    return Grid(partial(enumerate, cells, _HEADER_IN_MEMORY))


def text_grids(file: TableFile) -> list[Grid]:
    text = Text.of(file.content, file.name, file.encoding)
    return [
        Grid(partial(_delimited, file, text, mark), delimiter=mark, clean=_cleaned)
        for mark in ",;\t|"
    ]


def _delimited(file: TableFile, text: Text, delimiter: str) -> Rows:
    lines = chain.from_iterable(map(_lines, text.pieces()))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells  # type: ignore[misc]
    except csv.Error as error:
        raise file.error(reader.line_num, f"not valid CSV ({error})") from None


def _lines(piece: str) -> Iterator[str]:
    if len(piece) > _MAX_LINE:
        raise csv.Error(f"a line has more than {_MAX_LINE:,} characters")
    return io.StringIO(piece)


def _cleaned(cells: list[Cell]) -> list[Cell]:
    return list(map(to_cell, cells))


def to_cell(value: object) -> Cell:
    if type(value) is str and value.isascii() and '="' not in value:
        return value.strip()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    text = "" if value is None else str(value).replace("\u200b", "").replace("\xa0", " ").strip()
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text
    return unicodedata.normalize("NFC", text)


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"
