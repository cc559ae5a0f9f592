"""Commands for suppliers, consumers and their credentials."""

import os
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from pvcg.cli.remote import (
    PANEL,
    WHERE,
    Yes,
    ask_first,
    at_terminal,
    connect,
    print_json,
    print_rows,
)
from pvcg_shared.commands import AsJson
from pvcg_shared.unused import note_unused

if TYPE_CHECKING:
    from pvcg import Credential, Party

app = typer.Typer()
suppliers, consumers = (typer.Typer(no_args_is_help=True, epilog=WHERE) for _ in range(2))
app.add_typer(suppliers, name="suppliers", help="Register suppliers.", rich_help_panel=PANEL)
app.add_typer(consumers, name="consumers", help="Register consumers.", rich_help_panel=PANEL)

_TOKEN = typer.Option(envvar="PVCG_SUPPLIER_TOKEN", help="The token that the supplier demands.")
SupplierName = Annotated[str, typer.Argument(help="The supplier's name.")]
ConsumerName = Annotated[str, typer.Argument(help="The consumer's name.")]
Email = Annotated[str | None, typer.Option(help="Where its notices are mailed.")]
_AGAIN = typer.Option("--again", help="It has joined already, and needs a new credential.")


def _show_credential(party: "Credential") -> None:
    print(f"The credential of {party.name!r}, shown only this once:", file=sys.stderr)
    print(party.credential)


def _show_check(party: "Party") -> None:
    if party.problem:
        print(f"warning: {party.name} does not answer: {party.problem}", file=sys.stderr)
    elif party.checked_at:
        print(f"{party.name} answers.", file=sys.stderr)
    for remark in party.remarks:
        print(f"warning: {remark}", file=sys.stderr)


@suppliers.command()
def invite(
    name: SupplierName,
    valid_hours: Annotated[float, typer.Option(help="How long it can be used.")] = 168,
    again: Annotated[bool, _AGAIN] = False,
    link: Annotated[bool, typer.Option("--link", help="As a link, for a browser too.")] = False,
    email: Email = None,
) -> None:
    """Print the one string with which a supplier joins. It needs no open port."""
    with connect() as client:
        invited = client.invite(name, valid_hours=valid_hours, again=again, email=email)
    sending = f"Send this to {name!r}, privately"
    if invited.mailed_to:
        sending = f"This is being mailed to {invited.mailed_to}"
    print(f"{sending}. It works once:", file=sys.stderr)
    if link and not invited.link:
        note_unused("--link", "this coordinator is too old to make links")
    print((link and invited.link) or invited.invitation)
    for remark in invited.remarks:
        print(f"note: {remark}", file=sys.stderr)


@suppliers.command("add")
def add_supplier(
    name: SupplierName,
    url: Annotated[str | None, typer.Argument(help="Without one, it dials out.")] = None,
    token: Annotated[str | None, _TOKEN] = None,
    email: Email = None,
) -> None:
    """Register a supplier, check that it answers, and print its credential."""
    if not url and token not in (None, os.environ.get("PVCG_SUPPLIER_TOKEN")):
        note_unused("--token", "a supplier without a URL dials out, with its credential")
    with connect() as client:
        added = client.add_supplier(name, url, url and token, email=email)
    _show_credential(added)
    _show_check(added)


@suppliers.command("list")
def list_suppliers(as_json: AsJson = False) -> None:
    """List the suppliers."""
    with connect() as client:
        print_rows(client.suppliers(), ["name", "url", "heard_at", "has_offer", "problem"], as_json)


@suppliers.command("update")
def update_supplier(
    name: SupplierName,
    url: Annotated[str | None, typer.Option(help="Its agent's new address.")] = None,
    token: Annotated[str | None, typer.Option(help="Its agent's new token.")] = None,
    email: Email = None,
) -> None:
    """Change a supplier's URL, token or mail address."""
    with connect() as client:
        changed = client.update_supplier(name, url, token, email=email)
    print_json(changed.model_dump(mode="json"))
    _show_check(changed)


@consumers.command("add")
def add_consumer(name: ConsumerName) -> None:
    """Register a consumer, and print its credential."""
    with connect() as client:
        _show_credential(client.add_consumer(name))


@consumers.command("list")
def list_consumers(as_json: AsJson = False) -> None:
    """List the consumers."""
    with connect() as client:
        print_rows(client.consumers(), ["name"], as_json)


@suppliers.command("remove")
def remove_supplier(name: SupplierName, yes: Yes = False) -> None:
    """Remove a supplier. It can still read its past statements."""
    from pvcg.library.summary import counted

    with connect() as client:
        if count := client.supplier(name).unsettled_awards:
            print(f"warning: {name} has {counted(count, 'unsettled award')}", file=sys.stderr)
            if at_terminal() and not yes:
                ask_first("Remove it all the same?")
        client.remove_supplier(name)
    print(f"Removed {name!r}.", file=sys.stderr)


@consumers.command("remove")
def remove_consumer(name: ConsumerName, yes: Yes = False) -> None:
    """Remove a consumer. It can still read its past statements."""
    if yes:
        note_unused("--yes", "removing a consumer never asks first")
    with connect() as client:
        client.remove_consumer(name)
    print(f"Removed {name!r}.", file=sys.stderr)


@suppliers.command("rotate")
def rotate_supplier(name: SupplierName) -> None:
    """Replace a supplier's credential."""
    with connect() as client:
        _show_credential(client.rotate_credential(name))


@consumers.command("rotate")
def rotate_consumer(name: ConsumerName) -> None:
    """Replace a consumer's credential."""
    with connect() as client:
        _show_credential(client.rotate_credential(name, "consumer"))


@app.command(rich_help_panel=PANEL, epilog=WHERE)
def rotate_token() -> None:
    """Replace the operator token, and print the new one."""
    with connect() as client:
        print(client.rotate_token())


@app.command(rich_help_panel=PANEL, epilog=WHERE)
def rotate_key() -> None:
    """Sign with a new key from now on, and print the published keys."""
    with connect() as client:
        print_json({"keys": client.rotate_key()})
