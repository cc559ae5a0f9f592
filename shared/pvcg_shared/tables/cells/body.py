"""The rows under a header. A row that a filter drops is counted, and hardly looked at."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import dropwhile

from pvcg_shared.tables.cells.files import Cell, Grid, Rows, TableFile, as_text
from pvcg_shared.tables.cells.numerals import FOOTNOTE_MARK, readings
from pvcg_shared.tables.cells.remembered import Remembered

Filter = Mapping[int, Callable[[Cell], bool]]  # for a column, whether a cell lets its row stay
_Drops = Remembered[Cell, bool]


@dataclass
class Body:
    """One pass over the rows, which leaves out empty ones, remarks and repeats of the header."""

    file: TableFile
    grid: Grid
    header_row: int
    header: list[Cell]
    rows_in_all: int = 0
    remark_rows: list[int] = field(default_factory=list)
    footnotes: dict[int, str] = field(default_factory=dict)  # by row

    def rows(self, tests: Filter) -> Rows:
        """The rows that pass the tests. A text's row may still be too long: see `fitted`."""
        drops = {place: self._drops(place, test) for place, test in tests.items()}
        rows = self._regular_rows(drops)
        return (row for row in rows if self._may_pass(row[1], tests)) if tests else rows

    def distinct(self, place: int) -> Iterator[str]:
        seen: set[str] = set()
        drops = self._drops(place, lambda cell: as_text(cell) not in seen)
        for _, cells in self._regular_rows({place: drops}):
            if (text := as_text(cells[place]) if place < len(cells) else "") not in seen:
                seen.add(text)
                drops.clear()
                yield text

    def fitted(self, number: int, cells: list[Cell]) -> list[Cell]:
        """Joins a row's surplus cells into its last, as for a title. Refuses if it has figures."""
        if not self._overrun(cells):
            return cells
        if any(readings(str(cell)) for cell in cells):
            advice = f"a value with {self.grid.delimiter!r} in it needs quotes"
            raise self.file.error(number, f"more cells than headings; {advice}")
        last = len(self.header) - 1
        return [*cells[:last], f"{self.grid.delimiter} ".join(map(str, cells[last:]))]

    def _drops(self, place: int, test: Callable[[Cell], bool]) -> _Drops:
        """Whether a column's cell, as the file has it, rules out its row. Its heading does not."""

        def rules_out(raw: Cell) -> bool:
            cleaned = self.grid.clean([raw])
            return cleaned != self.header[place : place + 1] and not test(cleaned[0])

        return Remembered(rules_out)

    def _regular_rows(self, drops: dict[int, _Drops]) -> Rows:
        header, after_gap = _trimmed(self.header), False
        for number, raw, follows_dropped in self._candidates(list(drops.items())):
            cells = _trimmed(self.grid.clean(raw))
            after_gap = after_gap and not follows_dropped
            if not cells:
                after_gap = True
            elif cells == header:
                continue
            elif _is_footnote(cells):
                self.footnotes[number], after_gap = (
                    " ".join(" ".join(map(str, cells)).split()),
                    True,
                )
            elif after_gap and number - 1 in self.footnotes and _is_remark(cells, after_gap):
                self.footnotes[number] = str(cells[-1])  # it runs on
            elif _is_remark(cells, after_gap):
                self.remark_rows.append(number)
            else:
                self.rows_in_all, after_gap = self.rows_in_all + 1, False
                yield number, cells

    def _candidates(
        self, drops: list[tuple[int, _Drops]]
    ) -> Iterator[tuple[int, list[Cell], bool]]:
        """The raw rows, without those that a filter plainly drops, which are only counted.

        Each comes with its number, and with whether the row before it was dropped.
        """
        width, skipped = len(self.header), 0
        for number, raw in dropwhile(lambda row: row[0] <= self.header_row, self.grid.rows()):
            is_dropped, length = False, len(raw)
            if length <= width or not any(raw[width:]):
                for place, verdicts in drops:
                    if is_dropped := place < length and verdicts[raw[place]]:
                        break
            # With fewer than two cells filled, it may be a gap or a remark.
            if is_dropped and ((length > 1 and raw[0] and raw[1]) or length - raw.count("") > 1):
                skipped += 1
                continue
            self.rows_in_all += skipped
            yield number, raw, skipped > 0
            skipped = 0
        self.rows_in_all += skipped

    def _may_pass(self, cells: list[Cell], tests: Filter) -> bool:
        """In a row that is too long, a column's value may have slipped to the right."""
        reach = self._overrun(cells) + 1
        return all(any(map(test, cells[p : p + reach] or [""])) for p, test in tests.items())

    def _overrun(self, cells: list[Cell]) -> int:
        return max(len(cells) - len(self.header), 0) if self.grid.delimiter else 0


def _trimmed(cells: list[Cell]) -> list[Cell]:
    end = len(cells)
    while end and cells[end - 1] == "":
        end -= 1
    return cells if end == len(cells) else cells[:end]


def _is_footnote(cells: list[Cell]) -> bool:
    """A text that begins with a footnote's mark, which may have a cell of its own."""
    if len(cells) - cells.count("") > 2:
        return False
    first, *rest = (as_text(cell) for cell in cells if cell != "")
    mark = FOOTNOTE_MARK.match(first)
    if not mark or (rest and mark[0] != first):
        return False
    return not any(map(readings, rest or [first]))


def _is_remark(cells: list[Cell], after_gap: bool) -> bool:
    """A lone text, after a gap or a comment sign. The row is trimmed, so that cell is last."""
    if len(cells) > 1 and (cells[0] != "" or cells.count("") < len(cells) - 1):
        return False
    text = str(cells[-1])
    return (
        after_gap or text.startswith(("#", "```", "Note:", "NOTE:", "Notes:"))
    ) and not readings(text)
