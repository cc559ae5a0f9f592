"""What the commands against a running coordinator share."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvcg_shared.commands import write_file
from pvcg_shared.errors import InputError, PvcgError

if TYPE_CHECKING:
    from pvcg.api.client import Client

WHERE = (
    "The coordinator is PVCG_URL (default http://127.0.0.1:8000); the token PVCG_OPERATOR_TOKEN."
)
PANEL = "Against a running coordinator"
Yes = Annotated[bool, typer.Option("--yes", help="Do not ask first at a terminal.")]


def at_terminal() -> bool:
    """Whether a person is there to be asked. A script is never held up."""
    return sys.stdin.isatty() and sys.stdout.isatty()


def ask_first(question: str) -> None:
    if not typer.confirm(question, err=True):
        raise PvcgError("nothing was changed")


@contextmanager
def connect(variable: str = "PVCG_OPERATOR_TOKEN") -> Iterator["Client"]:
    from pvcg.api.client import Client
    from pvcg.transport.tls import tls_context

    if not (token := os.environ.get(variable)):
        raise InputError(f"set {variable} to your token")
    files = (os.environ.get(f"PVCG_{name}") for name in ("CA_FILE", "CLIENT_CERT", "CLIENT_KEY"))
    tls = tls_context(*(Path(file) if file else None for file in files))
    url = os.environ.get("PVCG_URL") or "http://127.0.0.1:8000"
    name = os.environ.get("PVCG_OPERATOR_NAME") or os.environ.get("USER", "")
    with Client(url, token, tls, name) as client:
        yield client


def call(method: str, *path: str, **request: Any) -> Any:
    with connect() as client:
        reply = client.send(method, *path, **request)
        return reply.json() if reply.content else None


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2))


def print_rows(rows: list[dict[str, Any]], fields: list[str], as_json: bool) -> None:
    from pvcg.cli.terminal import table

    if as_json:
        print_json(rows)
    else:
        table(fields, [[row[field] for field in fields] for row in rows], left=len(fields))


def export(out: Path | None, *path: str, **params: Any) -> None:
    with connect() as client:
        text = client.send("GET", *path, params=params).content.decode()
    if out:
        write_file(out, text)
    else:
        sys.stdout.write(text)
