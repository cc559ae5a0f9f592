"""Commands for auctions on a running coordinator, from creation to the transcript."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import quote

import typer

from pvcg.cli import options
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
    print_json,
    print_rows,
    wait_for,
)
from pvcg_shared import money
from pvcg_shared.commands import AsJson, given
from pvcg_shared.errors import InputError, PvcgError

if TYPE_CHECKING:
    from pvcg import Auction, AuctionCheck, Client

app = typer.Typer()
auctions = typer.Typer(no_args_is_help=True, epilog=WHERE)
app.add_typer(auctions, name="auctions", help="Run and settle auctions.", rich_help_panel=PANEL)

Id = Annotated[str, typer.Argument(metavar="ID", help="The auction's id.")]
Supplier = Annotated[str, typer.Argument(help="Its name.")]
Out = Annotated[Path | None, typer.Option(help="Write to this file, not to standard output.")]


@auctions.command()
def create(
    file: Annotated[Path, typer.Argument(help="The request as TOML or JSON; - reads JSON input.")],
    seed: options.Seed = None,
    method: options.Method = None,
    max_reports: options.MaxReports = None,
    owned_from: Annotated[
        str | None, typer.Option(metavar="ID", help="Count as owned all up to this auction.")
    ] = None,
    idempotency_key: Annotated[str | None, typer.Option(help="Makes a repeat harmless.")] = None,
    wait: Annotated[bool, typer.Option("--wait", help="Wait, and print the result.")] = False,
    check: Annotated[bool, typer.Option(help="First ask each supplier for its capacity.")] = True,
    require_all: Annotated[
        bool, typer.Option("--require-all", help="Fail unless every supplier takes part.")
    ] = False,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Start an auction and print its id. At a terminal, it shows the terms and asks first."""
    with connect(waiting=wait) as client:
        body = _terms(client, file) | given(seed=seed, method=method, max_reports=max_reports)
        if owned_from:
            if "owned" in body:
                raise InputError(f"{file} gives owned already; remove that, or --owned-from")
            body["owned"] = client.auction(owned_from).owned()
        if require_all and isinstance(body["suppliers"], list):
            body["min_suppliers"] = len(body["suppliers"])
        checked = client.check(**body) if check else None
        if checked:
            _print_remarks(checked)
            _warn_of_problems(checked, body, require_all)
        if at_terminal() and not yes:
            _confirm_terms(body, checked)
        auction = client.start(**body, idempotency_key=idempotency_key)
    if wait or as_json:
        show(auction.id, wait, as_json)
    else:
        print(auction.id)


def _terms(client: "Client", file: Path) -> dict[str, Any]:
    from pvcg.auction.market import read_request
    from pvcg.library.client import every_supplier

    body = read_request(file)
    if "idempotency_key" in body:
        raise InputError(f"{file}: idempotency_key is not a setting; use --idempotency-key")
    if "suppliers" not in body:
        body["suppliers"] = every_supplier(client)
    return body


def _print_remarks(checked: "AuctionCheck") -> None:
    for remark in checked.remarks:
        print(f"note: {remark}", file=sys.stderr)
    if checked.bought_before:
        print("note: to count it, give create --owned-from with the last one's id", file=sys.stderr)


def _warn_of_problems(checked: "AuctionCheck", body: dict[str, Any], require_all: bool) -> None:
    for problem in checked.problems:
        print(f"warning: {problem}", file=sys.stderr)
    may_yet_come = body.get("join_seconds") or body.get("closes_at")
    if require_all and not (checked.ready or may_yet_come):
        raise PvcgError(
            "not every supplier is ready, so the auction was not started; "
            "start it again when they are, or leave out --require-all"
        )


