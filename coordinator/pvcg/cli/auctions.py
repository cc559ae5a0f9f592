"""Commands for auctions on a running coordinator, from creation to the transcript."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from pvcg.cli import options
from pvcg.cli.remote import (
    PANEL,
    WHERE,
    Yes,
    ask_first,
    at_terminal,
    call,
    connect,
    export,
    print_json,
    print_rows,
)
from pvcg_shared import money
from pvcg_shared.commands import AsJson, given
from pvcg_shared.errors import PvcgError

app = typer.Typer()
auctions = typer.Typer(no_args_is_help=True, epilog=WHERE)
app.add_typer(auctions, name="auctions", help="Run and settle auctions.", rich_help_panel=PANEL)

Id = Annotated[str, typer.Argument(metavar="ID")]
Out = Annotated[Path | None, typer.Option(help="Write to this file, not to standard output.")]


@auctions.command()
def create(
    file: Annotated[Path, typer.Argument(help="The request as TOML or JSON; - reads JSON input.")],
    seed: options.Seed = None,
    method: options.Method = None,
    max_reports: options.MaxReports = None,
    idempotency_key: Annotated[str | None, typer.Option(help="Makes a repeat harmless.")] = None,
    wait: Annotated[bool, typer.Option("--wait", help="Wait, and print the result.")] = False,
    check: Annotated[bool, typer.Option(help="First ask each supplier for its capacity.")] = True,
    require_all: Annotated[
        bool, typer.Option("--require-all", help="Fail unless every supplier takes part.")
    ] = False,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Start an auction and print its id. Without a list of suppliers, all take part."""
    from pvcg.auction.market import read_request

    body = read_request(file) | given(seed=seed, method=method, max_reports=max_reports)
    with connect() as client:
        if wait:
            client.await_start()
        if "suppliers" not in body:
            body["suppliers"] = [s["name"] for s in client.get("suppliers", limit=10_000)["items"]]
        if require_all and isinstance(body["suppliers"], list):
            body["min_suppliers"] = len(body["suppliers"])
        if check:
            _heed(client.post("auctions", "check", body=body), body, require_all, yes)
        headers = given(**{"Idempotency-Key": idempotency_key})
        auction = client.post("auctions", body=body, headers=headers)
    if wait:
        show(auction["id"], wait, as_json)
    else:
        print(json.dumps(auction, indent=2) if as_json else auction["id"])


def _heed(checked: dict[str, Any], body: dict[str, Any], require_all: bool, yes: bool) -> None:
    for problem in checked["problems"]:
        print(f"warning: {problem}", file=sys.stderr)
    if checked["ready"] or body.get("join_seconds"):
        return
    if require_all:
        raise PvcgError("not every supplier is ready, so the auction was not started")
    if at_terminal() and not yes:
        ask_first("A missing supplier raises the others' payments. Start all the same?")


@auctions.command("check")
def check_auction(
    file: Annotated[Path, typer.Argument(help="As for create.")], as_json: AsJson = False
) -> None:
    """Ask each supplier for its capacity and no cost, and start nothing."""
    from pvcg.auction.market import read_request

    body = read_request(file)
    if "suppliers" not in body:
        body["suppliers"] = [
            s["name"] for s in call("GET", "suppliers", params={"limit": 10_000})["items"]
        ]
    checked = call("POST", "auctions", "check", json=body)
    print_rows(checked["suppliers"], ["name", "capacity", "problem"], as_json)
    if not checked["ready"]:
        raise PvcgError("; ".join(checked["problems"][:5]))


@auctions.command()
def show(
    auction_id: Id,
    wait: Annotated[bool, typer.Option("--wait", help="Wait until it ends.")] = False,
    as_json: AsJson = False,
) -> None:
    """An auction's status and result."""
    from pvcg.auction.result import Result
    from pvcg.auction.terms import Settings
    from pvcg.cli import terminal

    with connect() as client:
        auction = client.get("auctions", auction_id)
        if wait:
            with terminal.progress("Epochs") as advance:
                auction = client.wait(auction_id, advance, terminal.show_awaited)
        terms = client.get("auctions", auction_id, "terms")
        awards = (
            client.get("auctions", auction_id, "awards")["items"] if auction["settled_at"] else []
        )
    if as_json:
        print_json(auction)
        return
    title = f" ({auction['title']})" if auction["title"] else ""
    print(f"Auction {auction_id}{title} is {auction['status']}, after {auction['epoch']} epochs.")
    if auction["awaiting_suppliers"]:
        terminal.show_awaited(auction)
    if auction["error"]:
        print(auction["error"])
    if auction["result"]:
        settings = Settings.model_validate({key: terms[key] for key in Settings.model_fields})
        owed = {award["name"]: award["owed"] or "0" for award in awards}
        terminal.show_result(Result.model_validate(auction["result"]), settings, owed=owed)
    if auction["settled_at"]:
        print(f"Settled: {settings.shown(auction['total_owed'])} is owed in all.")


@auctions.command("list")
def list_auctions(limit: int = 50, offset: int = 0, as_json: AsJson = False) -> None:
    """List auctions, newest first."""
    rows = call("GET", "auctions", params={"limit": limit, "offset": offset})["items"]
    for row in [] if as_json else rows:
        for label, key in (("awarded", "total_payment"), ("owed", "total_owed")):
            currency = row["currency"], row["currency_decimals"]
            row[label] = None if row[key] is None else money.shown(row[key], *currency)
    fields = ["id", "status", "epoch", "created_at", "settled_at", "awarded", "owed", "title"]
    print_rows(rows, fields, as_json)


@auctions.command()
def cancel(auction_id: Id) -> None:
    """Cancel an auction that has no result yet."""
    print(call("POST", "auctions", auction_id, "cancel")["status"])


@auctions.command()
def epochs(auction_id: Id, out: Out = None) -> None:
    """Every question and report, as JSON."""
    export(out, "auctions", auction_id, "epochs", limit=10_000)


@auctions.command()
def curves(auction_id: Id, out: Out = None) -> None:
    """The fitted curves, as JSON."""
    export(out, "auctions", auction_id, "curves")


@auctions.command()
def without(auction_id: Id, supplier: str) -> None:
    """What would be bought without this supplier, as JSON."""
    print_json(call("GET", "auctions", auction_id, "without", supplier))


@auctions.command()
def awards(auction_id: Id, as_json: AsJson = False) -> None:
    """The awards, and whether each is acknowledged and delivered."""
    rows = call("GET", "auctions", auction_id, "awards")["items"]
    print_rows(
        rows, ["name", "quantity", "payment", "state", "delivered", "owed", "problem"], as_json
    )


@auctions.command()
def transcript(auction_id: Id, out: Out = None) -> None:
    """Export the transcript, for `pvcg verify`."""
    export(out, "auctions", auction_id, "transcript")


@auctions.command()
def report(auction_id: Id, out: Out = None) -> None:
    """Export a self-contained HTML report."""
    export(out, "auctions", auction_id, "report")
