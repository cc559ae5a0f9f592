"""Offer and demand tables: rows of blocks, each with one marginal cost or value."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from pvcg_shared.errors import InputError
from pvcg_shared.schema import Name
from pvcg_shared.tables.sheets import Sheet, TableFile, read_sheet
from pvcg_shared.tables.text import remarks

ROUNDING = 1e-6  # a dip below this share of the price is rounding, and is levelled
_AMOUNT = ("quantity", "size")
_ENVELOPE = (
    "to level it, ask for the convex envelope (--convex-envelope, or convex_envelope = true)"
)
_NAME: TypeAdapter[str] = TypeAdapter(Name)


class Blocks(NamedTuple):
    ends: list[float]
    marginals: list[float]


class _Row(NamedTuple):
    amount: float
    marginal: float
    number: int


def read_offers(file: TableFile, envelope: bool = False) -> dict[str, Blocks]:
    sheet = read_sheet(file, [("supplier",), _AMOUNT, ("marginal_cost",)])
    _drop_total(sheet)
    grouped: dict[str, list[_Row]] = defaultdict(list)
    for name, row in zip(sheet.text("supplier"), _rows(sheet, "marginal_cost"), strict=True):
        grouped[name].append(row)
    spellings: dict[str, str] = {}
    for name, rows in grouped.items():
        plain = " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())
        if (first := spellings.setdefault(plain, name)) != name:
            doubt = "%s, row %d: %r and %r count as two suppliers; if they are one, fix the name"
            remarks.warning(doubt, file.name, rows[0].number, first, name)
        try:
            _NAME.validate_python(name)
        except ValidationError:
            problem = "supplier must be one line of 1 to 128 characters"
            raise file.error(rows[0].number, problem) from None
    return {
        name: _blocks(sheet, rows, f"supplier {name!r}: ", True, envelope)
        for name, rows in grouped.items()
    }


def read_costs(file: TableFile, envelope: bool = False) -> Blocks:
    """One supplier's own table, which needs no supplier column."""
    sheet = read_sheet(file, [_AMOUNT, ("marginal_cost",)])
    return _blocks(sheet, _rows(sheet, "marginal_cost"), "", True, envelope)


def read_demand(file: TableFile, envelope: bool = False) -> Blocks:
    sheet = read_sheet(file, [_AMOUNT, ("marginal_value",)])
    rows = _rows(sheet, "marginal_value")
    for row in rows:
        if row.marginal < 0:
            raise file.error(row.number, "marginal_value is negative; revenue must not fall")
    return _blocks(sheet, rows, "", False, envelope)


def _drop_total(sheet: Sheet) -> None:
    if sheet.text("supplier")[-1].casefold().rstrip(":") not in ("total", "totals", "grand total"):
        return
    if sheet.text("supplier").count(sheet.text("supplier")[-1]) > 1 or len(sheet.rows) == 1:
        return
    if sheet.columns["marginal_cost"][-1] != "":
        problem = "this looks like a row of totals; remove it, or rename the supplier"
        raise sheet.file.error(sheet.rows[-1], problem)
    remarks.warning("%s, row %d holds totals and was left out", sheet.file.name, sheet.rows.pop())
    for column in sheet.columns.values():
        column.pop()


def _rows(sheet: Sheet, marginal: str) -> list[_Row]:
    amount = "size" if "size" in sheet.columns else "quantity"
    rows = [_Row(*row) for row in zip(*sheet.numbers(amount, marginal), sheet.rows, strict=True)]
    for row in rows:
        if row.amount < 0:
            raise sheet.file.error(row.number, f"{amount} is negative")
    return rows


def _blocks(sheet: Sheet, rows: list[_Row], whose: str, rising: bool, envelope: bool) -> Blocks:
    if "size" in sheet.columns:
        rows = [row for row in rows if row.amount > 0] or rows[:1]
        ends = list(accumulate(row.amount for row in rows))
        hint = "; blocks given by size count in the order of their rows"
    else:
        in_order = all((b.marginal >= a.marginal) == rising for a, b in pairwise(rows))
        like_sizes = in_order and any(b.amount <= a.amount for a, b in pairwise(rows))
        hint = "; quantity is where a block ends, but these look like block sizes: if so, head the"
        hint = f"{hint} column 'size'" if like_sizes else ""
        rows = sorted(rows, key=lambda row: row.amount)
        ends = [row.amount for row in rows]
        if like_sizes and envelope:
            remarks.warning("%s, row %d%s", sheet.file.name, rows[0].number, hint)
        if len(set(ends)) < len(ends) and not hint:
            hint = "; if these are block sizes, head the column 'size'"

    def refuse(index: int, problem: str) -> InputError:
        return sheet.file.error(rows[index].number, whose + problem + hint)

    return Blocks(ends, monotone(ends, [row.marginal for row in rows], rising, envelope, refuse))


def monotone(
    ends: Sequence[float],
    marginals: Sequence[float],
    rising: bool,
    envelope: bool,
    refuse: Callable[[int, str], Exception],
) -> list[float]:
    """Marginals that never turn back. `refuse` makes the error for a block by its index."""
    sign = 1 if rising else -1
    values = [sign * value for value in marginals]
    peak = values[0]
    for index in range(1, len(values)):
        if ends[index] <= ends[index - 1]:
            raise refuse(index, "each block must end at a larger quantity than the one before")
        if values[index] < peak - ROUNDING * abs(peak) and not envelope:
            turn = "marginal cost falls" if rising else "marginal value rises"
            shape = "the cost is not convex" if rising else "the revenue is not concave"
            raise refuse(index, f"{turn} here, so {shape}; {_ENVELOPE}")
        peak = max(peak, values[index])
    sizes = [end - start for start, end in pairwise([0.0, *ends])]
    return [sign * value for value in _pool(values, sizes)]


def _pool(values: list[float], sizes: list[float]) -> list[float]:
    """Pool adjacent violators, which gives the slopes of the lower convex envelope."""
    pools: list[tuple[float, float, int]] = []
    for value, size in zip(values, sizes, strict=True):
        count = 1
        while pools and pools[-1][0] > value:
            before, weight, members = pools.pop()
            value = (before * weight + value * size) / (weight + size)
            size, count = size + weight, count + members
        pools.append((value, size, count))
    return [value for value, _, count in pools for _ in range(count)]


def check_columns(quantities: Sequence[float] | None, values: Sequence[float] | None) -> None:
    if not quantities or not values or len(quantities) != len(values):
        raise ValueError("give quantities and as many marginal figures, at least one of each")


def refuse_entry(index: int, problem: str) -> ValueError:
    return ValueError(f"entry {index + 1}: {problem}")


def check_points(quantities: Sequence[float], values: Sequence[float], rising: bool) -> None:
    """The corners of a piecewise-linear marginal curve."""
    check_columns(quantities, values)
    if quantities[0] != 0 or list(quantities) != sorted(quantities):
        raise ValueError("quantities must start at 0 and never fall")
    if list(values) != sorted(values, reverse=not rising):
        costs, revenue = "marginal_costs must never fall", "marginal_values must never rise"
        raise ValueError(costs if rising else f"{revenue}, or the revenue is not concave")
