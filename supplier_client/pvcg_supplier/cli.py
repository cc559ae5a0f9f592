"""The `pvcg-supplier` command."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvcg_shared import commands
from pvcg_shared.commands import AsJson, Host, Port, TlsCert, TlsClientCa, TlsKey
from pvcg_shared.errors import MismatchError
from pvcg_shared.terminal import printable
from pvcg_shared.unused import note_unused
from pvcg_supplier import sealing_cli

if TYPE_CHECKING:
    from pvcg_supplier.contact import Contact
    from pvcg_supplier.records import Records
    from pvcg_supplier.settings import SupplierSettings

app = commands.new_app(None)
app.add_typer(sealing_cli.app)

_NOT_SETTINGS = ("version", "as_json")
State = Annotated[
    Path | None,
    typer.Option(
        help="Folder for keys, answers and awards; or PVCG_SUPPLIER_STATE.",
        show_default="pvcg-supplier-state",
    ),
]
Config = Annotated[Path | None, typer.Option(help="A supplier file, TOML or JSON.")]
Capacity = Annotated[float | None, typer.Option(help="The most you can deliver.")]
Cost = Annotated[
    str | None,
    typer.Option(help='A price table\'s file, or JSON: {"kind": "quadratic", "quadratic": 2}'),
]
Name = Annotated[str | None, typer.Option(help="Keeps seeded suppliers' noise apart.")]
Noise = Annotated[float | None, typer.Option(help="Simulated relative noise.")]
Seed = Annotated[int | None, typer.Option(help="Makes that noise repeatable.")]
MaxReports = Annotated[int | None, typer.Option(help="Report budget per auction.")]
Unit = Annotated[str | None, typer.Option(help="Of your quantities. No other is cleared.")]
Currency = Annotated[str | None, typer.Option(help="Of your costs. No other is cleared.")]
Url = Annotated[
    str | None,
    typer.Option(help="The coordinator's new address. With a credential, its address or PVCG_URL."),
]
Credential = Annotated[
    str | None, typer.Option(help="Yours, if you had no invitation. Safer as PVCG_CREDENTIAL.")
]
CaFile = Annotated[Path | None, typer.Option(help="Also trust this CA; or PVCG_CA_FILE.")]


def _flags(context: typer.Context) -> tuple[Path | None, dict[str, Any]]:
    """The supplier file and the other settings, from either side of a subcommand."""
    outer = context.parent.params if context.parent else {}
    flags = commands.given(**outer) | commands.given(**context.params)
    config = flags.pop("config", None)
    settings = {key: value for key, value in flags.items() if key not in _NOT_SETTINGS}
    return Path(config) if config else None, settings


def _settings(context: typer.Context, dials: bool) -> "SupplierSettings":
    from pvcg_supplier.settings import load_settings

    return load_settings(*_flags(context), dials)


def _contact(context: typer.Context, dials: bool) -> "Contact":
    from pvcg_supplier.settings import load_contact

    config, flags = _flags(context)
    for key in sorted(flags.keys() - context.params.keys()):
        note_unused(key, f"{context.info_name} starts no agent")
    if config and "state" in flags and not dials:
        note_unused("config", "it would only name the state folder, and --state does that")
        config = None
    return load_contact(config, flags, dials)


def _records(context: typer.Context) -> "Records":
    from pvcg_supplier.records import Records

    return Records.existing(_contact(context, dials=False).state)


@app.callback(invoke_without_command=True)
def serve(
    context: typer.Context,
    config: Config = None,
    capacity: Capacity = None,
    cost: Cost = None,
    fixed_cost: commands.FixedCost = None,
    min_quantity: commands.MinQuantity = None,
    unit: Unit = None,
    currency: Currency = None,
    token: Annotated[
        str | None, typer.Option(help="What the coordinator must send. Safer in the environment.")
    ] = None,
    name: Name = None,
    noise: Noise = None,
    seed: Seed = None,
    max_reports: MaxReports = None,
    state: State = None,
    host: Host = None,
    port: Port = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    tls_client_ca: TlsClientCa = None,
    version: commands.Version = False,
) -> None:
    """Serve one supplier, by default on port 8001. With an invitation, use `join` instead.

    Any setting may also come from the environment, as PVCG_SUPPLIER_TOKEN and so on.
    """
    if context.invoked_subcommand is None:
        from pvcg_supplier.running import listen

        listen(_settings(context, dials=False))


@app.command()
def join(
    context: typer.Context,
    invitation: Annotated[
        str | None, typer.Argument(help="From the operator, or its file. Only the first time.")
    ] = None,
    config: Config = None,
    capacity: Capacity = None,
    cost: Cost = None,
    fixed_cost: commands.FixedCost = None,
    min_quantity: commands.MinQuantity = None,
    unit: Unit = None,
    currency: Currency = None,
    name: Name = None,
    noise: Noise = None,
    seed: Seed = None,
    max_reports: MaxReports = None,
    state: State = None,
    url: Url = None,
    credential: Credential = None,
    ca_file: CaFile = None,
) -> None:
    """Join a coordinator and answer it until interrupted. It needs no open port."""
    from pvcg_supplier.running import dial_out

    dial_out(_settings(context, dials=True))


@app.command()
def awards(
    context: typer.Context, state: State = None, config: Config = None, as_json: AsJson = False
) -> None:
    """List the awards that this supplier has received, and what it is owed for them."""
    received = _records(context).awards()
    if as_json:
        print(json.dumps(received, indent=2))
    else:
        print("\n".join(map(_award_line, received)) or "No awards yet.")


def _award_line(award: dict[str, Any]) -> str:
    from pvcg_shared.money import money

    def amount(key: str) -> str:
        figure = money(award[key], award.get("currency_decimals", 2))
        return f"{key} {figure} {award.get('currency', '')}"

    words = [
        f"{award['received_at'][:19]}  auction {award['auction_id']!r}",
        f"quantity {award['quantity']:.6g} {award.get('unit') or ''}",
        amount("payment"),
        amount("fee") if award.get("fee") else "",
        f"owed {award['owed']} {award['currency']}" if "owed" in award else "",
        f"excluded: {award['excluded']}" if award.get("excluded") else "",
    ]
    return printable("  ".join(word.strip() for word in words if word))


@app.command()
def receipts(context: typer.Context, state: State = None, config: Config = None) -> None:
    """Print the commitments and receipts as JSON, for an auditor's `pvcg verify --receipts`."""
    print(_records(context).receipts().model_dump_json(indent=2))


