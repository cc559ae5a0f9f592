"""`pvcg clear`: exact PVCG on tables or a market file."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvcg.cli import options
from pvcg.cli.remote import print_json
from pvcg_shared.commands import AsJson, given, write_file
from pvcg_shared.errors import InputError, PvcgError
from pvcg_shared.tables.remedies import FLAGS, advice_in
from pvcg_shared.terminal import printable

if TYPE_CHECKING:
    from pvcg.auction.market import AnyMarket, Markets

app = typer.Typer()
_TABLES = (".csv", ".tsv", ".xlsx", ".xls")
_DOCUMENTS = (".toml", ".json", "")
_ON_FILES = ("columns_ignored", "table_remark")
_BUYER = "The buyer's terms"
_KEYS = (
    *("buy", "max_price", "budget", "max_total", "max_each"),
    *("quantity_step", "currency", "unit"),
    *("items", "max_winners", "max_share"),
)
_HANDICAP = "A unit from this supplier is worth so much less to you. Repeatable."
_MAX_PRICE = "The most that is paid for a unit. With --buy, it is also what a unit is worth."


def _term(words: str, metavar: str | None = None) -> Any:
    return typer.Option(help=words, metavar=metavar, rich_help_panel=_BUYER)


@app.command()
def clear(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A market file, or a table of offers.")],
    demand: Annotated[Path | None, _term("A table of the buyer's blocks.")] = None,
    buy: Annotated[float | None, _term("In place of --demand: buy at most this quantity.")] = None,
    max_price: Annotated[float | None, _term(_MAX_PRICE)] = None,
    budget: Annotated[
        float | None, _term("Pay no more than this in all. Needs --max-price.")
    ] = None,
    owned: Annotated[
        list[str] | None, _term("Bought before from this supplier. Repeatable.", "NAME=QUANTITY")
    ] = None,
    max_total: Annotated[float | None, _term("Buy no more than this in all.")] = None,
    max_each: Annotated[float | None, _term("Buy no more than this from one supplier.")] = None,
    quantity_step: Annotated[float | None, _term("Award whole multiples of this.")] = None,
    currency: Annotated[str | None, _term("Such as EUR. By default the tables', or USD.")] = None,
    unit: Annotated[str | None, _term("Such as MWh.")] = None,
    items: Annotated[
        str | None, _term("Buy all the values in this column in one auction.", "HEADING")
    ] = None,
    max_winners: Annotated[int | None, _term("No more suppliers than this win.")] = None,
    max_share: Annotated[
        float | None, _term("Nobody gets over this share of what is wanted, such as 0.6.")
    ] = None,
    handicap: Annotated[list[str] | None, _term(_HANDICAP, "NAME[:ITEM]=AMOUNT")] = None,
    column: options.Column = None,
    ignore: options.Ignore = None,
    apply: options.Apply = None,
    keep: options.Keep = None,
    skip: options.Skip = None,
    where: options.Where = None,
    demand_where: options.DemandWhere = None,
    negative_where: options.NegativeWhere = None,
    each: options.Each = None,
    each_row: options.EachRow = False,
    across: options.Across = None,
    one_contract: options.OneContract = False,
    points: options.Points = False,
    separate_bids: options.SeparateBids = False,
    all_units: options.AllUnits = False,
    nonconvex: options.Nonconvex = False,
    convex_envelope: options.Envelope = False,
    all_or_nothing: options.AllOrNothing = False,
    sheet: options.Sheet = None,
    demand_sheet: options.DemandSheet = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    without: Annotated[
        str | None, typer.Option(help="Print the optimum without this supplier instead.")
    ] = None,
    effort: Annotated[
        int, typer.Option(min=1, help="Search this many times as long for a proved optimum.")
    ] = 1,
    report: options.Report = None,
    as_json: AsJson = False,
) -> None:
    """Work out the awards exactly, from bids or costs that are known."""
    from pvcg_shared.tables.remarks import costs_in_remarks, unrepeated_remarks

    keys = given(**{key: context.params[key] for key in _KEYS})
    if owned:
        keys["owned"] = _by_name("--owned", "NAME=QUANTITY", owned)
    if handicap:
        keys["handicaps"] = _handicaps(handicap)
    with advice_in(FLAGS), costs_in_remarks(), unrepeated_remarks():
        markets = _markets(file, demand, keys | options.reading(context.params))
    each = str(getattr(next(iter(markets.values())), "each", ""))
    if report and len({_report_name(report, value) for value in markets}) < len(markets):
        raise InputError("--report needs values under --each that differ in letters or digits")
    found: dict[str, Any] = {}
    refused: dict[str, PvcgError] = {**markets.refused}
    for value, market in markets.items():
        part = value and f"{each} {printable(value)}"
        if part and not as_json:
            print(f"\n{part}")
        page = report and _report_name(report, value)
        try:
            found[value] = _clear(market, part, without, page, as_json, effort, is_first=not found)
        except PvcgError as error:
            if not value:
                raise
            refused[value] = error
    if as_json:
        problems = {value: str(error) for value, error in refused.items()}
        print_json(found.get("", {"markets": found} | ({"refused": problems} if problems else {})))
    if refused:
        raise _not_all_cleared(each, refused, len(found))


def _not_all_cleared(each: str, refused: dict[str, PvcgError], cleared: int) -> PvcgError:
    """Return one error for all the markets that failed, with the first one's exit status."""
    from pvcg_shared.schema import listed

    by_cause: dict[str, list[str]] = {}
    for value, error in refused.items():
        by_cause.setdefault(str(error), []).append(repr(value))
    lines = [f"{each} {listed(values)}: {cause}" for cause, values in by_cause.items()]
    count = f"{len(refused):,} of the {len(refused) + cleared:,} markets could not be cleared."
    kind = (
        InputError if isinstance(first := next(iter(refused.values())), InputError) else type(first)
    )
    return kind("\n".join([count, *lines]))


