"""Commands for a supplier or consumer, by the credential in PVCG_CREDENTIAL."""

import sys
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import typer

from pvcg.cli import options
from pvcg.cli.remote import PANEL, connect, print_json
from pvcg_shared.commands import AsJson, FixedCost, MinQuantity, given
from pvcg_shared.errors import InputError

_VARIABLE = "PVCG_CREDENTIAL"
app = typer.Typer()
offer = typer.Typer(no_args_is_help=True, epilog=f"Set PVCG_URL, and {_VARIABLE} to your own.")
app.add_typer(
    offer, name="offer", help="Keep a standing offer, as a supplier.", rich_help_panel=PANEL
)


@app.command(rich_help_panel=PANEL)
def statement(
    auction_id: Annotated[str | None, typer.Argument(metavar="[ID]")] = None,
    submit_type: Annotated[float | None, typer.Option(help="A consumer's sealed type.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="JSON, as when it is piped.")] = False,
) -> None:
    """Your own statements as a supplier or consumer, by the credential in PVCG_CREDENTIAL."""
    route = f"statements/{quote(auction_id, safe='')}" if auction_id else "statements"
    with connect(_VARIABLE) as client:
        if submit_type is None:
            found = client.request("GET", route)
        elif auction_id:
            found = client.request("POST", f"{route}/type", {"type": submit_type})
        else:
            raise InputError("--submit-type needs the auction's ID")
    if as_json or not sys.stdout.isatty():
        print_json(found)
    else:
        from pvcg.cli import statements

        (statements.show_one if auction_id else statements.show_list)(found)


def _show_offer(found: dict[str, Any], as_json: bool) -> None:
    from pvcg.cli.terminal import table

    if as_json:
        print_json(found)
        return
    cost = found["cost"]
    headings = ["up to" if cost["kind"] == "table" else "at", "cost of each unit"]
    table(headings, zip(cost["quantities"], cost["marginal_costs"], strict=True), left=0)
    if found.get("fixed_cost") or found.get("min_quantity"):
        print(f"Fixed cost {found['fixed_cost']:g}; minimum quantity {found['min_quantity']:g}.")


@offer.command("set")
def set_offer(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A price table: CSV, TSV or xlsx.")],
    fixed_cost: FixedCost = None,
    min_quantity: MinQuantity = None,
    column: options.Column = None,
    where: options.Where = None,
    points: options.Points = False,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    as_json: AsJson = False,
) -> None:
    """Keep this table as your standing offer. The operator then sees your whole curve."""
    from pvcg.auction.offers import read_offer
    from pvcg_shared.schema import parse
    from pvcg_shared.tables.options import FileOptions

    reading = parse(FileOptions, options.reading(context.params))
    lot = given(fixed_cost=fixed_cost, min_quantity=min_quantity)
    body = read_offer(reading.open(file), reading, lot).model_dump(exclude_defaults=True)
    body["cost"] |= {"kind": "piecewise_linear" if points else "table"}
    with connect(_VARIABLE) as client:
        _show_offer(client.request("PUT", "offer", body), as_json)
    print("Kept. The operator sees this whole curve; other suppliers never do.", file=sys.stderr)


@offer.command("show")
def show_offer(as_json: AsJson = False) -> None:
    """Your standing offer."""
    with connect(_VARIABLE) as client:
        _show_offer(client.request("GET", "offer"), as_json)


@offer.command("withdraw")
def withdraw_offer() -> None:
    """Withdraw it from future auctions."""
    with connect(_VARIABLE) as client:
        client.request("DELETE", "offer")
