"""Commands that serve."""

import sys
from typing import Annotated

import typer

from pvcg_shared.commands import Host, Port, TlsCert, TlsClientCa, TlsKey, given

app = typer.Typer()


@app.command()
def serve(
    context: typer.Context,
    host: Host = None,
    port: Port = None,
    database: Annotated[
        str | None, typer.Option(help="sqlite:///FILE or postgresql://…", show_default="pvcg.db")
    ] = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    tls_client_ca: TlsClientCa = None,
    tls_auto: Annotated[
        bool | None, typer.Option("--tls-auto", help="Serve HTTPS with a certificate of its own.")
    ] = None,
    public_url: Annotated[
        str | None, typer.Option(help="Where suppliers and browsers reach it, with any sub-path.")
    ] = None,
    public_ca: Annotated[
        str | None, typer.Option(help="The private CA that suppliers must trust there.")
    ] = None,
    trusted_proxies: Annotated[
        str | None, typer.Option(help="Believe X-Forwarded-For from these addresses and networks.")
    ] = None,
    ca_file: Annotated[
        str | None, typer.Option(help="Also trust this CA when calling out.")
    ] = None,
    client_cert: Annotated[str | None, typer.Option(help="Present this when calling out.")] = None,
    client_key: Annotated[str | None, typer.Option(help="That certificate's private key.")] = None,
    allowed_hosts: Annotated[
        str | None, typer.Option(help="Call only these names and networks, comma-separated.")
    ] = None,
) -> None:
    """Run the coordinator and its dashboard, by default on port 8000.

    The operator token is PVCG_OPERATOR_TOKEN, or else is made on first start and shown once.
    """
    from pvcg.auction.machine import tune_process
    from pvcg.service.config import load_config
    from pvcg.service.own_tls import trust_anchor, write_own_certificates
    from pvcg.service.parties import PartyService
    from pvcg.service.resources import Resources
    from pvcg.service.workers import leave_process, working
    from pvcg.web.app import create_app
    from pvcg_shared.serving import prepare_process, serve_app

    config = load_config(**given(**context.params))
    prepare_process()
    bound, resources = config.bind(), Resources(config)
    if token := resources.vault.start_operator(config.operator_token):
        print(f"Operator token (shown only this once): {token}", flush=True)
    PartyService(resources).adopt(config.suppliers)
    listener, app, status = config, create_app(resources), 0
    if config.public_ca:
        trust_anchor(resources)  # so that a wrong file is refused now
    if config.tls_auto:
        own, authority = write_own_certificates(resources)
        listener = config.model_copy(update={"tls_cert": own})
        print(f"For commands: export PVCG_CA_FILE={authority}", flush=True)
    tune_process()
    with working(resources, bound.getsockname()[1]):
        try:
            serve_app(app, listener, bound, on_stop=app.state.inbox.close)
        except Exception as error:  # by now only leave_process can end this process
            print(f"error: {error}", file=sys.stderr)
            status = 2 if isinstance(error, ValueError) else 1
    leave_process(status)


@app.command()
def revenue(
    target: Annotated[str, typer.Argument(help="module:function, taking one point of quantities.")],
    token: Annotated[
        str, typer.Option(envvar="PVCG_REVENUE_TOKEN", help="What the coordinator must send.")
    ],
    observes: Annotated[
        str, typer.Option(help="What it returns: values, parts or gradients.")
    ] = "values",
    directory: Annotated[str, typer.Option(help="Where to look for the module first.")] = ".",
    host: Host = None,
    port: Port = 8002,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    tls_client_ca: TlsClientCa = None,
) -> None:
    """Serve your own function as an HTTP revenue oracle."""
    from pvcg.revenue.server import create_oracle
    from pvcg.revenue.specs import PythonRevenue
    from pvcg_shared.schema import parse
    from pvcg_shared.serving import Listener, prepare_process, serve_app
    from pvcg_shared.targets import load_target

    spec = parse(PythonRevenue, {"kind": "python", "target": target, "observes": observes})
    tls = {"tls_cert": tls_cert, "tls_key": tls_key, "tls_client_ca": tls_client_ca}
    listener = parse(Listener, given(host=host, port=port, **tls))
    function = load_target(spec.target, directory)
    prepare_process()
    serve_app(create_oracle(function, spec.observes, token), listener)
