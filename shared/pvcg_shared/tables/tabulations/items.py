"""Sorts the rows of a tabulation into its items, its totals, and the rest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product

from pvcg_shared.errors import InputError
from pvcg_shared.tables.cells.files import Cell, as_text, is_struck
from pvcg_shared.tables.cells.numerals import Mark, readings
from pvcg_shared.tables.cells.sheets import Sheet, is_figure
from pvcg_shared.tables.columns import terms
from pvcg_shared.tables.columns.labels import CONTRACT_TOTALS, LUMP_SUM, says_total
from pvcg_shared.tables.columns.terms import any_of, words_of
from pvcg_shared.tables.phrases import quoted
from pvcg_shared.tables.remedies import refusal
from pvcg_shared.tables.rows.account import (
    STRUCK_OUT,
    Account,
    keep_or_skip,
    overruled_by,
    remark_on,
    remark_on_totals,
    rows_named,
)
from pvcg_shared.tables.tabulations.bidders import TOTAL, UNIT, Bidder, Tabulation, is_zero, name_in

_DEDUCTION = any_of(rf"{terms.DISCOUNT.words}|deduct\w*|credit|less|trade in")
_ADDITION = any_of(terms.CHARGE.words)
_TAX = any_of(terms.TAX.words)
_CENT = 0.01  # by which each line of a bid may be rounded
_MARKS: tuple[Mark, ...] = (".", ",")


@dataclass
class Items:
    """The rows are known by their indices in `sheet`, in which each lump sum has the quantity 1."""

    sheet: Sheet
    items: list[int] = field(default_factory=list)
    totals: list[int] = field(default_factory=list)
    is_whole: bool = True  # no priced row was skipped, so the totals should hold
    has_additions: bool = False  # such as tax, of which a caution tells
    whole_total: int | None = None  # the row that all the items add up to
    of_orders: dict[int, str] = field(default_factory=dict)  # rows with a capacity or a fixed cost


def sorted_rows(
    sheet: Sheet, table: Tabulation, bidders: Sequence[Bidder], account: Account, has_items: bool
) -> Items:
    return _Sorting(sheet, table, bidders, account, has_items).sorted()


class _Sorting:
    def __init__(
        self,
        sheet: Sheet,
        table: Tabulation,
        bidders: Sequence[Bidder],
        account: Account,
        has_items: bool,
    ) -> None:
        self._has_items = has_items
        self._sheet = replace(sheet, cells=list(sheet.cells))
        self._amount, self._bidders, self._account = table.amount, bidders, account
        self._prices = [place for bidder in bidders for place in bidder.places.values()]
        self._shared = sorted(set(range(len(sheet.headings))) - table.own_places)
        self._found = Items(self._sheet)
        self._unclear: list[int] = []  # rows with prices that are neither items nor totals so far
        self._unchecked: list[int] = []  # rows with figures that are left out on their words

    def sorted(self) -> Items:
        sheet, found, unclear = self._sheet, self._found, self._unclear
        for index, cells in enumerate(sheet.cells):
            ruling = self._ruling(index)
            if ruling is False:
                found.is_whole = False
            elif self._has_items and not ruling and (key := self._term_of_orders(index)):
                found.of_orders[index] = key
            elif ruling or self._is_item(cells):
                self._add_item(index)
            elif not any(map(_is_price, (cells[place] for place in self._prices))):
                self._check_no_new_page(index)
            elif self._is_total(index):
                found.totals.append(index)
            else:
                unclear.append(index)
        if doubtful := [index for index in unclear if self._may_be_item(index)]:
            raise self._on_rows_without_quantity(doubtful)
        self._unchecked += unclear
        self._give_account()
        return found

    def _ruling(self, index: int) -> bool | None:
        cells, label = self._sheet.cells[index], self._sheet.file.row_label(self._sheet.rows[index])
        filled = [cells[place] for place in self._prices if cells[place] != ""]
        is_quantity_struck = self._amount is not None and is_struck(cells[self._amount])
        is_row_struck = is_quantity_struck or (filled and all(map(is_struck, filled)))
        if is_row_struck and self._account.ruling(label, STRUCK_OUT) is False:
            return False
        return self._account.ruling(label)

    def _term_of_orders(self, index: int) -> str | None:
        """In a purchase of several items, a row such as 'Delivery' holds for a whole order."""
        cells = self._sheet.cells[index]
        for label in (
            self._labels(cells) if self._amount is None or cells[self._amount] == "" else ()
        ):
            if terms.SHARED_CAPACITY.fullmatch(words_of(label)):
                return "capacity"
            if terms.CHARGE.is_all_of(label) or words_of(label) == "fixed cost":
                return "fixed_cost"
        return None

    def _labels(self, cells: Sequence[Cell]) -> list[str]:
        return [text for place in self._shared if isinstance(text := cells[place], str) and text]

    def _is_item(self, cells: Sequence[Cell]) -> bool:
        labels = self._labels(cells)
        if self._amount is None:
            return not any(map(says_total, labels))
        if any(map(CONTRACT_TOTALS.fullmatch, labels)) or says_total(cells[self._amount]):
            return False
        return cells[self._amount] != "" or any(map(LUMP_SUM.fullmatch, labels))

    def _add_item(self, index: int) -> None:
        self._found.items.append(index)
        cells, amount = self._sheet.cells[index], self._amount
        if amount is None or not (
            cells[amount] == "" or LUMP_SUM.fullmatch(as_text(cells[amount]))
        ):
            return
        is_deduction = cells[amount] == "" and _DEDUCTION.search(self._words(index))
        cells = self._sheet.cells[index] = [*cells[:amount], 1.0, *cells[amount + 1 :]]
        for place in self._prices if is_deduction else ():
            cells[place] = _negative(cells[place])

    def _is_total(self, index: int) -> bool:
        """Whether a row that has prices and no quantity is a total, by its sums or by its words."""
        found, labels = self._found, self._labels(self._sheet.cells[index])
        since = [item for item in found.items if item > max(found.totals, default=-1)]
        is_labelled = any(map(says_total, labels))
        for items in (found.items, since):
            fits = self._fits(index, items)
            if any(fits) and (is_labelled or (all(fits) and (len(items) > 1 or not labels))):
                found.whole_total = index if items == found.items else found.whole_total
                return True
        if is_labelled and self._counts_unclear_rows(index):
            return True
        if is_labelled and self._amount is None and not _is_closing(labels):
            return False  # nothing but its words tells 'Total station' from a total
        self._unchecked += [index] * is_labelled
        return is_labelled

    def _counts_unclear_rows(self, index: int) -> bool:
        """Take the rows without a quantity for items, if every bidder's total has them in it."""
        rows = [row for row in self._unclear if not _TAX.search(self._words(row))]
        if not (rows and (fits := self._fits(index, self._found.items + rows)) and all(fits)):
            return False
        for row in rows:
            self._unclear.remove(row)
            self._add_item(row)
        self._found.items.sort()
        self._found.whole_total = index
        return True

    def _words(self, index: int) -> str:
        return words_of(" ".join(self._labels(self._sheet.cells[index])))

    def _fits(self, index: int, items: Sequence[int]) -> list[bool]:
        """For each bidder that has a figure in this row, whether those items come to it."""
        cells, fits = self._sheet.cells[index], []
        for bidder in self._bidders:
            stated = [own for p in bidder.places.values() if (own := readings(as_text(cells[p])))]
            if stated and items:
                sums = [sum(self._line(item, bidder, mark) for item in items) for mark in _MARKS]
                pairs = product(sums, stated[-1].values())
                fits.append(any(math.isclose(*pair, abs_tol=_CENT * len(items)) for pair in pairs))
        return fits

    def _line(self, index: int, bidder: Bidder, mark: Mark) -> float:
        def value(place: int | None, otherwise: float) -> float:
            cell = "" if place is None else self._sheet.cells[index][place]
            return readings(cell).get(mark, otherwise) if isinstance(cell, str) else cell

        by_unit = value(bidder.places.get(UNIT), 0) * value(self._amount, 1)
        return value(bidder.places.get(TOTAL), by_unit)

    def _may_be_item(self, index: int) -> bool:
        """Tax is no item. Nor is what stands unnamed over the items, or under the last total."""
        found, words = self._found, self._words(index)
        if _TAX.search(words):
            return False
        if _ADDITION.search(words) or _DEDUCTION.search(words):
            return True
        is_over = index < min(found.items, default=0) and not words
        is_under = found.totals and index > found.totals[-1] > max(found.items, default=0)
        return not (is_over or is_under)

    def _on_rows_without_quantity(self, indices: Sequence[int]) -> InputError:
        sheet = self._sheet
        rows = [sheet.rows[index] for index in indices]
        labels = [sheet.file.row_label(row) for row in rows]
        cause = "may be a total" if self._amount is None else "has prices, but no quantity"
        return refusal(
            f"{rows_named(sheet, rows)}: {self._named(indices)} {cause}",
            *keep_or_skip(
                labels, "If it is part of each bid, as a lump sum", "If it is no part of the bids"
            ),
        )

    def _named(self, indices: Sequence[int]) -> str:
        labels = [
            max(self._labels(self._sheet.cells[index]), key=len, default="") for index in indices
        ]
        return quoted(list(filter(None, labels)), 5) or "the row"

    def _check_no_new_page(self, index: int) -> None:
        """Refuse if further bidders' names stand here, with the same items again under them."""
        sheet, items = self._sheet, self._found.items
        names = {name_in(sheet.cells[index], bidder.span) for bidder in self._bidders} - {""}
        if not items or names <= {bidder.name for bidder in self._bidders}:
            return
        first = [sheet.cells[items[0]][place] for place in self._shared]
        if any(
            [cells[p] for p in self._shared] == first
            for cells in sheet.cells[index + 1 : index + 5]
        ):
            problem = (
                f"the bidders go on here, with {quoted(sorted(names), 3)}; put their columns "
                "beside the others', or on a sheet of their own"
            )
            raise sheet.file.error(sheet.rows[index], problem)

    def _give_account(self) -> None:
        sheet, found = self._sheet, self._found
        if found.whole_total is not None and found.whole_total < max(found.items):
            found.whole_total = None
        checked = [index for index in found.totals if index not in self._unchecked]
        rest = set(range(len(sheet.rows))).difference(
            found.items, found.totals, found.of_orders, self._unchecked
        )
        remark_on(sheet, [sheet.rows[index] for index in rest], "no item")
        remark_on_totals(sheet, [sheet.rows[index] for index in checked])
        if rows := [sheet.rows[index] for index in self._unchecked]:
            found.has_additions = True
            self._account.cautions.append(
                f"{rows_named(sheet, rows)}: {self._named(sorted(self._unchecked))} is no item, "
                "and no sum of the items. What is added after them, such as tax, was left out. "
                f"To count a row as a lump sum, {overruled_by(sheet, rows[-1:])}"
            )


def _is_price(cell: Cell) -> bool:
    return is_figure(as_text(cell).rstrip("% ")) and not is_zero(cell)


def _is_closing(labels: Sequence[str]) -> bool:
    return any(CONTRACT_TOTALS.fullmatch(text) or _TAX.search(words_of(text)) for text in labels)


def _negative(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return -abs(cell)
    return f"-{cell}" if min(readings(cell).values(), default=0) > 0 else cell
