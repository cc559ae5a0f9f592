"""The `pvcg-supplier` command."""

import json
from pathlib import Path
from typing import Annotated

import typer

from pvcg_shared import commands
from pvcg_shared.commands import AsJson, Host, Port, TlsCert, TlsClientCa, TlsKey

app = commands.new_app(None)

_NOT_SETTINGS = ("config", "version")
State = Annotated[
    Path | None,
    typer.Option(help="Folder for answers and awards.", show_default="pvcg-supplier-state"),
]


@app.callback(invoke_without_command=True)
def serve(
    context: typer.Context,
    config: Annotated[Path | None, typer.Option(help="A supplier file, TOML or JSON.")] = None,
    capacity: Annotated[float | None, typer.Option(help="The most you can deliver.")] = None,
    cost: Annotated[
        str | None, typer.Option(help='As JSON: {"kind": "quadratic", "quadratic": 2}')
    ] = None,
    token: Annotated[
        str | None, typer.Option(help="What the coordinator must send. Safer in the environment.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="Keeps seeded suppliers' noise apart.")] = None,
    noise: Annotated[float | None, typer.Option(help="Simulated relative noise.")] = None,
    seed: Annotated[int | None, typer.Option(help="Makes that noise repeatable.")] = None,
    max_reports: Annotated[int | None, typer.Option(help="Report budget per auction.")] = None,
    state: State = None,
    host: Host = None,
    port: Port = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    tls_client_ca: TlsClientCa = None,
    version: commands.Version = False,
) -> None:
    """Serve one supplier, by default on port 8001.

    Any setting may also come from the environment, as PVCG_SUPPLIER_TOKEN and so on.
    """
    if context.invoked_subcommand is None:
        from pvcg_supplier.settings import load_settings, run_supplier

        flags = {key: value for key, value in context.params.items() if key not in _NOT_SETTINGS}
        run_supplier(load_settings(config, commands.given(**flags)))


@app.command()
def awards(
    state: Annotated[
        Path | None, typer.Option(envvar="PVCG_SUPPLIER_STATE", help="The supplier's state folder.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the awards that this supplier has received."""
    from pvcg_supplier import read_awards

    received = read_awards(state)
    if as_json:
        print(json.dumps(received, indent=2))
        return
    for award in received:
        amounts = f"quantity {award['quantity']:.6g}  payment {award['payment']:.2f}"
        print(f"{award['received_at'][:19]}  auction {award['auction_id']!r}  {amounts}")
    if not received:
        print("No awards yet.")


def main() -> None:
    commands.run(app)
