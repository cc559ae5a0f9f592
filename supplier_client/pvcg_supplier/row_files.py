"""Reads the CSV and npz files that a supplier seals. Fields stay text, so no figure is guessed."""

import csv
import io
import logging
import re
import zipfile
import zlib
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from pvcg_shared.errors import InputError
from pvcg_shared.sealing.forms import Table, TableForm
from pvcg_shared.tables.cells.text import MAX_FILE_BYTES, decode, read_bytes
from pvcg_shared.unused import note_unused

log = logging.getLogger("pvcg.sealing")

_DELIMITERS = "\t;,|"  # in a tie the earlier wins, since a comma may be a decimal one
_NUMBER = re.compile(r"\s*[-+]?(\d[\d.,]*|\.\d+)([eE][-+]?\d+)?\s*")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\n')
_LETTERS_COMPARED = 1 << 20


def read_rows(path: Path, header: bool | None, encoding: str | None) -> Any:
    """Give the file's rows as `seal` takes them. `header` says if a CSV file has headings."""
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".parquet"):
        raise InputError(f"{path} is neither CSV nor npz; save it as one, or seal it from Python")
    if path.suffix.lower() not in (".npz", ".npy"):
        return _table(decode(read_bytes(path), str(path), encoding), path, header)
    if header is not None or encoding:
        note_unused("--encoding" if encoding else "--header or --no-header", "it is for CSV")
    return _arrays(path)


def _arrays(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            loaded = np.load(file, allow_pickle=False)
            return loaded if isinstance(loaded, np.ndarray) else dict(loaded)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            f"{path} is damaged, or holds Python objects, which are never loaded; "
            "save arrays of numbers or text with numpy.savez"
        ) from None


def _table(text: str, path: Path, header: bool | None) -> Table:
    csv.field_size_limit(MAX_FILE_BYTES)
    if hint := _EXCEL_HINT.match(text):
        delimiter, text = hint[1], text[hint.end() - 1 :]
    else:
        best = max(_DELIMITERS, key=lambda each: _fit(text, each))
        delimiter = best if _fit(text, best) >= 1 / 2 else ","  # as for a single column
    lines = _lines(text, delimiter, path)
    if not lines:
        raise InputError(f"{path} has no rows")
    first = lines[0]
    if header is None and (number := next(filter(_NUMBER.fullmatch, first), None)):
        raise InputError(
            f"the first line of {path} has the number {number.strip()}; "
            "give --no-header if that line is a row, or --header if it has the headings"
        )
    if header is False:
        return Table(TableForm(header=None, width=len(first)), lines)
    if repeated := [name for name, count in Counter(first).items() if count > 1]:
        problem = f"the heading {repeated[0]!r}" if repeated[0] else "no heading"
        raise InputError(
            f"two columns of {path} have {problem}; its first line must name each column once"
        )
    if not first[0]:
        log.warning("the first column of %s has no heading; if it numbers the rows, drop it", path)
    return Table(TableForm(header=first, width=len(first)), lines[1:])


def _fit(text: str, delimiter: str) -> float:
    """Give the share of the first lines that this delimiter cuts into as many fields, above one."""
    reader = csv.reader(io.StringIO(text[:_LETTERS_COMPARED]), delimiter=delimiter)
    widths = Counter(len(line) for line in reader if line)
    cut_alike = max((count for width, count in widths.items() if width > 1), default=0)
    return cut_alike / max(widths.total(), 1)


def _lines(text: str, delimiter: str, path: Path) -> list[list[str]]:
    """Give the fields of each line that has any. All must have as many as the first."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, strict=True)
    lines: list[list[str]] = []
    try:
        for line in reader:
            if not "".join(line).strip():
                continue
            if lines and len(line) != len(lines[0]):
                raise InputError(
                    f"{path}, line {reader.line_num}: {len(line)} fields, where the first line has "
                    f"{len(lines[0])}; the file must hold one table, with no title or notes"
                )
            lines.append(line)
    except csv.Error as error:
        problem = f"a quotation mark is out of place ({error})"
        raise InputError(f"{path}, line {reader.line_num}: {problem}") from None
    return lines
