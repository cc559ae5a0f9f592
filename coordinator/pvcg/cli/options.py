"""Arguments and flags that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvcg_shared.commands import given
from pvcg_shared.errors import InputError

if TYPE_CHECKING:
    from pvcg.auction.market import Market

MarketFile = Annotated[Path, typer.Argument(metavar="MARKET", help="A market file, TOML or JSON.")]
MarketOrPaper = Annotated[
    Path | None, typer.Argument(metavar="[MARKET]", help="By default, the paper's market.")
]
Seed = Annotated[int | None, typer.Option(help="Makes the run repeatable.")]
Method = Annotated[str | None, typer.Option(help="adaptive (the default) or paper.")]
MaxReports = Annotated[int | None, typer.Option(help="For each supplier.", show_default="204")]
MaxQueries = Annotated[int | None, typer.Option(help="Revenue queries.", show_default="204")]
Tolerance = Annotated[float | None, typer.Option(help="Stop once payments are known this well.")]
Step = Annotated[float | None, typer.Option(help="Award whole multiples of this quantity.")]
Report = Annotated[Path | None, typer.Option(help="Also write a self-contained HTML report.")]


READING = "Reading tables"


def _reading(words: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=words, rich_help_panel=READING, **more)


_ROLES = (
    "ROLE is supplier, quantity, size, marginal_cost, fixed_cost, min_quantity, capacity or "
    "marginal_value. A * in HEADING takes numbered bands. Repeatable."
)
Column = Annotated[list[str] | None, _reading(_ROLES, metavar="ROLE=HEADING")]
Where = Annotated[
    list[str] | None, _reading("Keep those rows. Repeatable.", metavar="HEADING=VALUE")
]
Points = Annotated[bool, _reading("Rows are the corners of sloped curves.", "--points")]
Encoding = Annotated[str | None, _reading("Of text tables, such as cp1250.")]
Decimal = Annotated[str | None, _reading("The tables' decimal mark: . or ,")]


def reading(flags: dict[str, Any]) -> dict[str, Any]:
    """Those five flags, as the keys of a market file."""
    columns, where = _pairs("--column", flags["column"]), _pairs("--where", flags["where"])
    for role, headings in columns.items():
        if len(set(headings)) > 1:
            raise InputError(f"--column gives {role} twice; for numbered bands, put a * in HEADING")
    return given(
        column={role: headings[0] for role, headings in columns.items()} or None,
        where=where or None,
        points=flags["points"] or None,
        encoding=flags["encoding"],
        decimal=flags["decimal"],
    )


def _pairs(flag: str, texts: list[str] | None) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for text in texts or []:
        key, sign, value = text.partition("=")
        if not sign:
            raise InputError(f"{flag} takes two names with = between them, not {text!r}")
        found.setdefault(key.strip(), []).append(value)
    return found


def market_from(file: Path | None, runs_here: bool = False, **flags: Any) -> "Market":
    """With `runs_here`, this process is about to run the auction."""
    from pvcg.auction import pool
    from pvcg.auction.market import load_market
    from pvcg.lab.markets import paper_market

    market = load_market(file or paper_market(), **given(**flags))
    if runs_here and market.method == "adaptive":
        pool.spread_for(len(market.suppliers))  # the workers load SciPy while we do
    from pvcg.auction.machine import tune_process

    tune_process()
    return market
