"""Tables and results. Users' text is always passed as `Text`, so it is never read as markup."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pvcg.charts.digits import column_format, figure, interval, money_format
from pvcg.library import summary
from pvcg_shared.schema import listed

if TYPE_CHECKING:
    from pvcg.auction.result import DemandDesign, Result
    from pvcg.auction.terms import Settings
    from pvcg.lab.audit import Audit, Gain
    from pvcg.notices import ResultWarning
    from pvcg.service.replies import AuctionProgress

_MOST_PROFILES = 32


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """The first `left` columns are text, and the others figures."""
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(headings):
        grid.add_column(Text(heading), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        grid.add_row(*(Text("" if cell is None else str(cell)) for cell in row))
    console = Console()
    (console if console.is_terminal else Console(width=200)).print(grid)


def text_table(fields: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """These fields of each row, under their own names."""
    table(fields, [[row[field] for field in fields] for row in rows], left=len(fields))


def show_awaited(auction: "AuctionProgress") -> None:
    present = listed(auction.present_suppliers) or "nobody yet"
    print(f"Present: {present}. Awaited: {listed(auction.awaiting_suppliers)}.", file=sys.stderr)


def show_result(
    result: "Result",
    terms: "Settings",
    exact: "Result | None" = None,
    owed: Mapping[str, str] | None = None,
) -> None:
    # The first release's results do not name their currency and unit.
    result = result.model_copy(update={"currency": terms.currency, "unit": terms.unit})
    money = money_format(summary.amounts(result), terms.currency_decimals)
    if result.items:
        items = summary.item_columns(result)
        table(list(items), zip(*items.values(), strict=True))
    columns = summary.columns(result, money, exact, owed)
    table(list(columns), zip(*columns.values(), strict=True))
    print(*summary.remarks(result, money), sep="\n")
    if result.demand:
        charges = [
            (c.name, c.type, money(c.valuation), money(c.charge)) for c in result.demand.consumers
        ]
        table(["consumer", "type", "valuation", "charge"], charges)
    show_warnings(result.warnings)


def show_warnings(warnings: "Sequence[ResultWarning]") -> None:
    for warning in warnings:
        print(f"warning ({warning.code}): {warning.message}")


def show_design(design: "DemandDesign") -> None:
    shown = sorted(design.profiles, key=lambda row: -row.probability)[:_MOST_PROFILES]
    money = column_format([charge for row in shown for charge in row.charges])
    table(
        ["types", "probability", "good's value", *design.consumers, "to suppliers"],
        [
            [" ".join(f"{value:g}" for value in row.types), f"{row.probability:.4f}"]
            + [money(amount) for amount in (row.good_value, *row.charges, row.total_payment)]
            for row in shown
        ],
    )
    if len(shown) < len(design.profiles):
        print(
            f"The likeliest {len(shown)} of {len(design.profiles)} profiles; --json has them all."
        )
    print(f"Full extraction: {'yes' if design.full_extraction else 'no'}")
    print(
        f"Expected charges {figure(design.expected_revenue)} of {figure(design.expected_valuation)}"
    )
    print(f"Chance that they do not cover the suppliers: {design.shortfall_probability:.2%}")
    print(f"Worst charge {figure(design.worst_charge)}; worst gap {figure(design.worst_gap)}")
    if design.full_extraction:
        nearer = design.worst_charge_nearer_independence
        reaction = "none would work" if nearer is None else f"the worst would be {figure(nearer)}"
        print(f"With 0.01 of probability moved towards independence, {reaction}")
    error = figure(design.utility_error)
    print(f"If each probability is off by 1%, an expected utility moves by up to {error}")
    show_warnings(design.warnings)


def show_audit(audit: "Audit", material: float) -> None:
    """For each lie, the supplier that surely gains by it, or else the one that may gain most."""

    def promise(gain: "Gain") -> tuple[bool, float]:
        low, high = gain.interval
        return low > material, high

    best_placed: dict[str, Gain] = {}
    for gain in audit.gains:
        rival = best_placed.get(gain.strategy, gain)
        best_placed[gain.strategy] = max(rival, gain, key=promise)
    percent = "{:+.2%}".format
    rows = [
        (g.strategy, g.supplier, percent(g.gain), interval(g.interval, percent))
        for g in best_placed.values()
    ]
    table(["strategy", "best placed liar", "gain", "95% interval"], rows, left=2)
    print(f"Gains are shares of the truthful PVCG utility, over {audit.seeds} paired seeds.")
    doubtful = sum(gain.interval[1] > material for gain in audit.gains) - len(audit.profitable)
    print(
        f"{len(audit.profitable)} of {len(audit.gains)} lies gain over {material:.1%}; "
        f"for {doubtful} more, these seeds cannot rule that out."
    )
    for label, failures in (
        ("A supplier was paid under its cost", audit.individual_rationality),
        ("The payments exceeded the revenue", audit.budget_balance),
    ):
        extent = f", by {failures.worst:.2%} at most" if failures.frequency else ""
        print(f"{label} in {failures.frequency:.1%} of the honest cases{extent}.")
