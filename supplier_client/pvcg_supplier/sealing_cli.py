"""`pvcg-supplier seal` and `pvcg-supplier open`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pvcg_shared.commands import given
from pvcg_shared.errors import InputError
from pvcg_shared.saving import write
from pvcg_shared.unused import note_unused

app = typer.Typer()


def _note_agent_flags(context: typer.Context) -> None:
    for key in given(**(context.parent.params if context.parent else {})).keys() - {"version"}:
        note_unused(key, f"{context.info_name} starts no agent")


@app.command()
def seal(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="Your rows, as CSV or npz.")],
    out: Annotated[
        Path | None, typer.Option(help="Keep it, and keep it secret.", show_default="FILE.sealed")
    ] = None,
    header: Annotated[
        bool | None, typer.Option(help="Whether a CSV file's first line has the headings.")
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="A CSV file's, such as cp1251.")] = None,
) -> None:
    """Commit to all the rows that you sell, and print the commitment to send to the buyer."""
    from pvcg_supplier import sealing
    from pvcg_supplier.row_files import read_rows

    _note_agent_flags(context)
    out = out or file.parent / f"{file.stem}.sealed"
    if out.exists():
        try:
            earlier = f", with the commitment {sealing.SealedRows.load(out).commitment}"
        except InputError:
            earlier = ""
        raise InputError(f"{out} exists already{earlier}; to seal anew, give another --out")
    sealed = sealing.seal(read_rows(file, header, encoding))
    sealed.save(out)
    print(f"Sealed {sealed.count:,} rows in {out}. Send the buyer this line:", file=sys.stderr)
    print(sealed.commitment)


@app.command("open")
def open_rows(
    context: typer.Context,
    sealed: Annotated[Path, typer.Argument(help="The file that `seal` wrote.")],
    request: Annotated[Path, typer.Argument(help="The buyer's request.")],
    out: Annotated[
        Path | None, typer.Option(help="The parcel to send.", show_default="REQUEST.parcel")
    ] = None,
    at_most: Annotated[
        int | None, typer.Option(help="Refuse a request for more rows than this.")
    ] = None,
) -> None:
    """Write the parcel that answers a buyer's request: those rows, with their proofs."""
    from pvcg_shared.sealing.messages import Request
    from pvcg_shared.tables.cells.text import decode, read_bytes
    from pvcg_supplier.sealing import SealedRows

    _note_agent_flags(context)
    out = out or request.parent / f"{request.stem}.parcel"
    if out.resolve() in (sealed.resolve(), request.resolve()):
        raise InputError("--out needs a file of its own")
    rows, text = SealedRows.load(sealed), decode(read_bytes(request), str(request))
    write(out, rows.open(text, at_most=at_most))
    asked = Request.read(text)
    print(f"Wrote {len(asked.positions):,} rows to {out}.")
    print(f"{asked.remaining:,} sealed rows remain, and you can sell no more than that.")
