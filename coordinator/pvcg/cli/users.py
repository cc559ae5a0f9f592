"""Commands for the buyer's named users."""

import sys
from typing import Annotated

import typer

from pvcg.cli.remote import PANEL, WHERE, connect, print_rows
from pvcg_shared.commands import AsJson

app = typer.Typer()
users = typer.Typer(no_args_is_help=True, epilog=WHERE)
app.add_typer(users, name="users", help="Give your people credentials.", rich_help_panel=PANEL)

UserName = Annotated[str, typer.Argument(help="The user's name.")]


@users.command()
def add(
    name: UserName, role: Annotated[str, typer.Argument(help="auditor, buyer or admin.")]
) -> None:
    """Add a user, and print its credential, which it uses in place of the operator's token."""
    with connect() as client:
        added = client.add_user(name, role)
    print(f"The credential of {name!r}, shown only this once:", file=sys.stderr)
    print(added.credential)


@users.command("list")
def list_users(as_json: AsJson = False) -> None:
    """List the users."""
    with connect() as client:
        print_rows(client.users(), ["name", "role", "created_at"], as_json)


@users.command()
def revoke(name: UserName) -> None:
    """End a user's credential and its sessions."""
    with connect() as client:
        client.revoke_user(name)
    print(f"Revoked {name!r}.", file=sys.stderr)
