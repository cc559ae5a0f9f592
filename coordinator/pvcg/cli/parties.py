"""Commands for suppliers, consumers and their credentials."""

import sys
from typing import Annotated, Any

import typer

from pvcg.cli.remote import (
    PANEL,
    WHERE,
    Yes,
    ask_first,
    at_terminal,
    call,
    print_json,
    print_rows,
)
from pvcg_shared.commands import AsJson, given

app = typer.Typer()
suppliers, consumers = (typer.Typer(no_args_is_help=True, epilog=WHERE) for _ in range(2))
app.add_typer(suppliers, name="suppliers", help="Register suppliers.", rich_help_panel=PANEL)
app.add_typer(consumers, name="consumers", help="Register consumers.", rich_help_panel=PANEL)

_TOKEN = typer.Option(envvar="PVCG_SUPPLIER_TOKEN", help="The token that the supplier demands.")


def _show_credential(party: dict[str, Any]) -> None:
    print(f"The credential of {party['name']!r}, shown only this once:", file=sys.stderr)
    print(party["credential"])


def _show_check(party: dict[str, Any]) -> None:
    if party["problem"]:
        print(f"warning: {party['name']} does not answer: {party['problem']}", file=sys.stderr)
    elif party["checked_at"]:
        print(f"{party['name']} answers.", file=sys.stderr)
    for remark in party["remarks"]:
        print(f"warning: {remark}", file=sys.stderr)


@suppliers.command()
def invite(
    name: str,
    valid_hours: Annotated[float, typer.Option(help="How long it can be used.")] = 168,
    again: Annotated[bool, typer.Option("--again", help="Though it has joined before.")] = False,
) -> None:
    """Print the one string with which a supplier joins. It needs no open port."""
    body = {"name": name, "valid_seconds": 3600 * valid_hours, "again": again}
    invited = call("POST", "invitations", json=body)
    print(f"Send this to {name!r}, privately. It works once:", file=sys.stderr)
    print(invited["invitation"])
    for remark in invited["remarks"]:
        print(f"note: {remark}", file=sys.stderr)


@suppliers.command("add")
def add_supplier(
    name: str,
    url: Annotated[str | None, typer.Argument(help="Without one, it dials out.")] = None,
    token: Annotated[str | None, _TOKEN] = None,
) -> None:
    """Register a supplier, check that it answers, and print its credential."""
    added = call("POST", "suppliers", json=given(name=name, url=url, token=url and token))
    _show_credential(added)
    _show_check(added)


@suppliers.command("list")
def list_suppliers(as_json: AsJson = False) -> None:
    """List the suppliers."""
    rows = call("GET", "suppliers", params={"limit": 10_000})["items"]
    print_rows(rows, ["name", "url", "heard_at", "has_offer", "problem"], as_json)


@suppliers.command("update")
def update_supplier(name: str, url: str | None = None, token: str | None = None) -> None:
    """Change a supplier's URL or token."""
    changed = call("PATCH", "suppliers", name, json=given(url=url, token=token))
    print_json(changed)
    _show_check(changed)


@consumers.command("add")
def add_consumer(name: str) -> None:
    """Register a consumer, and print its credential."""
    _show_credential(call("POST", "consumers", json={"name": name}))


@consumers.command("list")
def list_consumers(as_json: AsJson = False) -> None:
    """List the consumers."""
    print_rows(call("GET", "consumers", params={"limit": 10_000})["items"], ["name"], as_json)


def _add_party_commands(group: typer.Typer, role: str) -> None:
    @group.command(help=f"Remove a {role}. It can still read its past statements.")
    def remove(name: str, yes: Yes = False) -> None:
        if role == "supplier" and (count := call("GET", "suppliers", name)["unsettled_awards"]):
            print(f"warning: {name} has {count} unsettled awards", file=sys.stderr)
            if at_terminal() and not yes:
                ask_first("Remove it all the same?")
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


@app.command(rich_help_panel=PANEL, epilog=WHERE)
def rotate_key() -> None:
    """Sign with a new key from now on, and print the published keys."""
    print_json(call("POST", "credentials", "signing-key"))
