"""Reading a large CSV and a large workbook, against pandas.read_csv and python-calamine.

Each reading has a fresh process. Its time is CPU time, with the libraries already imported.
"""

import csv
import json
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import xlsxwriter

from benchmarks import runs

_UNITS, _PERIODS, _TYPES = 285, 288, ("Energy", "Raise", "Lower", "Reserve")
_CSV_BYTES, _WORKBOOK_ROWS, _WORKBOOK_COLUMNS = 124_000_000, 112_000, 12
_HEADINGS = ["Day", "Period", "Type", "Zone", "Bidder", "Size", "Price"]
_HEADINGS += [f"Figure {letter}" for letter in "ABCDEFGHIJKLMNOPQR"]
_FILTER = {"Day": "2026-03-01", "Period": "1", "Type": "Energy"}
_TEXTS = {
    "plain": ("utf-8", "\n", csv.QUOTE_MINIMAL),
    "quoted, CRLF, BOM": ("utf-8-sig", "\r\n", csv.QUOTE_ALL),
    "Windows-1252, CRLF": ("cp1252", "\r\n", csv.QUOTE_MINIMAL),
}
_MEASURE = """
import json, re, sys, time
from pathlib import Path
path, keys = Path(sys.argv[1]), json.loads(sys.argv[2])
{imports}
start = time.process_time()
{reading}
seconds = time.process_time() - start
# Unlike ru_maxrss, this does not start at the peak of the parent process.
peak = re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1]
print(json.dumps([seconds, int(peak) * 1024 / 1e6, found]))
"""
_PANDAS = "import pandas", "found = len(pandas.read_csv(path, **keys))"
_CALAMINE = (
    "from python_calamine import CalamineWorkbook",
    "found = len(CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()) - 1",
)
_OFFERS = (
    """
from pvcg_shared.errors import InputError
from pvcg_shared.tables.options import FileOptions
from pvcg_shared.tables.reader import Reader
options = FileOptions(**keys)
""",
    """
try:
    markets = Reader(options, lambda _: options.open(path)).offers(path.name)
    found = sum(len(offer["cost"]["quantities"]) for each in markets.values() for offer in each)
except InputError as error:
    found = str(error)
""",
)
_CELLS = (
    """
from pvcg_shared.tables.cells.files import TableFile
from pvcg_shared.tables.cells.sheets import read_sheet
""",
    'found = len(read_sheet(TableFile.open(path), lambda row: "Price" in row, 1).rows)',
)


def offers() -> Iterator[list]:
    """An exchange's days: each unit offers one block of each type in each period."""
    draw = random.Random(0)
    figures = [
        [
            draw.choice([0, draw.randrange(100), round(draw.uniform(0, 99), 1)])
            for _ in _HEADINGS[7:]
        ]
        for _ in range(9973)
    ]
    for day in range(1, 29):
        for period in range(1, _PERIODS + 1):
            for kind in _TYPES:
                for unit in range(_UNITS):
                    name = f"Unité {unit}" if unit % 10 == 0 else f"Unit {unit}"
                    block = [draw.randrange(1, 500), round(draw.uniform(0, 300), 2)]
                    labels = [date(2026, 3, day), period, kind, f"Zone {unit % 5}", name]
                    yield [*labels, *block, *draw.choice(figures)]


def write_text(path: Path, encoding: str, line_end: str, quoting: int) -> None:
    with path.open("w", encoding=encoding, newline="") as file:
        writer, written = csv.writer(file, lineterminator=line_end, quoting=quoting), 0
        writer.writerow(_HEADINGS)
        for row in offers():
            if (written := written + writer.writerow(row)) >= _CSV_BYTES:
                return


def write_workbook(path: Path) -> None:
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd"}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, _HEADINGS[:_WORKBOOK_COLUMNS])
        for number, row in zip(range(1, _WORKBOOK_ROWS + 1), offers(), strict=False):
            sheet.write_row(number, 0, row[:_WORKBOOK_COLUMNS])


def measure(reading: tuple[str, str], path: Path, **keys) -> tuple[float, float, int | str]:
    script = _MEASURE.format(imports=reading[0], reading=reading[1])
    command = [sys.executable, "-c", script, path, json.dumps(keys)]
    return tuple(json.loads(subprocess.run(command, check=True, capture_output=True).stdout))


def compare(name: str, path: Path, bare: float, reading, rows: int | None, **keys) -> None:
    """`rows` is how many the reading must find, or None if it must be refused."""
    seconds, peak, found = measure(reading, path, **keys)
    if found != rows and not (rows is None and "Offer" in str(found)):
        raise SystemExit(f"{name}: {found}")
    runs.row([name, f"{seconds:.2f}", f"{bare:.2f}", f"{seconds / bare:.2f}", f"{peak:.0f}"])


def run(folder: Path) -> None:
    absent = {"marginal_cost": "Offer"}
    runs.heading("reading", "CPU s", "pandas or calamine, CPU s", "ratio", "peak MB")
    for number, (name, (encoding, *dialect)) in enumerate(_TEXTS.items()):
        if not (path := folder / f"offers-{number}.csv").exists():
            write_text(path, encoding, *dialect)
        bare, _, rows = measure(_PANDAS, path, encoding=encoding)
        compare(
            f"CSV, {name}: {_UNITS} of {rows:,} rows", path, bare, _OFFERS, _UNITS, where=_FILTER
        )
        compare(f"CSV, {name}: refused for its headings", path, bare, _OFFERS, None, column=absent)
    if not (path := folder / "offers.xlsx").exists():
        write_workbook(path)
    bare, _, rows = measure(_CALAMINE, path)
    compare(f"xlsx: {_UNITS} of {rows:,} rows", path, bare, _OFFERS, _UNITS, where=_FILTER)
    compare("xlsx: all rows, as cells", path, bare, _CELLS, rows)
    unused = [name for name in _HEADINGS[:_WORKBOOK_COLUMNS] if name not in ("Size", "Price")]
    compare("xlsx: all rows, as offers", path, bare, _OFFERS, rows, each_row=True, ignore=unused)
    compare("xlsx: refused for its headings", path, bare, _OFFERS, None, column=absent)


def main() -> None:
    flags = runs.parser(__doc__)
    flags.add_argument("--folder", type=Path, help="keeps the files there, and uses them again")
    if folder := flags.parse_args().folder:
        folder.mkdir(parents=True, exist_ok=True)
        run(folder)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            run(Path(scratch))


if __name__ == "__main__":
    main()
