"""Commands against a running coordinator."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from coordinator.cli import options
from shared.commands import AsJson, given, write_file
from shared.errors import InputError

if TYPE_CHECKING:
    from coordinator.api.client import Client

_WHERE = (
    "The coordinator is PVCG_URL (default http://127.0.0.1:8000); the token PVCG_OPERATOR_TOKEN."
)
_PANEL = "Against a running coordinator"
app = typer.Typer()
suppliers, consumers, auctions = (
    typer.Typer(no_args_is_help=True, epilog=_WHERE) for _ in range(3)
)
app.add_typer(suppliers, name="suppliers", help="Register suppliers.", rich_help_panel=_PANEL)
app.add_typer(consumers, name="consumers", help="Register consumers.", rich_help_panel=_PANEL)
app.add_typer(auctions, name="auctions", help="Run and settle auctions.", rich_help_panel=_PANEL)

Id = Annotated[str, typer.Argument(metavar="ID")]
Out = Annotated[Path | None, typer.Option(help="Write to this file, not to standard output.")]
_TOKEN = typer.Option(envvar="PVCG_SUPPLIER_TOKEN", help="The token that the supplier demands.")


@contextmanager
def connect(variable: str = "PVCG_OPERATOR_TOKEN") -> Iterator["Client"]:
    from coordinator.api.client import Client
    from coordinator.auctions.tls import tls_context

    if not (token := os.environ.get(variable)):
        raise InputError(f"set {variable} to your token")
    files = (os.environ.get(f"PVCG_{name}") for name in ("CA_FILE", "CLIENT_CERT", "CLIENT_KEY"))
    tls = tls_context(*(Path(file) if file else None for file in files))
    with Client(os.environ.get("PVCG_URL") or "http://127.0.0.1:8000", token, tls) as client:
        yield client


def _call(method: str, *path: str, **request: Any) -> Any:
    with connect() as client:
        reply = client.send(method, *path, **request)
        return reply.json() if reply.content else None


def _print(data: Any) -> None:
    print(json.dumps(data, indent=2))


def _list(rows: list[dict[str, Any]], fields: list[str], as_json: bool) -> None:
    from coordinator.cli.terminal import table

    if as_json:
        _print(rows)
    else:
        table(fields, [[row[field] for field in fields] for row in rows], left=len(fields))


def _export(out: Path | None, *path: str, **params: Any) -> None:
    with connect() as client:
        text = client.send("GET", *path, params=params).content.decode()
    if out:
        write_file(out, text)
    else:
        sys.stdout.write(text)


def _show_credential(party: dict[str, Any]) -> None:
    print(f"The credential of {party['name']!r}, shown only this once:", file=sys.stderr)
    print(party["credential"])


@suppliers.command("add")
def add_supplier(name: str, url: str, token: Annotated[str, _TOKEN]) -> None:
    """Register a supplier, and print the credential for its statements."""
    _show_credential(_call("POST", "suppliers", json={"name": name, "url": url, "token": token}))


@suppliers.command("list")
def list_suppliers(as_json: AsJson = False) -> None:
    """List the suppliers."""
    rows = _call("GET", "suppliers", params={"limit": 10_000})["items"]
    _list(rows, ["name", "url", "checked_at", "problem"], as_json)


@suppliers.command("update")
def update_supplier(name: str, url: str | None = None, token: str | None = None) -> None:
    """Change a supplier's URL or token."""
    _print(_call("PATCH", "suppliers", name, json=given(url=url, token=token)))


@consumers.command("add")
def add_consumer(name: str) -> None:
    """Register a consumer, and print its credential."""
    _show_credential(_call("POST", "consumers", json={"name": name}))


@consumers.command("list")
def list_consumers(as_json: AsJson = False) -> None:
    """List the consumers."""
    _list(_call("GET", "consumers", params={"limit": 10_000})["items"], ["name"], as_json)


def _add_party_commands(group: typer.Typer, role: str) -> None:
    @group.command(help=f"Remove a {role}. Its past auctions stay.")
    def remove(name: str) -> None:
        _call("DELETE", f"{role}s", name)

    @group.command(help=f"Replace a {role}'s credential.")
    def rotate(name: str) -> None:
        _show_credential(_call("POST", "credentials", role, name))