def _confirm_terms(body: dict[str, Any], checked: "AuctionCheck | None") -> None:
    from pvcg.auction.terms import AuctionRequest
    from pvcg.web import wording
    from pvcg_shared.schema import listed, parse

    terms = parse(AuctionRequest, body)
    lines = [f"{name}: {words}" for name, words in wording.terms_in_words(terms, was_asked=True)]
    if checked:
        ready = [
            each.name
            for each in checked.suppliers
            if each.capacity is not None and not each.problem
        ]
        lines.append(f"Ready: {listed(ready, 20) or 'nobody yet'}, of {len(terms.suppliers)}")
        if not checked.ready:
            lines.append("A missing supplier raises the others' payments.")
    lines += wording.cautions(terms, checked.irreplaceable if checked else [])
    print(*lines, wording.most_it_costs(terms), sep="\n", file=sys.stderr)
    ask_first("Announce this tender?" if terms.closes_at else "Start this auction?")


@auctions.command("check")
def check_auction(
    file: Annotated[Path, typer.Argument(help="As for create.")], as_json: AsJson = False
) -> None:
    """Ask each supplier for its capacity and no cost, and start nothing."""
    with connect() as client:
        checked = client.check(**_terms(client, file))
    print_rows(checked.suppliers, ["name", "capacity", "problem"], as_json)
    most = "cannot be known" if checked.max_payment is None else f"is {checked.max_payment:,.15g}"
    print(f"The most that these terms can cost {most}.", file=sys.stderr)
    _print_remarks(checked)
    if not checked.ready:
        raise PvcgError("; ".join(checked.problems[:5]))


@auctions.command()
def show(
    auction_id: Id,
    wait: Annotated[bool, typer.Option("--wait", help="Wait until it ends.")] = False,
    as_json: AsJson = False,
) -> None:
    """An auction's status and result."""
    with connect(waiting=wait) as client:
        auction = client.auction(auction_id)
        if wait:
            wait_for(auction)
        if as_json:
            print_json(client.request("GET", f"auctions/{quote(auction_id, safe='')}"))
        else:
            _show(auction)


def _show(auction: "Auction") -> None:
    from pvcg.auction.terms import Settings
    from pvcg.cli import terminal
    from pvcg.library.summary import counted
    from pvcg_shared.schema import listed

    now = auction.progress()
    title = f" ({now.title})" if now.title else ""
    is_part_way = now.epoch and now.status != "completed"  # a result gives its own epochs
    after = f", after {counted(now.epoch, 'epoch')}" if is_part_way else ""
    print(f"Auction {auction.id}{title} is {now.status}{after}.")
    if now.status == "open":
        bidders = listed(now.bidders, 20) or "nobody yet"
        print(f"It takes bids until {now.closes_at}. Bids from: {bidders}.")
        if now.open_questions:
            print(f"For the suppliers' open questions, run: pvcg auctions record {auction.id}")
    elif now.waiting_for:
        print(f"It is waiting for {now.waiting_for}.")
    if now.paused:
        print(f"To go on: pvcg auctions continue {auction.id}")
    if now.awaiting_suppliers:
        terminal.show_awaited(now)
    if now.error:
        print(now.error)
    if now.status != "completed":
        if now.total_owed:
            print(f"Settled: {now.total_owed} {now.currency} is owed in fees.")
        return
    terms = auction.terms()
    settings = Settings.model_validate({k: terms[k] for k in Settings.model_fields if k in terms})
    awards = auction.awards() if now.settled_at else []
    terminal.show_result(auction.wait(), settings, owed={a.name: a.owed or "0" for a in awards})
    if now.total_owed:
        print(f"Settled: {settings.shown(now.total_owed)} is owed in all.")


@auctions.command("list")
def list_auctions(limit: int = 50, offset: int = 0, as_json: AsJson = False) -> None:
    """List auctions, newest first."""
    from pvcg.cli.terminal import text_table

    with connect() as client:
        rows = as_dicts(client.auctions(limit, offset))
    if as_json:
        print_json(rows)
        return
    for row in rows:
        currency = row["currency"], row["currency_decimals"]
        for label, key in (("awarded", "total_payment"), ("owed", "total_owed")):
            row[label] = None if row[key] is None else money.shown(row[key], *currency)
    fields = ["id", "status", "epoch", "created_at", "settled_at", "awarded", "owed", "title"]
    if any(row["waiting_for"] for row in rows):
        fields.append("waiting_for")
    text_table(fields, rows)


