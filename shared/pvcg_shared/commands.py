"""What both command lines share: flags for listening, and errors as exit statuses."""

import io
import logging
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from pvcg_shared import __version__
from pvcg_shared.errors import PvcgError
from pvcg_shared.saving import write
from pvcg_shared.tables.remedies import FLAGS, advice_in
from pvcg_shared.unused import note_unused

Host = Annotated[str | None, typer.Option(help="Address to listen on.", show_default="127.0.0.1")]
Port = Annotated[int | None, typer.Option(help="Port to listen on; 0 picks a free one.")]
TlsCert = Annotated[Path | None, typer.Option(help="Serve HTTPS with this PEM certificate.")]
TlsKey = Annotated[Path | None, typer.Option(help="The certificate's private key.")]
TlsClientCa = Annotated[Path | None, typer.Option(help="Demand client certificates from this CA.")]
FixedCost = Annotated[float | None, typer.Option(help="What you bear if you sell anything.")]
MinQuantity = Annotated[float | None, typer.Option(help="You sell nothing, or at least this.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"pvcg {__version__}")
        raise typer.Exit


Version = Annotated[
    bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
]


def new_app(summary: str | None, **options: Any) -> typer.Typer:
    return typer.Typer(
        help=summary, add_completion=False, pretty_exceptions_enable=False, **options
    )


def given(**flags: Any) -> dict[str, Any]:
    """The flags that were set, so that the others keep their defaults."""
    return {name: value for name, value in flags.items() if value is not None}


def write_file(path: Path, text: str) -> None:
    write(path, text.encode())
    print(f"Wrote {path}", file=sys.stderr)


def note_repeats(app: typer.Typer, words: Sequence[str]) -> None:
    """Of a flag that takes one value and is given twice, the parser keeps the last."""
    counts = Counter(word.partition("=")[0] for word in words if word.startswith("--"))
    if repeated := [flag for flag, count in counts.items() if count > 1]:
        single = set(_single_valued(typer.main.get_command(app), words))
        for flag in filter(single.__contains__, repeated):
            note_unused(f"an earlier {flag}", "it takes one value, and the last counts")


def _single_valued(command: Any, words: Sequence[str]) -> Iterator[str]:
    """The flags of this command, and of the subcommands that the words name."""
    for parameter in command.params:
        if not (parameter.multiple or getattr(parameter, "is_flag", False)):
            yield from parameter.opts
    subcommands = getattr(command, "commands", {})
    if name := next((word for word in words if word in subcommands), None):
        yield from _single_valued(subcommands[name], words)


def run(app: typer.Typer) -> None:
    logging.basicConfig(format="note: %(message)s")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack the letters of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        note_repeats(app, sys.argv[1:])
        with advice_in(FLAGS):
            app()
    except (PvcgError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status if isinstance(error, PvcgError) else 1)
