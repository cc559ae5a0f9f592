"""Finds named columns in a CSV, TSV or xlsx file, however it was saved."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Self

from pvcg_shared.errors import InputError
from pvcg_shared.schema import LARGEST, suggestion
from pvcg_shared.tables.numerals import Mark, readings
from pvcg_shared.tables.text import decode, read_bytes, remarks

MAX_ROWS = 1_000_000
_MAX_UNPACKED = 1 << 28
_HEADER_WITHIN = 50

Cell = str | float
Rows = Iterator[tuple[int, list[Cell]]]
Wanted = Sequence[Sequence[str]]  # for each column, the headings that it may have, best first


@dataclass(frozen=True)
class TableFile:
    name: str
    content: bytes
    encoding: str | None = None
    decimal: Mark | None = None
    max_rows: int = MAX_ROWS

    @classmethod
    def open(cls, path: Path, encoding: str | None = None, decimal: Mark | None = None) -> Self:
        return cls(str(path), read_bytes(path), encoding, decimal)

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.name}, row {row}: {problem}")


@dataclass(frozen=True)
class Sheet:
    file: TableFile
    rows: list[int]
    columns: dict[str, list[Cell]]
    delimiter: str | None

    def text(self, heading: str) -> list[str]:
        return [c if isinstance(c, str) else f"{c:.15g}" for c in self.columns[heading]]

    def numbers(self, *headings: str) -> list[list[float]]:
        """These columns as numbers. Any cell that shows the decimal mark settles it for all."""
        columns = [[self._readings(h, i) for i in range(len(self.rows))] for h in headings]
        shown = {next(iter(cell)) for column in columns for cell in column if len(cell) == 1}
        return [
            [self._choose(heading, index, cell, shown) for index, cell in enumerate(column)]
            for heading, column in zip(headings, columns, strict=True)
        ]

    def _readings(self, heading: str, index: int) -> dict[Mark, float]:
        cell = self.columns[heading][index]
        found = readings(cell) if isinstance(cell, str) else dict.fromkeys(_MARKS, cell)
        if self.file.decimal:
            found = {mark: value for mark, value in found.items() if mark == self.file.decimal}
        if not found or not all(abs(value) <= LARGEST for value in found.values()):
            problem = "is empty" if cell == "" else f"{str(cell)[:40]!r} is not a usable number"
            raise self.file.error(self.rows[index], f"{heading} {problem}")
        return found

    def _choose(self, heading: str, index: int, cell: dict[Mark, float], shown: set[Mark]) -> float:
        if len(set(cell.values())) == 1:
            return next(iter(cell.values()))
        if len(shown) == 1:
            return cell[next(iter(shown))]
        text = str(self.columns[heading][index])
        if not shown and self.delimiter == "," and "." in text:
            return cell["."]
        raise self.file.error(
            self.rows[index],
            f"{heading} {text!r} could be {cell['.']:g} or {cell[',']:g}; name the decimal mark "
            "(--decimal, or decimal in a market file), or save without thousands separators",
        )


_MARKS: tuple[Mark, ...] = (".", ",")


def read_sheet(file: TableFile, wanted: Wanted, others: bool = False) -> Sheet:
    """The rows under the first header with every wanted column. `others` keeps the rest too."""
    nearest: list[str] = []
    found = []
    for title, delimiter, rows in _layouts(file):
        for number, cells in islice(rows, _HEADER_WITHIN):
            headings = [_heading(cell, wanted) for cell in cells]
            if _matches(headings, wanted) == len(wanted):
                places = _places(file, number, cells, wanted, others)
                found.append((title, _collect(file, rows, cells, places, delimiter)))
                break
            nearest = max(nearest, headings, key=lambda row: (_matches(row, wanted), len(row)))
        if found and delimiter:
            break
    if len(found) > 1:
        titles = ", ".join(repr(title) for title, _ in found)
        raise InputError(f"{file.name}: the sheets {titles} all hold such a table; keep one")
    if not found:
        raise _no_header(file, wanted, nearest)
    return found[0][1]


def _heading(cell: Cell, wanted: Wanted) -> str:
    """'Marginal Cost ($/MWh)' and 'marginalCost' are both marginal_cost."""
    letters = re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", str(cell)).casefold()
    for name in (name for names in wanted for name in names):
        if letters.removesuffix("s") == name.replace("_", "") or letters == name:
            return name
    return str(cell)


def _matches(headings: Collection[str], wanted: Wanted) -> int:
    return sum(any(name in headings for name in names) for names in wanted)


def _places(
    file: TableFile, row: int, cells: list[Cell], wanted: Wanted, others: bool
) -> dict[str, int]:
    headings = [_heading(cell, wanted) for cell in cells]
    names = [next(name for name in names if name in headings) for names in wanted]
    names += [name for name in headings if others and name and name not in names]
    for name in names:
        if headings.count(name) > 1:
            raise file.error(row, f"two columns are headed {name!r}")
    return {name: headings.index(name) for name in names}


def _no_header(file: TableFile, wanted: Wanted, nearest: list[str]) -> InputError:
    needed = ", ".join(" or ".join(names) for names in wanted)
    missing = next(names[0] for names in wanted if not _matches(nearest, [names]))
    close = [heading for heading in nearest if suggestion(heading, [missing])]
    hint = f"; is {close[0]!r} meant to be {missing!r}?" if close else ""
    return InputError(f"{file.name}: no column {missing!r}; a header row needs {needed}{hint}")


def _collect(
    file: TableFile, rows: Rows, header: list[Cell], places: dict[str, int], delimiter: str | None
) -> Sheet:
    sheet = Sheet(file, [], {name: [] for name in places}, delimiter)
    after_gap = False
    for number, cells in rows:
        filled = [cell for cell in cells if cell != ""]
        if not filled or cells == header or _is_remark(file, number, filled, after_gap):
            after_gap = after_gap or not filled
            continue
        if delimiter and any(cell != "" for cell in cells[len(header) :]):
            problem = f"more cells than headings; a value with {delimiter!r} in it needs quotes"
            raise file.error(number, problem)
        if len(sheet.rows) == file.max_rows:
            raise file.error(number, f"a table may have at most {file.max_rows:,} rows")
        after_gap = False
        sheet.rows.append(number)
        for name, place in places.items():
            sheet.columns[name].append(cells[place] if place < len(cells) else "")
    if not sheet.rows:
        raise InputError(f"{file.name} has no rows under its header")
    return sheet


def _is_remark(file: TableFile, number: int, filled: list[Cell], after_gap: bool) -> bool:
    first = str(filled[0])
    if len(filled) > 1 or readings(first) or not (after_gap or first.startswith("#")):
        return False
    remarks.warning("%s, row %d was taken for a remark and left out", file.name, number)
    return True


def _layouts(file: TableFile) -> Iterator[tuple[str, str | None, Rows]]:
    """Each way to see the file as rows: a workbook's sheets, or a text under each delimiter."""
    if file.content.startswith(b"PK\x03\x04"):
        for title, rows in _worksheets(file):
            yield title, None, enumerate(rows, 1)
    elif file.content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file.name} is an old or encrypted workbook; save it as xlsx or CSV")
    else:
        text = decode(file.content, file.name, file.encoding)
        for delimiter in ",;\t|":
            yield "", delimiter, _delimited(file, text, delimiter)


def _delimited(file: TableFile, text: str, delimiter: str) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [_cell(cell) for cell in cells]
    except csv.Error as error:
        raise file.error(reader.line_num, f"not valid CSV ({error})") from None


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    text = "" if value is None else str(value).replace("\u200b", "").replace("\xa0", " ").strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _worksheets(file: TableFile) -> list[tuple[str, list[list[Cell]]]]:
    import openpyxl

    def bounded(rows: Iterable[Sequence[object]]) -> list[list[Cell]]:
        limit = file.max_rows + _HEADER_WITHIN
        cells = [[_cell(value) for value in row[:256]] for row in islice(rows, limit + 1)]
        if len(cells) > limit:
            raise InputError(f"{file.name}: a table may have at most {file.max_rows:,} rows")
        return cells

    try:
        with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED:
                raise InputError(f"{file.name} unpacks to more than {_MAX_UNPACKED >> 20} MiB")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(file.content), read_only=True, data_only=True)
            shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            for sheet in shown:
                sheet.reset_dimensions()  # some programs write too small a size
            return [(sheet.title, bounded(sheet.iter_rows(values_only=True))) for sheet in shown]
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(f"{file.name} is not a readable xlsx workbook") from None
