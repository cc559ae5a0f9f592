"""Commands for deliveries, settling and correcting, the ledger, and the record of actions."""

import json
import sys
from typing import Annotated, Any

import typer

from pvcg.cli.auctions import Id, Out, auctions
from pvcg.cli.remote import PANEL, WHERE, Yes, ask_first, at_terminal, call, export, print_rows
from pvcg_shared.commands import AsJson, given
from pvcg_shared.errors import InputError

app = typer.Typer()
Figures = Annotated[list[str] | None, typer.Argument(metavar="[NAME=QUANTITY]...")]
_ENTRY_FIELDS = ["party", "kind", "amount", "currency"]


def _read_figures(entries: list[str] | None) -> dict[str, Any]:
    figures = {}
    for entry in entries or []:
        name, _, quantity = entry.rpartition("=")
        try:
            figures[name] = json.loads(quantity, parse_constant=int)
        except ValueError:
            raise InputError(f"{entry!r} must have the form NAME=QUANTITY") from None
    return figures


def _print_remarks(awards: list[dict[str, Any]]) -> None:
    for award in awards:
        if award.get("remark"):
            print(f"note: {award['name']}: {award['remark']}", file=sys.stderr)


@auctions.command()
def deliver(
    auction_id: Id,
    deliveries: Figures = None,
    in_full: Annotated[
        bool, typer.Option("--in-full", help="Those with no record delivered their whole award.")
    ] = False,
) -> None:
    """Record what suppliers delivered, and say what a shortfall will cost."""
    rows = call("GET", "auctions", auction_id, "awards")["items"] if in_full else []
    figures = {row["name"]: row["quantity"] for row in rows if row["delivered"] is None}
    figures |= _read_figures(deliveries)
    awards = call("POST", "auctions", auction_id, "deliveries", json={"deliveries": figures})
    print(f"Recorded {len(figures)} deliveries.")
    _print_remarks([award for award in awards["items"] if award["name"] in figures])


@auctions.command()
def settle(
    auction_id: Id,
    preview: Annotated[bool, typer.Option("--preview", help="Only show the entries.")] = False,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Write the auction's ledger entries, once. At a terminal, it shows them and asks first."""
    path, params = ("auctions", auction_id, "settlement"), {}
    if preview or (at_terminal() and not (yes or as_json)):
        draft = call("GET", *path, "preview")
        print_rows(draft["entries"], [*_ENTRY_FIELDS, "awarded", "delivered"], as_json)
        _print_remarks(call("GET", "auctions", auction_id, "awards")["items"])
        if preview or draft["settled_at"]:
            return
        ask_first(f"Settle for {draft['total_payments']} {draft['currency']} in all?")
        params = {"fingerprint": draft["fingerprint"]}
    print_rows(call("POST", *path, params=params)["entries"], _ENTRY_FIELDS, as_json)


@auctions.command()
def correct(
    auction_id: Id,
    reason: Annotated[str, typer.Option(help="Why. It stands in the ledger.")],
    deliveries: Figures = None,
    as_json: AsJson = False,
) -> None:
    """Correct deliveries after settling. The differences are appended to the ledger."""
    if not (figures := _read_figures(deliveries)):
        raise InputError("give at least one NAME=QUANTITY")
    body = {"deliveries": figures, "reason": reason}
    entries = call("POST", "auctions", auction_id, "corrections", json=body)["entries"]
    print_rows([e for e in entries if e["party"] in figures], [*_ENTRY_FIELDS, "reason"], as_json)
    awards = call("GET", "auctions", auction_id, "awards")["items"]
    _print_remarks([award for award in awards if award["name"] in figures])


@app.command(rich_help_panel=PANEL, epilog=WHERE)
def ledger(auction: str | None = None, out: Out = None, as_json: AsJson = False) -> None:
    """Export the ledger as CSV or JSON."""
    export(out, "ledger" if as_json else "ledger.csv", **given(auction_id=auction))


@app.command(rich_help_panel=PANEL, epilog=WHERE)
def activity(
    auction: str | None = None, limit: int = 50, offset: int = 0, as_json: AsJson = False
) -> None:
    """Who did what, newest first."""
    rows = call("GET", "events", params=given(auction_id=auction, limit=limit, offset=offset))
    print_rows(rows["items"], ["at", "actor", "action", "auction_id", "details"], as_json)