@app.command()
def check(
    context: typer.Context,
    state: State = None,
    config: Config = None,
    url: Url = None,
    credential: Credential = None,
    ca_file: CaFile = None,
    as_json: AsJson = False,
) -> None:
    """Compare the coordinator's statements and receipts with this agent's own records."""
    from pvcg_supplier import checking
    from pvcg_supplier.contact import membership_to_check
    from pvcg_supplier.records import Records
    from pvcg_supplier.remote import Remote

    contact = _contact(context, dials=True)
    records, member = Records.existing(contact.state), membership_to_check(contact)
    findings = checking.check(records, Remote(member) if member else None)
    if as_json:
        print(json.dumps([vars(finding) for finding in findings], indent=2))
    else:
        for finding in findings:
            verdict = "DIFFERS" if finding.problems else "agrees with your records"
            print(f"Auction {finding.auction_id!r} {verdict}.")
            for line in finding.problems + finding.remarks:
                print(f"  {printable(line)}")
        if not findings:
            print("This agent has been in no auction yet.")
        if not member:
            print("No statement was compared: set PVCG_URL and PVCG_CREDENTIAL for that.")
    if differing := sum(bool(finding.problems) for finding in findings):
        raise MismatchError(f"{differing} of {len(findings)} auctions differ from your records")


def main() -> None:
    commands.run(app)
