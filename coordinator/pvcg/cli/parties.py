"""Commands for suppliers, consumers and their credentials."""

import sys
from typing import Annotated, Any

import typer

from pvcg.cli.remote import PANEL, WHERE, call, connect, print_json, print_rows
from pvcg_shared.commands import AsJson, given
from pvcg_shared.errors import InputError

app = typer.Typer()
suppliers, consumers = (typer.Typer(no_args_is_help=True, epilog=WHERE) for _ in range(2))
app.add_typer(suppliers, name="suppliers", help="Register suppliers.", rich_help_panel=PANEL)
app.add_typer(consumers, name="consumers", help="Register consumers.", rich_help_panel=PANEL)

_TOKEN = typer.Option(envvar="PVCG_SUPPLIER_TOKEN", help="The token that the supplier demands.")


def _show_credential(party: dict[str, Any]) -> None:
    print(f"The credential of {party['name']!r}, shown only this once:", file=sys.stderr)
    print(party["credential"])


@suppliers.command("add")
def add_supplier(name: str, url: str, token: Annotated[str, _TOKEN]) -> None:
    """Register a supplier, and print the credential for its statements."""
    _show_credential(call("POST", "suppliers", json={"name": name, "url": url, "token": token}))


@suppliers.command("list")
def list_suppliers(as_json: AsJson = False) -> None:
    """List the suppliers."""
    rows = call("GET", "suppliers", params={"limit": 10_000})["items"]
    print_rows(rows, ["name", "url", "checked_at", "problem"], as_json)


@suppliers.command("update")
def update_supplier(name: str, url: str | None = None, token: str | None = None) -> None:
    """Change a supplier's URL or token."""
    print_json(call("PATCH", "suppliers", name, json=given(url=url, token=token)))


@consumers.command("add")
def add_consumer(name: str) -> None:
    """Register a consumer, and print its credential."""
    _show_credential(call("POST", "consumers", json={"name": name}))


@consumers.command("list")
def list_consumers(as_json: AsJson = False) -> None:
    """List the consumers."""
    print_rows(call("GET", "consumers", params={"limit": 10_000})["items"], ["name"], as_json)


def _add_party_commands(group: typer.Typer, role: str) -> None:
    @group.command(help=f"Remove a {role}. Its past auctions stay.")
    def remove(name: str) -> None:
        call("DELETE", f"{role}s", name)

    @group.command(help=f"Replace a {role}'s credential.")
    def rotate(name: str) -> None:
        _show_credential(call("POST", "credentials", role, name))


_add_party_commands(suppliers, "supplier")
_add_party_commands(consumers, "consumer")


@app.command(rich_help_panel=PANEL, epilog=WHERE)
def rotate_token() -> None:
    """Replace the operator token, and print the new one."""
    print(call("POST", "credentials", "operator")["token"])


@app.command(rich_help_panel=PANEL)
def statement(
    auction_id: Annotated[str | None, typer.Argument(metavar="[ID]")] = None,
    submit_type: Annotated[float | None, typer.Option(help="A consumer's sealed type.")] = None,
) -> None:
    """Your own statements as a supplier or consumer, by the credential in PVCG_CREDENTIAL."""
    with connect("PVCG_CREDENTIAL") as client:
        if submit_type is None:
            print_json(client.get("statements", *([auction_id] if auction_id else [])))
        elif auction_id:
            print_json(client.post("statements", auction_id, "type", body={"type": submit_type}))
        else:
            raise InputError("--submit-type needs the auction's ID")
