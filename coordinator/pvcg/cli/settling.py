"""Commands for deliveries, settling, the ledger, payouts, and the record of actions."""

import json
import math
import sys
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvcg.cli.auctions import Id, Out, auctions
from pvcg.cli.remote import (
    PANEL,
    WHERE,
    Yes,
    as_dicts,
    ask_first,
    at_terminal,
    connect,
    export,
    opened,
    print_rows,
)
from pvcg_shared.commands import AsJson, write_file
from pvcg_shared.errors import InputError
from pvcg_shared.unused import note_unused

if TYPE_CHECKING:
    from pvcg import AwardState

app = typer.Typer()
Figures = Annotated[
    list[str] | None,
    typer.Argument(metavar="[NAME=QUANTITY]...", help="What each supplier delivered."),
]
OfAuction = Annotated[str | None, typer.Option(help="Only this auction's, by its id.")]
OfItem = Annotated[str | None, typer.Option(help="With several items: the one that these are of.")]
Table = Annotated[
    Path | None, typer.Option(help="A table with the columns supplier, delivered and any item.")
]
_ENTRY_FIELDS = ["party", "kind", "amount", "currency"]


def _figure(text: str, field: str) -> float:
    from pvcg_shared.tables.cells.numerals import typed_number

    if not math.isfinite(figure := typed_number(text, field)):
        raise InputError(f"{field}: must be a finite number")
    return figure


def _read_figures(entries: list[str] | None) -> dict[str, float]:
    figures: dict[str, float] = {}
    for entry in entries or []:
        name, _, quantity = entry.rpartition("=")
        if not name:
            raise InputError(f"{entry!r} must have the form NAME=QUANTITY")
        figure = _figure(quantity, f"{entry!r} must have the form NAME=QUANTITY; QUANTITY")
        if figures.setdefault(name, figure) != figure:
            raise InputError(f"{name!r} has two quantities; give its total, once")
    return figures


def _read_deliveries(
    entries: list[str] | None, item: str | None, file: Path | None
) -> dict[str, Any]:
    if not file:
        figures = _read_figures(entries)
        return {name: {item: figure} for name, figure in figures.items()} if item else figures
    from pvcg.auction.deliveries_table import read_deliveries
    from pvcg_shared.tables.cells.files import TableFile

    if entries or item:
        raise InputError("give either --file, or NAME=QUANTITY and any --item")
    return read_deliveries(TableFile.open(file))


def _print_remarks(awards: Iterable["AwardState"]) -> None:
    for award in awards:
        if award.remark:
            print(f"note: {award.name}: {award.remark}", file=sys.stderr)


@auctions.command()
def deliver(
    auction_id: Id,
    deliveries: Figures = None,
    item: OfItem = None,
    file: Table = None,
    in_full: Annotated[
        bool, typer.Option("--in-full", help="Those with no record delivered their whole award.")
    ] = False,
) -> None:
    """Record what suppliers delivered, and say what a shortfall will cost."""
    figures = _read_deliveries(deliveries, item, file)
    with opened(auction_id) as auction:
        awards = auction.deliver(figures, in_full=in_full)
    print(f"Recorded {len(awards)} {'delivery' if len(awards) == 1 else 'deliveries'}.")
    _print_remarks(awards)


