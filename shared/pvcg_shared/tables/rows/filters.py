"""Picks rows by the values that a user names: `where`, `demand_where` and `negative_where`."""

from collections.abc import Sequence
from typing import NamedTuple

from pvcg_shared.errors import InputError
from pvcg_shared.tables import remarks
from pvcg_shared.tables.cells.files import as_text, to_cell
from pvcg_shared.tables.cells.sheets import Head, Selection, Sheet, alike
from pvcg_shared.tables.columns.layout import column_named
from pvcg_shared.tables.options import FileOptions, Where
from pvcg_shared.tables.phrases import quoted
from pvcg_shared.tables.remedies import (
    give,
    refusal,
)

Wanted = dict[int, list[str]]  # for a column's place, the values that it may have
_VALUES_SHOWN = 10


class InMemory(NamedTuple):
    """A table that is read already, for use in place of a file's `Head`."""

    top: Sheet

    def read(self, values: Wanted) -> Selection:
        return Selection(self.top.keep_where(matching(self.top, values)), len(self.top.rows))

    def values(self, place: int) -> list[str]:
        return list(dict.fromkeys(self.top.text(place)))


Source = Head | InMemory


def wanted(sheet: Sheet, where: Where) -> Wanted:
    return {
        column_named(sheet, heading): [
            as_text(to_cell(value)) for value in (values if isinstance(values, list) else [values])
        ]
        for heading, values in where.items()
    }


def matching(sheet: Sheet, values: Wanted) -> list[bool]:
    """For each row, whether it has one of the values in each of those columns."""
    found = [True] * len(sheet.rows)
    for place, own in values.items():
        keys, cells = set(map(alike, own)), sheet.column(place)
        fits = {cell: alike(as_text(cell)) in keys for cell in set(cells)}
        found = [so_far and fits[cell] for so_far, cell in zip(found, cells, strict=True)]
    return found


def read_rows(head: Source, options: FileOptions) -> Sheet:
    """The rows that `where` keeps, and the demand's if the table holds that too."""
    own, demand = wanted(head.top, options.where), wanted(head.top, options.demand_where)
    either = {place: values + demand.get(place, []) for place, values in own.items()}
    sheet, rows_in_all = head.read(either)
    for values in (own, demand):
        check_known(head, sheet, values)
    if not sheet.rows:
        raise InputError(f"{sheet.file.name}: no row has {_in_words(sheet, own)} at once")
    if own:
        said = sheet.file.name, len(sheet.rows), rows_in_all, _in_words(sheet, either)
        remarks.info("%s: kept the %d of %d rows that have %s", *said)
    return sheet


def check_known(head: Source, sheet: Sheet, values: Wanted) -> None:
    """Refuses a value that no row of the file has, since it is likely to be misspelt."""
    for place, own in values.items():
        if not own:
            raise _unknown(head, place, "")
        for value in _absent(own, sheet.column(place)):
            if not head.read({place: [value]}).sheet.rows:  # another filter may have dropped it
                raise _unknown(head, place, value)


def _unknown(head: Source, place: int, value: str) -> InputError:
    top, shown = head.top, quoted(head.values(place), _VALUES_SHOWN)
    return InputError(f"{top.file.name}: no row has {top.label(place)} {value!r}; it has {shown}")


def check_one_value(offers: Sheet, place: int) -> None:
    """If the offers are just the rows that are not the demand, they must be of one kind."""
    values = {alike(as_text(cell)): as_text(cell) for cell in dict.fromkeys(offers.column(place))}
    if len(values) > 1:
        heading, shown = offers.label(place), quoted(list(values.values()), _VALUES_SHOWN)
        raise refusal(
            f"{offers.file.name}: the rows that are not the demand have {shown} under {heading!r}",
            give(where={heading: "VALUE"}).when("For each value that marks an offer"),
        )


def _absent(values: Sequence[str], cells: Sequence[str | float]) -> list[str]:
    present = {alike(as_text(cell)) for cell in set(cells)}
    return [value for value in values if alike(value) not in present]


def _in_words(sheet: Sheet, values: Wanted) -> str:
    return " and ".join(f"{sheet.label(p)} {' or '.join(own)}" for p, own in values.items())
