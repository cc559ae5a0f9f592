"""Finds a table's header: on which sheet or under which delimiter, and in which row."""

import unicodedata
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

from pvcg_shared.errors import InputError
from pvcg_shared.tables import remarks
from pvcg_shared.tables.cells.files import (
    MAX_COLUMNS,
    Cell,
    Grid,
    Rows,
    TableFile,
    as_text,
    memory_grid,
    text_grids,
)
from pvcg_shared.tables.cells.numerals import readings
from pvcg_shared.tables.cells.xlsx.workbooks import is_workbook, workbook_grids
from pvcg_shared.tables.remedies import (
    Remedy,
    leave_out,
    refusal,
)

_HEADER_WITHIN = 50  # rows
_MAX_HEADING = 200  # characters that are looked at
# Full-width brackets and signs, as East Asian keyboards type them, and their usual forms.
_NARROW = {code: unicodedata.normalize("NFKC", chr(code)) for code in range(0xFF01, 0xFF5F)}
_NARROW |= {ord(wide): narrow for wide, narrow in zip("【】〔〕￥￡\u3000", "[][]¥£ ", strict=True)}


class _Merit(NamedTuple):
    rank: int
    words: int  # among headers that lack something, the one with more words is likelier


class Header(NamedTuple):
    merit: _Merit
    grid: Grid
    row: int
    cells: list[Cell]
    above: list[list[Cell]]


def find_header(
    file: TableFile, rank: Callable[[list[str]], int], enough: int, exact: int
) -> Header:
    """Takes the arguments of `sheets.read_head`. An empty file gives a header without cells."""
    headers = []
    for grid in _grids(file):
        if header := _likeliest_header(grid, rank, enough, exact):
            headers.append(header)
            if grid.delimiter and header.merit.rank >= exact:
                break
    if not headers:
        return Header(_Merit(0, 0), memory_grid([]), 1, [], [])
    best = max(headers, key=lambda header: header.merit)
    if best.merit.rank >= enough and not best.grid.delimiter and len(headers) > 1:
        if len(titles := [each.grid.title for each in headers if each.merit == best.merit]) > 1:
            problem = f"the sheets {', '.join(map(repr, titles))} all hold such a table"
            raise refusal(f"{file.name}: {problem}", *_each_sheet(file, titles))
        remarks.info("%s: only the sheet %r was read", file.name, best.grid.title)
    return best


def _grids(file: TableFile) -> list[Grid]:
    if file.cells is None and is_workbook(file):
        grids = workbook_grids(file)
        if file.sheet is not None:
            return [_named_sheet(file, file.sheet, grids)]
        return [grid for grid in grids if not grid.is_hidden]
    if file.sheet is not None:
        problem = f"is not a workbook, so it has no sheet {file.sheet!r}"
        raise refusal(f"{file.name} {problem}", leave_out(file.sheet_key))
    return text_grids(file) if file.cells is None else [memory_grid(file.cells)]


def visible_sheets(file: TableFile) -> list[str]:
    """Return the titles of a workbook's sheets. Any other file has none."""
    grids = workbook_grids(file) if file.cells is None and is_workbook(file) else []
    return [grid.title for grid in grids if not grid.is_hidden]


def _named_sheet(file: TableFile, name: str, grids: list[Grid]) -> Grid:
    def loosely(title: str) -> str:
        return "".join(unicodedata.normalize("NFKC", title).casefold().split())

    meant = [grid for grid in grids if grid.title == name]
    meant = meant or [grid for grid in grids if loosely(grid.title) == loosely(name)]
    if len(meant) != 1:
        choices = _each_sheet(file, [grid.title for grid in meant or grids])
        raise refusal(f"{file.name} has no sheet {name!r}", *choices)
    return meant[0]


def _each_sheet(file: TableFile, titles: list[str]) -> list[Remedy]:
    return [Remedy({file.sheet_key: title}) for title in titles]


def _likeliest_header(
    grid: Grid, rank: Callable[[list[str]], int], enough: int, exact: int
) -> Header | None:
    best: Header | None = None
    above: list[list[Cell]] = []
    for number, raw in while_valid(grid, islice(grid.rows(), _HEADER_WITHIN)):
        cells = grid.clean(raw)
        if all(cell == "" for cell in cells):
            continue
        merit = _merit(cells, rank, enough)
        if best is None or merit > best.merit:
            best = Header(merit, grid, number, cells, above.copy())
        if merit.rank >= exact:
            break
        above.append(cells)
    return best


def while_valid(grid: Grid, rows: Rows) -> Rows:
    try:
        yield from rows
    except InputError:  # under a wrong delimiter a text need not be valid
        if grid.delimiter is None:
            raise


def _merit(cells: list[Cell], rank: Callable[[list[str]], int], enough: int) -> _Merit:
    words = sum(isinstance(cell, str) and cell != "" and not readings(cell) for cell in cells)
    found = rank(as_headings(cells[:MAX_COLUMNS])) if words else 0
    return _Merit(found, 0 if found >= enough else words)


def as_headings(cells: list[Cell]) -> list[str]:
    return [one_line(as_text(cell)[:_MAX_HEADING]).translate(_NARROW) for cell in cells]


def one_line(text: str) -> str:
    """Return a text that may have been wrapped in its cell, with a space at each break."""
    return (
        text
        if text.isprintable()
        else " ".join(filter(None, map(str.strip, text.replace("\t", "\n").splitlines())))
    )