def _by_name(flag: str, form: str, texts: list[str]) -> dict[str, float]:
    from pvcg_shared.tables.cells.numerals import typed_number

    found: dict[str, float] = {}
    for text in texts:
        name, _, quantity = (part.strip() for part in text.rpartition("="))
        if not name or name in found:
            raise InputError(f"{flag} takes {form}, once for each name, not {text!r}")
        found[name] = typed_number(quantity, f"{flag} {name}")
    return found


def _handicaps(texts: list[str]) -> dict[str, Any]:
    """A colon sets an item apart from its supplier."""
    found: dict[str, Any] = {}
    for key, amount in _by_name("--handicap", "NAME=AMOUNT or NAME:ITEM=AMOUNT", texts).items():
        name, _, item = (part.strip() for part in key.partition(":"))
        if name in found and not (item and isinstance(found[name], dict)):
            raise InputError(f"--handicap: give {name!r} one amount, or one for each item")
        found[name] = found.get(name, {}) | {item: amount} if item else amount
    return found


def _markets(file: Path, demand: Path | None, keys: dict[str, Any]) -> "Markets":
    from pvcg.auction.market import load_markets, markets_from_tables
    from pvcg_shared.schema import parse
    from pvcg_shared.tables.options import FileOptions

    buying = "buy" in keys or "max_price" in keys
    if demand and "buy" in keys:
        raise InputError("give either --demand, or --buy with --max-price")
    suffix = file.suffix.lower()
    has_demand = bool(demand or buying or keys.keys() & {"demand_where", "one_contract"})
    is_table = suffix in _TABLES or (has_demand and suffix not in _DOCUMENTS)
    if not (demand or is_table):
        return load_markets(file, **keys)
    if not has_demand:
        needed = "--demand is required, or else --buy with --max-price, or --demand-where"
        raise InputError(f"{file} is a table of offers, so {needed}")
    files = parse(FileOptions, {key: keys[key] for key in FileOptions.model_fields if key in keys})
    return markets_from_tables(files.open(file), files.open(demand) if demand else None, **keys)


def _in_words(bought: float | dict[str, float]) -> str:
    if not isinstance(bought, dict):
        return f"{bought:.6g}"
    return ", ".join(f"{item} {quantity:.6g}" for item, quantity in bought.items()) or "0"


def _report_name(report: Path, value: str) -> Path:
    suffix = re.sub(r"\W+", "-", value.casefold())[:64]
    return report.with_name(f"{report.stem}-{suffix}{report.suffix}") if value else report


def _clear(
    market: "AnyMarket",
    part: str,
    without: str | None,
    report: Path | None,
    as_json: bool,
    effort: int,
    is_first: bool,
) -> Any:
    """Gives the JSON, and without `as_json` prints a table. `part` names one market of several.

    The warnings on the files are the same for all the markets, so only the first prints them.
    """
    from pvcg.auction.loaded import clear_loaded, purchase_without
    from pvcg.cli import terminal
    from pvcg.library.progress import progress_bar

    with progress_bar("Optima", None if market.items else False) as advance:
        result, model = clear_loaded(market, effort, advance, without is None or bool(report))
    document = result.model_dump(mode="json")
    shown = [each for each in result.warnings if is_first or each.code not in _ON_FILES]
    if without is not None:
        quantities = purchase_without(market, model, without)
        document = {"quantities": quantities}
        if not as_json:
            rows = [(name, _in_words(own)) for name, own in quantities.items()]
            terminal.table(["supplier", "quantity"], rows)
            terminal.show_warnings([w for w in shown if w.code in _ON_FILES])
    elif not as_json:
        terminal.show_result(result.model_copy(update={"warnings": shown}), market)
    if report:
        from pvcg.auction.view import AuctionView
        from pvcg.web.report import render_report

        write_file(report, render_report(AuctionView.of_clearing(market, result, model, part)))
    return document
