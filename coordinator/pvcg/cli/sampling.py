"""`pvcg sample`: the buyer's commands for sealed data, which share one sampler's file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from urllib.parse import quote

import typer

from pvcg.cli.auctions import Id
from pvcg.cli.remote import WHERE, opened, print_json
from pvcg_shared.commands import AsJson
from pvcg_shared.errors import InputError, MismatchError, RefusedError
from pvcg_shared.saving import write

if TYPE_CHECKING:
    from pvcg import Sampler

app = typer.Typer()
sample = typer.Typer(no_args_is_help=True)
app.add_typer(sample, name="sample", help="Draw pilots and deliveries from sealed data.")

_SAMPLER = Path("sampler.json")
SamplerFile = Annotated[Path, typer.Option("--sampler", help="Remembers what has been drawn.")]
Supplier = Annotated[str, typer.Argument(help="The supplier.")]
ParcelFile = Annotated[Path, typer.Argument(help="The parcel that the supplier sent.")]


def _load(path: Path) -> "Sampler":
    from pvcg.library.sampler import Sampler

    if not path.exists():
        raise InputError(f"there is no {path}; name yours with --sampler, or begin with `add`")
    return Sampler.load(path)


@contextmanager
def _changing(path: Path, may_be_new: bool = False) -> Iterator["Sampler"]:
    """Saves the sampler unless the command fails. Commands that run at once take turns."""
    from filelock import FileLock

    from pvcg.library.sampler import Sampler

    with FileLock(f"{path}.lock"):
        sampler = Sampler({}) if may_be_new and not path.exists() else _load(path)
        yield sampler
        sampler.save(path)


def _text(path: Path) -> str:
    from pvcg_shared.tables.cells.text import decode, read_bytes

    return decode(read_bytes(path), str(path))


def _parcel(path: Path) -> bytes:
    """Reads no more than it takes to see that a parcel is too large."""
    from pvcg_shared.sealing.messages import MAX_PARCEL_BYTES

    try:
        with path.open("rb") as file:
            return file.read(MAX_PARCEL_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _write_request(name: str, request: str, out: Path | None = None) -> None:
    from pvcg_shared.sealing.messages import Request

    out = out or Path(f"{quote(name, safe=' ')}.request")
    write(out, f"{request}\n".encode())
    print(f"Wrote {out}, which asks {name} for {len(Request.read(request).positions):,} rows.")


@sample.command()
def add(
    name: Supplier,
    commitment: Annotated[str, typer.Argument(help="The supplier's line of text, or its file.")],
    file: SamplerFile = _SAMPLER,
) -> None:
    """Take a supplier's commitment. It cannot be replaced."""
    with _changing(file, may_be_new=True) as sampler:
        sampler.add(name, _text(Path(commitment)) if os.path.isfile(commitment) else commitment)
    print(f"{name} has {sampler.stocks[name].remaining:,} sealed rows.")


@sample.command("list")
def list_stocks(file: SamplerFile = _SAMPLER, as_json: AsJson = False) -> None:
    """Show each supplier's commitment, and how many of its rows remain."""
    stocks = _load(file).stocks
    if as_json:
        print_json({name: stock.model_dump() for name, stock in stocks.items()})
        return
    for name, stock in stocks.items():
        print(f"{name}: {stock.remaining:,} rows remain of {stock.commitment}")


@sample.command()
def ask(
    name: Supplier,
    count: Annotated[int, typer.Argument(help="How many rows.")],
    out: Annotated[
        Path | None, typer.Option(help="The request to send.", show_default="NAME.request")
    ] = None,
    file: SamplerFile = _SAMPLER,
) -> None:
    """Write a request for random rows, as for a pilot. An open request is not drawn again."""
    if out and out.resolve() == file.resolve():
        raise InputError("--out needs a file of its own")
    with _changing(file) as sampler:
        request = sampler.ask(name, count)
    _write_request(name, request, out)


@sample.command()
def accept(
    name: Supplier,
    parcel: ParcelFile,
    out: Annotated[Path, typer.Option(help="A new file for the rows, CSV or npz.")],
    file: SamplerFile = _SAMPLER,
) -> None:
    """Check the parcel that answers a request, and write its good rows."""
    from pvcg.sampling.row_files import file_content

    if out.exists():
        raise InputError(f"{out} exists already; give --out a new file")
    with _changing(file) as sampler:
        accepted = sampler.accept(name, _parcel(parcel))
        write(out, file_content(accepted.rows, out))
    print(f"Accepted {accepted.count:,} rows from {name}, and wrote them to {out}.")
    if accepted.repeats:
        print(f"{accepted.repeats:,} more only repeat other rows, and do not count.")


@sample.command(epilog=WHERE)
def ask_winners(auction_id: Id, file: SamplerFile = _SAMPLER) -> None:
    """Write NAME.request for each winner that has not sent the rows that it sold."""
    with opened(auction_id) as auction, _changing(file) as sampler:
        requests = sampler.ask_winners(auction)
    for name, request in requests.items():
        _write_request(name, request)
    if not requests:
        print("No winner has sealed rows still to send.")


@sample.command(epilog=WHERE)
def deliver(auction_id: Id, file: SamplerFile = _SAMPLER) -> None:
    """Record each winner's accepted rows as its delivery. A refused or missing parcel counts 0."""
    with opened(auction_id) as auction:
        counts = _load(file).delivered(auction)
        for award in auction.deliver(counts) if counts else []:
            figures = f"{counts[award.name]:,} of {award.quantity:,.0f} rows"
            print(f"{award.name}: {figures}{f'; {award.remark}' if award.remark else '.'}")
        for award in auction.awards():
            if award.quantity and award.name not in counts:
                print(f"{award.name}: sealed nothing, so use `pvcg auctions deliver` for it.")


@sample.command()
def audit(
    request: Annotated[Path, typer.Argument(help="The request that the buyer sent.")],
    parcel: ParcelFile,
) -> None:
    """Say whether a parcel answers its request, with exit status 1 if not. It needs no sampler."""
    from pvcg.sampling.parcels import check_parcel
    from pvcg_shared.sealing.messages import Request

    text = _text(request)
    asked = Request.read(text)
    print(f"The request names {len(asked.positions):,} rows of {asked.commitment}", flush=True)
    try:
        checked = check_parcel(text, _parcel(parcel))
    except RefusedError as error:
        raise MismatchError(str(error)) from None
    print(f"The parcel holds those very rows, and {checked.count:,} of them are distinct.")
