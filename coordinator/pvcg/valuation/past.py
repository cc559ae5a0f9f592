"""Trainings that were already run, from a table with a row for each."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from pvcg.valuation.learning import Tried
from pvcg.valuation.scores import Score
from pvcg_shared.arrays import stream
from pvcg_shared.errors import InputError
from pvcg_shared.schema import listed, suggestion
from pvcg_shared.tables.cells.files import TableFile, as_text
from pvcg_shared.tables.cells.numerals import readings
from pvcg_shared.tables.cells.sheets import Sheet, read_sheet

_SCORE = re.compile(r"(?:score|worth|value)(?:$|[\W_]+|(?=\d))", re.IGNORECASE)
_FAILED = {"", "nan", "null", "none", "na", "n/a", "#n/a"}


class Past(NamedTuple):
    trials: list[Tried]
    most: dict[str, int]  # of each supplier, in any of them
    unused: list[str]  # headings

    def shuffled(self) -> list[Tried]:
        """The empty purchases first. A table is often sorted, which would bias the predictions."""
        order = stream("past trials").permutation(len(self.trials))
        return sorted((self.trials[k] for k in order), key=lambda each: any(each.counts.values()))


def read_past(file: TableFile, suppliers: Collection[str], scores: Sequence[str]) -> Past:
    """Without `suppliers`, every other column of numbers is one. Without `scores`, those are the
    columns whose heading begins with score, worth or value."""

    def is_score(heading: str) -> bool:
        is_like = bool(_SCORE.match(heading)) and heading not in suppliers
        return heading in scores if scores else is_like

    def rank(headings: list[str]) -> int:
        known = sum(heading in suppliers or is_score(heading) for heading in headings)
        return int(known > 0 and sum(map(bool, headings)) > 1)

    sheet = read_sheet(file, rank, 1)
    headings = [heading for heading in sheet.headings if heading]
    parts = list(scores) or list(filter(is_score, headings))
    if not parts:
        raise InputError(
            f"{file.name} has no column headed score, worth or value; name the one that holds the "
            f"score with --score (score= in Python). Its columns are {listed(headings, 12)}"
        )
    names = list(suppliers) or [each for each in _with_figures(sheet) if each not in parts]
    if not names:
        raise InputError(f"{file.name} needs a column of counts for each supplier")
    counted, scored = _places(sheet, names), _places(sheet, parts)
    for row in sheet.cells:
        for place in scored:
            row[place] = "" if str(row[place]).lower() in _FAILED else row[place]
    numbers = sheet.numbers([*counted, *scored])
    trials = []
    for index in range(len(sheet.rows)):
        counts = [_count(sheet, place, index, numbers[place][index]) for place in counted]
        score = _score({part: numbers[p][index] for part, p in zip(parts, scored, strict=True)})
        trials.append(Tried(dict(zip(names, counts, strict=True)), score, "left no score"))
    most = {name: max(each.counts[name] for each in trials) for name in names}
    return Past(trials, most, [each for each in headings if each not in (*names, *parts)])


def _with_figures(sheet: Sheet) -> list[str]:
    """The headings over any number. The other columns can only be remarks."""
    columns = enumerate(sheet.headings)
    texts = {name: map(as_text, sheet.column(place)) for place, name in columns if name}
    return [name for name, cells in texts.items() if any(map(readings, cells))]


def _places(sheet: Sheet, headings: Sequence[str]) -> list[int]:
    for heading in headings:
        if (found := sheet.headings.count(heading)) != 1:
            hint = "" if found else suggestion(heading, sheet.headings)
            problem = "several columns" if found else "no column"
            raise InputError(f"{sheet.file.name} has {problem} headed {heading!r}{hint}")
    return [sheet.headings.index(heading) for heading in headings]


def _count(sheet: Sheet, place: int, index: int, number: float | None) -> int:
    if number is None or number < 0 or not number.is_integer():
        raise sheet.file.error(
            sheet.rows[index],
            f"{sheet.label(place)} must be a whole count from 0. If that column is no supplier's, "
            "name the suppliers",
        )
    return int(number)


def _score(parts: Mapping[str, float | None]) -> Score | None:
    filled = {name: part for name, part in parts.items() if part is not None}
    if len(filled) < len(parts):
        return None
    return filled if len(filled) > 1 else next(iter(filled.values()))
