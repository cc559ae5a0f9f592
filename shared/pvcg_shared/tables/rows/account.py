"""Keeps the account of what a reading left out, and of what the user has ruled on that."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from pvcg_shared.schema import listed
from pvcg_shared.tables import remarks
from pvcg_shared.tables.cells.sheets import Sheet, alike
from pvcg_shared.tables.options import FileOptions
from pvcg_shared.tables.remedies import Remedy, give

STRUCK_OUT = "struck-out"  # under `keep` or `skip`, this stands for all such rows
ROWS_SHOWN = 10


@dataclass
class Account:
    """A user picks things out by a label: a bidder's name, "row 5", or "Status=Closed"."""

    options: FileOptions
    cautions: list[str] = field(default_factory=list)  # they become the result's warnings
    footnotes: list[tuple[str, str]] = field(default_factory=list)  # where each is, and its text
    settled: set[int] = field(default_factory=set)  # the further columns that were acted on
    matched: set[str] = field(default_factory=set)  # the labels that were found in the table

    def __post_init__(self) -> None:
        self._rulings = {alike(label): (label, True) for label in self.options.keep}
        self._rulings |= {alike(label): (label, False) for label in self.options.skip}

    def ruling(self, *labels: str) -> bool | None:
        """Return True if the user keeps what has these labels, and False if it is skipped."""
        if not self._rulings:
            return None
        found = [self._rulings[key] for key in map(alike, labels) if key in self._rulings]
        self.matched.update(label for label, _ in found)
        return found[0][1] if found else None

    def copy(self) -> "Account":
        """Return an account for a reading that may fail."""
        return replace(self, cautions=[*self.cautions], settled={*self.settled})


def keep_or_skip(labels: Sequence[str], counts: str, does_not: str) -> list[Remedy]:
    return [give(keep=[*labels]).when(counts), give(skip=[*labels]).when(does_not)]


def rows_named(sheet: Sheet, rows: Sequence[int]) -> str:
    """Return words such as "bids.csv, rows 4, 5"."""
    numbers = [str(row) for row in sorted(set(rows))]  # a turned table repeats its rows
    return f"{sheet.file.name}, row{'s' * (len(numbers) > 1)} {listed(numbers, ROWS_SHOWN)}"


def left_out(sheet: Sheet, rows: Sequence[int], holding: str) -> str:
    hold, were = ("hold", "were") if len(set(rows)) > 1 else ("holds", "was")
    return f"{rows_named(sheet, rows)} {hold} {holding} and {were} left out"


def overruled_by(sheet: Sheet, rows: Sequence[int]) -> Remedy:
    return give(keep=[sheet.file.row_label(row) for row in sorted(set(rows))[:ROWS_SHOWN]])


def remark_on(sheet: Sheet, rows: Sequence[int], holding: str) -> None:
    if rows:
        remarks.warning("%s", left_out(sheet, rows, holding))


def remark_on_totals(sheet: Sheet, rows: Sequence[int]) -> None:
    if rows:
        overrule = overruled_by(sheet, rows)
        remarks.warning("%s. If that is wrong, %s", left_out(sheet, rows, "totals"), overrule)
