"""A result in words and rounded figures, the same in a terminal and in a notebook."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from pvcg.charts.digits import Format, column_format, figure, interval

if TYPE_CHECKING:
    from pvcg.auction.result import Result


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def _with_unit(heading: str, unit: str | None) -> str:
    return f"{heading} ({unit})" if unit else heading


def columns(
    result: "Result",
    money: Format,
    exact: "Result | None" = None,
    owed: Mapping[str, str] | None = None,
) -> dict[str, list[str]]:
    """The awards' table, by heading. `exact` is a clearing to compare with."""
    rows = result.suppliers
    amount = column_format([row.quantity for row in rows])
    table = {"supplier": [row.name for row in rows]}
    if not result.items:  # unlike items do not add up; `item_columns` shows them
        table[_with_unit("quantity", result.unit)] = [amount(row.quantity) for row in rows]
    if exact:
        table["exact"] = [amount(row.quantity) for row in exact.suppliers]
    table[_with_unit("payment", result.currency)] = [money(row.payment) for row in rows]
    if owed:
        table["owed"] = [money(float(owed[row.name])) for row in rows]
    intervals = [interval(row.payment_interval, money) for row in rows]
    if any(intervals):
        table["95% interval"] = intervals
    if exact:  # the space tells this column from the exact quantities
        table["exact "] = [money(row.payment) for row in exact.suppliers]
    if result.total_fees:
        table["fee"] = [money(row.fee) for row in rows]
    if result.trials:
        table["units in trials"] = [figure(row.trial_units) for row in rows]
    if not owed:  # a short delivery's cost is not the award's
        table["utility"] = [money(row.utility) for row in rows]
    return table


def item_columns(result: "Result") -> dict[str, list[str]]:
    """Return the table of who sells what, by heading: items down, and winners across."""
    items, winners = result.items or [], [row for row in result.suppliers if row.items]
    amounts = {"wanted": [i.wanted for i in items], "bought": [i.quantity for i in items]}
    table = {"item": [_with_unit(item.name, item.unit) for item in items]}
    table |= {heading: [f"{q:,.12g}" for q in column] for heading, column in amounts.items()}
    for row in winners:  # the space keeps a supplier's name apart from the other headings
        sold = [(row.items or {}).get(item.name) for item in items]
        table[f"{row.name} "] = [f"{q:,.12g}" if q else "" for q in sold]
    return table


def remarks(result: "Result", money: Format) -> Iterator[str]:
    """The lines under the table. The method is named only if it asked anything."""
    from pvcg.auction.result import asked_anything  # here, so that lists print without NumPy

    currency = f" {result.currency}" if result.currency else ""
    run = ""
    if asked_anything(result):
        run = f"{result.method}, {counted(result.epochs, 'epoch')}, seed {result.seed}: "
    totals = f"revenue {money(result.revenue)}, surplus {money(result.surplus)}"
    yield f"{run}{totals}, total payment {money(result.total_payment)}{currency}"
    if result.revenue_interval:
        low, high = map(money, result.revenue_interval)
        yield f"By the valuation, the real revenue is from {low} to {high}, 95 times in 100."
    if result.total_payment_interval:
        low, high = map(money, result.total_payment_interval)
        yield f"If the valuation were exact, you would pay from {low} to {high}, 95 times in 100."
    if result.interval_advice:
        yield result.interval_advice
    if result.total_fees:
        yield f"Fees of {money(result.total_fees)}{currency} come on top of the total payment."
    if result.price is not None:
        yield f"The last unit is worth {figure(result.price)}{currency}."
    if result.marginal_offer is not None:
        yield f"The dearest unit bought was offered at {figure(result.marginal_offer)}{currency}."
    if result.trials:
        yield f"The revenue was learnt from {result.trials:,} trials."
    if result.optimality_gap:
        gap = f"{figure(result.optimality_gap)}{currency}"
        yield f"The search stopped short of a proof. A better purchase could gain {gap} at most."
    for row in result.suppliers:
        if row.reason:
            yield f"{row.name} was {row.status}: {row.reason}"
        if row.package is not None:
            yield f"{row.name} sells its package {row.package + 1}."
        if row.shut_out_by:
            yield f"{row.name} would have won without {' or without '.join(row.shut_out_by)}."


def amounts(result: "Result") -> list[float]:
    """What sets the digits of its money."""
    return [amount for row in result.suppliers for amount in (row.payment, row.fee)]
