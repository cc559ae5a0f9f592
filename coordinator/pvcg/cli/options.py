"""Arguments and flags that several commands take, and how their values are read."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvcg_shared.commands import given
from pvcg_shared.errors import InputError
from pvcg_shared.tables.remedies import FILE_KEYS, advice_in

if TYPE_CHECKING:
    from pvcg.auction.market import Market

MarketFile = Annotated[Path, typer.Argument(metavar="MARKET", help="A market file, TOML or JSON.")]
MarketOrPaper = Annotated[
    Path | None, typer.Argument(metavar="[MARKET]", help="By default, the paper's market.")
]
Seed = Annotated[int | None, typer.Option(help="Makes the run repeatable.")]
Method = Annotated[str | None, typer.Option(help="adaptive (the default) or paper.")]
MaxReports = Annotated[
    int | None, typer.Option(help="Questions to each supplier.", show_default="204")
]
MaxQueries = Annotated[
    int | None, typer.Option(help="Times to measure the revenue.", show_default="204")
]
Tolerance = Annotated[float | None, typer.Option(help="Stop once payments are known this well.")]
Step = Annotated[float | None, typer.Option(help="Award whole multiples of this quantity.")]
Report = Annotated[Path | None, typer.Option(help="Also write a self-contained HTML report.")]

_READING = "Reading tables"


def _reading(words: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=words, rich_help_panel=_READING, **more)


def _switch(name: str, words: str) -> Any:
    return _reading(words, name)


_ROLES = (
    "ROLE is supplier; quantity, size or from; marginal_cost or total_price; fixed_cost, "
    "min_quantity, capacity or marginal_value. A * in HEADING takes numbered bands. Repeatable."
)
_EFFECTS = (
    "What a column does: price_per; percent_off, share_off or amount_off; percent_on, per_unit, "
    "per_row or per_order; pack, priced_pack or counted_pack; indivisible; latest; and with "
    "--items, order_discount and discount_from. Repeatable."
)
_PAIR = "HEADING=VALUE"
Column = Annotated[list[str] | None, _reading(_ROLES, metavar="ROLE=HEADING")]
Ignore = Annotated[
    list[str] | None, _reading("This column changes nothing. Repeatable.", metavar="HEADING")
]
Where = Annotated[list[str] | None, _reading("Keep those rows. Repeatable.", metavar=_PAIR)]
Apply = Annotated[list[str] | None, _reading(_EFFECTS, metavar="HEADING=EFFECT")]
Keep = Annotated[
    list[str] | None,
    _reading("Count this bidder, 'row 5' or struck-out after all. Repeatable.", metavar="WHAT"),
]
Skip = Annotated[
    list[str] | None,
    _reading(
        "Leave out this bidder, 'row 5', HEADING=VALUE or struck-out. Repeatable.", metavar="WHAT"
    ),
]
DemandWhere = Annotated[list[str] | None, _reading("Those rows are the demand.", metavar=_PAIR)]
NegativeWhere = Annotated[
    list[str] | None, _reading("In those rows the seller pays.", metavar=_PAIR)
]
Each = Annotated[
    str | None, _reading("Clear the rows of each value under it apart.", metavar="HEADING")
]
EachRow = Annotated[bool, _switch("--each-row", "Each row is a seller of its own.")]
Across = Annotated[
    str | None,
    _reading("Each bidder has a column, of such prices.", metavar="unit_price|total_price"),
]
OneContract = Annotated[bool, _switch("--one-contract", "One winner supplies all the items.")]
Points = Annotated[bool, _switch("--points", "Rows are points on a sloping price curve.")]
SeparateBids = Annotated[
    bool, _switch("--separate-bids", "A supplier's rows may be bought in any order.")
]
AllUnits = Annotated[bool, _switch("--all-units", "A tier's price holds for every unit bought.")]
Nonconvex = Annotated[bool, _switch("--nonconvex", "Further units may cost less.")]
Envelope = Annotated[
    bool, _switch("--convex-envelope", "Level a falling marginal cost, which may underpay.")
]
AllOrNothing = Annotated[
    bool, _switch("--all-or-nothing", "A supplier sells all that it offers, or nothing.")
]
Sheet = Annotated[
    str | None,
    _reading(
        "The workbook's sheet. A * takes several, with the bids of one purchase.", metavar="NAME"
    ),
]
DemandSheet = Annotated[str | None, _reading("The sheet of --demand.", metavar="NAME")]
Encoding = Annotated[str | None, _reading("Of text tables, such as cp1250.")]
Decimal = Annotated[str | None, _reading("The tables' decimal mark: . or ,")]


def reading(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags for reading tables that were given, as the keys of a market file."""
    from pvcg_shared.tables.options import FileOptions

    keys = {key: flags[key] for key in FileOptions.model_fields if flags.get(key)}
    for key in keys.keys() & {"column", "where", "demand_where", "negative_where"}:
        keys[key] = _pairs(f"--{key.replace('_', '-')}", keys[key])
    for role, headings in keys.get("column", {}).items():
        if len(set(headings)) > 1:
            raise InputError(f"--column gives {role} twice; for numbered bands, put a * in HEADING")
        keys["column"][role] = headings[0]
    if "apply" in keys:
        keys["apply"] = dict(map(_heading_and_effect, keys["apply"]))
    return keys


def _heading_and_effect(text: str) -> tuple[str, str]:
    heading, sign, effect = text.rpartition("=")
    if not sign:
        raise InputError(f"--apply takes a heading and an effect with = between them, not {text!r}")
    return heading.strip(), effect


def _pairs(flag: str, texts: list[str] | None) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for text in texts or []:
        key, sign, value = text.partition("=")
        if not sign:
            raise InputError(f"{flag} takes two names with = between them, not {text!r}")
        found.setdefault(key.strip(), []).append(value)
    return found


def market_from(file: Path | None, runs_here: bool = False, **flags: Any) -> "Market":
    """Loads the market, by default the paper's, and tunes this process for computing.

    `runs_here` says that this process will run the auction, so workers may start now.
    """
    from pvcg.auction import pool
    from pvcg.auction.market import load_market
    from pvcg.lab.markets import paper_market

    with advice_in(FILE_KEYS):  # these commands have no flags for reading tables
        market = load_market(file or paper_market(), **given(**flags))
    if runs_here and market.method == "adaptive":
        pool.spread_for(len(market.suppliers))  # the workers load SciPy while we do
    from pvcg.auction.machine import tune_process

    tune_process()
    return market
