"""The `pvcg-supplier` command."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvcg_shared import commands
from pvcg_shared.commands import AsJson, Host, Port, TlsCert, TlsClientCa, TlsKey
from pvcg_shared.errors import InputError, MismatchError

if TYPE_CHECKING:
    from pvcg_supplier.records import Records
    from pvcg_supplier.settings import SupplierSettings

app = commands.new_app(None)

_NOT_SETTINGS = ("config", "version")
State = Annotated[
    Path | None,
    typer.Option(
        envvar="PVCG_SUPPLIER_STATE",
        help="Folder for keys, answers and awards.",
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
    str | None, typer.Option(envvar="PVCG_URL", help="The coordinator, if you had no invitation.")
]
Credential = Annotated[
    str | None, typer.Option(envvar="PVCG_CREDENTIAL", help="Yours. Safer in the environment.")
]
CaFile = Annotated[Path | None, typer.Option(envvar="PVCG_CA_FILE", help="Also trust this CA.")]


def _settings(context: typer.Context) -> "SupplierSettings":
    """From the flags on either side of a subcommand."""
    from pvcg_supplier.settings import load_settings

    outer = context.parent.params if context.parent else {}
    flags = commands.given(**outer) | commands.given(**context.params)
    config = flags.get("config")
    settings = {key: value for key, value in flags.items() if key not in _NOT_SETTINGS}
    return load_settings(Path(config) if config else None, settings)


def _records(state: Path | None, config: Path | None) -> "Records":
    from pvcg_supplier.records import Records
    from pvcg_supplier.settings import state_folder

    return Records.existing(state or state_folder(config))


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

        listen(_settings(context))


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

    dial_out(_settings(context))


@app.command()
def awards(state: State = None, config: Config = None, as_json: AsJson = False) -> None:
    """List the awards that this supplier has received, and what it is owed for them."""
    received = _records(state, config).awards()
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
    return "".join(filter(str.isprintable, "  ".join(word.strip() for word in words if word)))


@app.command()
def receipts(state: State = None, config: Config = None) -> None:
    """Print the commitments and receipts as JSON, for an auditor's `pvcg verify --receipts`."""
    print(_records(state, config).receipts().model_dump_json(indent=2))


@app.command()
def check(
    state: State = None,
    config: Config = None,
    url: Url = None,
    credential: Credential = None,
    ca_file: CaFile = None,
    as_json: AsJson = False,
) -> None:
    """Compare the coordinator's statements and receipts with this agent's own records."""
    from pvcg_supplier import checking, membership
    from pvcg_supplier.remote import Remote

    records = _records(state, config)
    if credential and not url:
        raise InputError("a credential needs the coordinator's URL: give --url or PVCG_URL")
    member = membership.stored_membership(records.folder)
    member = membership.given_membership(url, credential, ca_file) if url and credential else member
    findings = checking.check(records, Remote(member) if member else None)
    if as_json:
        print(json.dumps([vars(finding) for finding in findings], indent=2))
    else:
        for finding in findings:
            verdict = "DIFFERS" if finding.problems else "agrees with your records"
            print(f"Auction {finding.auction_id!r} {verdict}.")
            for line in finding.problems + finding.remarks:
                print("  " + "".join(filter(str.isprintable, line)))
        if not findings:
            print("This agent has been in no auction yet.")
        if not member:
            print("No statement was compared: set PVCG_URL and PVCG_CREDENTIAL for that.")
    if differing := sum(bool(finding.problems) for finding in findings):
        raise MismatchError(f"{differing} of {len(findings)} auctions differ from your records")


def main() -> None:
    commands.run(app)