_add_party_commands(suppliers, "supplier")
_add_party_commands(consumers, "consumer")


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
    from coordinator.auctions.market import read_request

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
    from coordinator.auctions.result import Result
    from coordinator.cli import terminal

    with connect() as client:
        auction = client.get("auctions", auction_id)
        if wait:
            with terminal.progress("Epochs") as advance:
                auction = client.wait(auction_id, advance)
    if as_json:
        _print(auction)
        return
    print(f"Auction {auction_id} is {auction['status']}, after {auction['epoch']} epochs.")
    if auction["error"]:
        print(auction["error"])
    if auction["result"]:
        terminal.show_result(Result.model_validate(auction["result"]))


@auctions.command("list")
def list_auctions(limit: int = 50, offset: int = 0, as_json: AsJson = False) -> None:
    """List auctions, newest first."""
    rows = _call("GET", "auctions", params={"limit": limit, "offset": offset})["items"]
    _list(rows, ["id", "status", "epoch", "created_at", "settled_at"], as_json)


@auctions.command()
def cancel(auction_id: Id) -> None:
    """Cancel an auction that has no result yet."""
    print(_call("POST", "auctions", auction_id, "cancel")["status"])


@auctions.command()
def epochs(auction_id: Id, out: Out = None) -> None:
    """Every question and report, as JSON."""
    _export(out, "auctions", auction_id, "epochs", limit=10_000)


@auctions.command()
def curves(auction_id: Id, out: Out = None) -> None:
    """The fitted curves, as JSON."""
    _export(out, "auctions", auction_id, "curves")


@auctions.command()
def without(auction_id: Id, supplier: str) -> None:
    """What would be bought without this supplier, as JSON."""
    _print(_call("GET", "auctions", auction_id, "without", supplier))


@auctions.command()
def awards(auction_id: Id, as_json: AsJson = False) -> None:
    """The awards, and whether each is acknowledged and delivered."""
    rows = _call("GET", "auctions", auction_id, "awards")["items"]
    _list(rows, ["name", "quantity", "payment", "state", "delivered", "problem"], as_json)


@auctions.command()
def deliver(
    auction_id: Id,
    deliveries: Annotated[list[str] | None, typer.Argument(metavar="[NAME=QUANTITY]...")] = None,
    in_full: Annotated[
        bool, typer.Option("--in-full", help="Those with no record delivered their whole award.")
    ] = False,
) -> None:
    """Record what suppliers delivered."""
    rows = _call("GET", "auctions", auction_id, "awards")["items"] if in_full else []
    figures = {row["name"]: row["quantity"] for row in rows if row["delivered"] is None}
    for entry in deliveries or []:
        name, _, quantity = entry.rpartition("=")
        try:
            figures[name] = json.loads(quantity, parse_constant=int)
        except ValueError:
            raise InputError(f"{entry!r} must have the form NAME=QUANTITY") from None
    _call("POST", "auctions", auction_id, "deliveries", json={"deliveries": figures})
    print(f"Recorded {len(figures)} deliveries.")


@auctions.command()
def settle(auction_id: Id, as_json: AsJson = False) -> None:
    """Write the auction's ledger entries, once."""
    entries = _call("POST", "auctions", auction_id, "settlement")["entries"]
    _list(entries, ["party", "kind", "amount", "currency"], as_json)


@auctions.command()
def transcript(auction_id: Id, out: Out = None) -> None:
    """Export the transcript, for `pvcg verify`."""
    _export(out, "auctions", auction_id, "transcript")


@auctions.command()
def report(auction_id: Id, out: Out = None) -> None:
    """Export a self-contained HTML report."""
    _export(out, "auctions", auction_id, "report")


@app.command(rich_help_panel=_PANEL, epilog=_WHERE)
def ledger(auction: str | None = None, out: Out = None, as_json: AsJson = False) -> None:
    """Export the ledger as CSV or JSON."""
    _export(out, "ledger" if as_json else "ledger.csv", **given(auction_id=auction))


@app.command(rich_help_panel=_PANEL, epilog=_WHERE)
def rotate_token() -> None:
    """Replace the operator token, and print the new one."""
    print(_call("POST", "credentials", "operator")["token"])


@app.command(rich_help_panel=_PANEL)
def statement(
    auction_id: Annotated[str | None, typer.Argument(metavar="[ID]")] = None,
    submit_type: Annotated[float | None, typer.Option(help="A consumer's sealed type.")] = None,
) -> None:
    """Your own statements as a supplier or consumer, by the credential in PVCG_CREDENTIAL."""
    with connect("PVCG_CREDENTIAL") as client:
        if submit_type is None:
            _print(client.get("statements", *([auction_id] if auction_id else [])))
        elif auction_id:
            _print(client.post("statements", auction_id, "type", body={"type": submit_type}))
        else:
            raise InputError("--submit-type needs the auction's ID")