@auctions.command()
def settle(
    auction_id: Id,
    preview: Annotated[bool, typer.Option("--preview", help="Only show the entries.")] = False,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Write the auction's ledger entries, once. At a terminal, it shows them and asks first."""
    if preview and yes:
        note_unused("--yes", "--preview settles nothing")
    fingerprint = None
    with opened(auction_id) as auction:
        if preview or (at_terminal() and not (yes or as_json)):
            draft = auction.preview()
            print_rows(draft.entries, [*_ENTRY_FIELDS, "awarded", "delivered"], as_json)
            _print_remarks(auction.awards())
            if preview or draft.settled_at:
                return
            ask_first(f"Settle for {draft.total_payments} {draft.currency} in all?")
            fingerprint = draft.fingerprint
        print_rows(auction.settle(fingerprint).entries, _ENTRY_FIELDS, as_json)


@auctions.command()
def correct(
    auction_id: Id,
    reason: Annotated[str, typer.Option(help="Why. It stands in the ledger.")],
    deliveries: Figures = None,
    item: OfItem = None,
    file: Table = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Append differences to the ledger after settling. At a terminal, it shows them and asks."""
    if not (figures := _read_deliveries(deliveries, item, file)):
        raise InputError("give at least one NAME=QUANTITY")
    with opened(auction_id) as auction:
        if at_terminal() and not (yes or as_json):
            print_rows(auction.preview_correction(figures, reason).entries, _ENTRY_FIELDS, False)
            ask_first("Append these to the ledger?")
        entries = auction.correct(figures, reason).entries
        print_rows([e for e in entries if e.party in figures], [*_ENTRY_FIELDS, "reason"], as_json)
        _print_remarks(award for award in auction.awards() if award.name in figures)


@app.command(rich_help_panel=PANEL, epilog=WHERE)
def ledger(auction: OfAuction = None, out: Out = None, as_json: AsJson = False) -> None:
    """Export the ledger as CSV or JSON."""
    with connect() as client:
        if not as_json:
            export(out, partial(client.ledger_csv, auction_id=auction))
            return
        entries = as_dicts(client.ledger(auction))
    text = json.dumps({"items": entries, "total": len(entries)})
    if out:
        write_file(out, text)
    else:
        print(text)


@app.command(rich_help_panel=PANEL, epilog=WHERE)
def balances(
    party: Annotated[str | None, typer.Option(help="Only this supplier's or consumer's.")] = None,
    out: Annotated[Path | None, typer.Option(help="Write all that is still to pay as CSV.")] = None,
    as_json: AsJson = False,
) -> None:
    """What each party is owed, and has been paid."""
    if party and out:
        raise InputError("--out writes what is still to pay to every party; leave --party out")
    with connect() as client:
        print_rows(
            client.balances(party), ["party", "currency", "owed", "paid", "balance"], as_json
        )
        if out:
            export(out, client.balances_csv)


@app.command(rich_help_panel=PANEL, epilog=WHERE)
def payout(
    party: Annotated[str, typer.Argument(help="Whom you paid.")],
    amount: Annotated[str, typer.Argument(help="Negative for money that came in.")],
    currency: Annotated[str, typer.Argument(help="Such as EUR.")],
    reference: Annotated[str, typer.Option(help="Names the transfer, so a repeat is harmless.")],
    yes: Yes = False,
) -> None:
    """Record a transfer that you have made. At a terminal, it asks if that is more than is owed."""
    from pvcg_shared.typed_amounts import typed_amount

    exact = typed_amount(amount, "AMOUNT")
    with connect() as client:
        for owed in client.balances(party):
            if owed.currency == currency.upper() and owed.is_exceeded_by(exact):
                if any(each.reference == reference for each in client.payouts(party)):
                    continue  # a repeat, which records nothing
                print(f"warning: only {owed.balance} is still to pay", file=sys.stderr)
                if at_terminal() and not yes:
                    ask_first(f"Record {exact:f} {owed.currency} all the same?")
        made = client.record_payout(party, currency, exact, reference)
        [now] = [each for each in client.balances(party) if each.currency == made.currency]
    print(f"Recorded {made.amount} {made.currency}; {now.balance} is still to pay.")


@app.command(rich_help_panel=PANEL, epilog=WHERE)
def activity(
    auction: OfAuction = None, limit: int = 50, offset: int = 0, as_json: AsJson = False
) -> None:
    """Who did what, newest first."""
    with connect() as client:
        rows = client.activity(auction, limit, offset)
    print_rows(rows, ["at", "actor", "action", "auction_id", "details"], as_json)
