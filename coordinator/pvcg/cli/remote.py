"""What the commands against a running coordinator share."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from pvcg.library.progress import progress_bar
from pvcg_shared.errors import AccessError, InputError, OverloadError, PvcgError

if TYPE_CHECKING:
    from pydantic import BaseModel

    from pvcg import Auction, AuctionProgress, Client, Result

WHERE = (
    "The coordinator is PVCG_URL (default http://127.0.0.1:8000); the token PVCG_OPERATOR_TOKEN."
)
PANEL = "Against a running coordinator"
Yes = Annotated[bool, typer.Option("--yes", help="Do not ask first at a terminal.")]
_SHORT_PATIENCE = 6  # seconds; a coordinator that is busy asks for 5
_JOINING_SECONDS = 2  # after which it is worth saying who is awaited


def at_terminal() -> bool:
    """Whether a person is there to be asked. A script is never held up."""
    return sys.stdin.isatty() and sys.stdout.isatty()


def ask_first(question: str) -> None:
    if not typer.confirm(question, err=True):
        raise PvcgError("nothing was changed")


@contextmanager
def connect(variable: str = "PVCG_OPERATOR_TOKEN", waiting: bool = False) -> Iterator["Client"]:
    """A client with the token in `variable`.

    If `waiting`, it outlasts a restart of the coordinator. Otherwise it gives up within seconds.
    """
    from pvcg.library.client import Client
    from pvcg.transport.connection import PATIENCE

    if not (token := os.environ.get(variable)):
        raise InputError(f"set {variable} to your token")
    try:
        with Client(token=token, patience=PATIENCE if waiting else _SHORT_PATIENCE) as client:
            yield client
    except (AccessError, OverloadError) as error:  # every refusal has exit status 2
        raise InputError(str(error)) from None


@contextmanager
def opened(auction_id: str) -> Iterator["Auction"]:
    with connect() as client:
        yield client.auction(auction_id)


def wait_for(auction: "Auction") -> "Result":
    """Waits with a bar for the epochs, and says whatever holds the auction up."""
    from pvcg.cli.terminal import show_awaited

    began, awaited, said = time.monotonic(), list[str](), ""

    def show(now: "AuctionProgress") -> None:
        nonlocal awaited, said
        advance(now.epoch, now.planned_epochs)
        is_late = time.monotonic() - began > _JOINING_SECONDS
        if is_late and now.awaiting_suppliers not in ([], awaited):
            awaited = now.awaiting_suppliers
            show_awaited(now)
        elif is_late and now.waiting_for and now.waiting_for != said and not now.paused:
            said = now.waiting_for
            print(f"Waiting for {said}.", file=sys.stderr)

    with progress_bar("Epochs") as advance:
        return auction.wait(on_progress=show)


def as_dicts(rows: Iterable["BaseModel"]) -> list[dict[str, Any]]:
    return [row.model_dump(mode="json") for row in rows]


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2))


def print_rows(rows: Iterable["BaseModel"], fields: list[str], as_json: bool) -> None:
    from pvcg.cli.terminal import text_table

    if as_json:
        print_json(as_dicts(rows))
    else:
        text_table(fields, [{key: _cell(row.get(key)) for key in fields} for row in as_dicts(rows)])


def _cell(value: Any) -> Any:
    if isinstance(value, dict):
        return ", ".join(f"{name} {quantity:.10g}" for name, quantity in value.items())
    return value


def export(out: Path | None, write: Callable[[Path | TextIO], object]) -> None:
    write(out or sys.stdout)
    if out:
        print(f"Wrote {out}", file=sys.stderr)