@auctions.command()
def cancel(auction_id: Id) -> None:
    """Cancel an auction that has no result yet."""
    with opened(auction_id) as auction:
        print(auction.cancel().status)


@auctions.command("continue")
def continue_auction(
    auction_id: Id,
    effort: Annotated[
        int | None,
        typer.Option(help="Multiplies the work allowed.", show_default="four times the last"),
    ] = None,
    wait: Annotated[bool, typer.Option("--wait", help="Wait, and print the result.")] = False,
) -> None:
    """Let a paused auction search for its result again, from the same bids."""
    with opened(auction_id) as auction:
        print(f"Searching again, with effort {auction.resume(effort).effort}.", file=sys.stderr)
    if wait:
        show(auction_id, wait)


@auctions.command()
def postpone(
    auction_id: Id, closes_at: Annotated[str, typer.Argument(help="Such as 2027-03-01T12:00+01:00")]
) -> None:
    """Extend an open tender's deadline."""
    with opened(auction_id) as auction:
        print(auction.postpone(closes_at).closes_at)


@auctions.command()
def add_supplier(auction_id: Id, supplier: Supplier) -> None:
    """Add a registered supplier to an open tender."""
    with opened(auction_id) as auction:
        auction.add_supplier(supplier)
    print(f"Added {supplier!r}.", file=sys.stderr)


@auctions.command()
def remove_supplier(
    auction_id: Id,
    supplier: Supplier,
    reason: Annotated[str, typer.Option(help="Why. That supplier and any auditor see it.")],
) -> None:
    """Remove a supplier from an open tender, and discard its bid unread."""
    with opened(auction_id) as auction:
        auction.remove_supplier(supplier, reason)
    print(f"Removed {supplier!r}.", file=sys.stderr)


@auctions.command()
def clarify(
    auction_id: Id,
    text: Annotated[str, typer.Argument(help="What every supplier is told.")],
    answers: Annotated[int | None, typer.Option(help="A question's id in the record.")] = None,
) -> None:
    """Post a clarification in an open tender, or answer a question, to all its suppliers."""
    with opened(auction_id) as auction:
        auction.clarify(text, answers)
    print("Posted.", file=sys.stderr)


@auctions.command()
def record(auction_id: Id, as_json: AsJson = False) -> None:
    """What has happened in a tender, with the suppliers' questions."""
    with opened(auction_id) as auction:
        print_rows(auction.record(), ["id", "at", "kind", "supplier", "text", "answers"], as_json)


@auctions.command()
def epochs(auction_id: Id, out: Out = None) -> None:
    """Every question and report, as JSON."""
    with opened(auction_id) as auction:
        export(out, auction.epochs)


@auctions.command()
def curves(auction_id: Id, out: Out = None) -> None:
    """The fitted curves, as JSON."""
    with opened(auction_id) as auction:
        export(out, auction.curves)


@auctions.command()
def without(auction_id: Id, supplier: Supplier) -> None:
    """What would be bought without this supplier, as JSON."""
    with opened(auction_id) as auction:
        print_json({"quantities": auction.without(supplier)})


@auctions.command()
def awards(auction_id: Id, as_json: AsJson = False) -> None:
    """The awards, and whether each is acknowledged and delivered."""
    with opened(auction_id) as auction:
        rows = auction.awards()
    fee = ["fee"] if any(row.fee for row in rows) else []
    sold = ["items", "delivered_items"] if any(row.items for row in rows) else ["quantity"]
    fields = ["name", *sold, "payment", *fee, "state", "delivered", "owed", "problem"]
    print_rows(rows, fields, as_json)


@auctions.command()
def transcript(auction_id: Id, out: Out = None) -> None:
    """Export the transcript, for `pvcg verify`."""
    with opened(auction_id) as auction:
        export(out, auction.transcript)


@auctions.command()
def report(auction_id: Id, out: Out = None) -> None:
    """Export a self-contained HTML report."""
    with opened(auction_id) as auction:
        export(out, auction.report)
