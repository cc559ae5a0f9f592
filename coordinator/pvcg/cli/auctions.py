"""Commands for auctions on a running coordinator, from creation to the ledger."""

import json
from pathlib import Path
from typing import Annotated

import typer

from pvcg.cli import options
from pvcg.cli.remote import PANEL, WHERE, call, connect, export, print_json, print_rows
from pvcg_shared.commands import AsJson, given
from pvcg_shared.errors import InputError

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
        headers = given(**{"Idempotency-Key": idempotency_key})
        auction = client.post("auctions", body=body, headers=headers)
    if wait:
        show(auction["id"], wait, as_json)
    else:
        print(json.dumps(auction, indent=2) if as_json else auction["id"])


@auctions.command()
def show(
    auction_id: Id,
    wait: Annotated[bool, typer.Option("--wait", help="Wait until it ends.")] = False,
    as_json: AsJson = False,
) -> None:
    """An auction's status and result."""
    from pvcg.auction.result import Result
    from pvcg.cli import terminal

    with connect() as client:
        auction = client.get("auctions", auction_id)
        if wait:
            with terminal.progress("Epochs") as advance:
                auction = client.wait(auction_id, advance)
    if as_json:
        print_json(auction)
        return
    print(f"Auction {auction_id} is {auction['status']}, after {auction['epoch']} epochs.")
    if auction["error"]:
        print(auction["error"])
    if auction["result"]:
        terminal.show_result(Result.model_validate(auction["result"]))


@auctions.command("list")
def list_auctions(limit: int = 50, offset: int = 0, as_json: AsJson = False) -> None:
    """List auctions, newest first."""
    rows = call("GET", "auctions", params={"limit": limit, "offset": offset})["items"]
    print_rows(rows, ["id", "status", "epoch", "created_at", "settled_at"], as_json)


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
    print_rows(rows, ["name", "quantity", "payment", "state", "delivered", "problem"], as_json)


@auctions.command()
def deliver(
    auction_id: Id,
    deliveries: Annotated[list[str] | None, typer.Argument(metavar="[NAME=QUANTITY]...")] = None,
    in_full: Annotated[
        bool, typer.Option("--in-full", help="Those with no record delivered their whole award.")
    ] = False,
) -> None:
    """Record what suppliers delivered."""
    rows = call("GET", "auctions", auction_id, "awards")["items"] if in_full else []
    figures = {row["name"]: row["quantity"] for row in rows if row["delivered"] is None}
    for entry in deliveries or []:
        name, _, quantity = entry.rpartition("=")
        try:
            figures[name] = json.loads(quantity, parse_constant=int)
        except ValueError:
            raise InputError(f"{entry!r} must have the form NAME=QUANTITY") from None
    call("POST", "auctions", auction_id, "deliveries", json={"deliveries": figures})
    print(f"Recorded {len(figures)} deliveries.")


@auctions.command()
def settle(auction_id: Id, as_json: AsJson = False) -> None:
    """Write the auction's ledger entries, once."""
    entries = call("POST", "auctions", auction_id, "settlement")["entries"]
    print_rows(entries, ["party", "kind", "amount", "currency"], as_json)


@auctions.command()
def transcript(auction_id: Id, out: Out = None) -> None:
    """Export the transcript, for `pvcg verify`."""
    export(out, "auctions", auction_id, "transcript")


@auctions.command()
def report(auction_id: Id, out: Out = None) -> None:
    """Export a self-contained HTML report."""
    export(out, "auctions", auction_id, "report")


@app.command(rich_help_panel=PANEL, epilog=WHERE)
def ledger(auction: str | None = None, out: Out = None, as_json: AsJson = False) -> None:
    """Export the ledger as CSV or JSON."""
    export(out, "ledger" if as_json else "ledger.csv", **given(auction_id=auction))
