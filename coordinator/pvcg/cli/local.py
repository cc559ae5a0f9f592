"""Commands that need no running coordinator."""

import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvcg.cli import options
from pvcg.cli.options import market_from
from pvcg.cli.remote import export, wait_for
from pvcg.library.progress import progress_bar
from pvcg_shared.commands import AsJson, write_file
from pvcg_shared.errors import InputError, MismatchError, UnprovedError
from pvcg_shared.unused import note_unused

if TYPE_CHECKING:
    from pvcg.auction.market import Market
    from pvcg.auction.result import Result
    from pvcg.auction.terms import Terms
    from pvcg.auction.transcript import Verdict

app = typer.Typer()
_SETTINGS = ("seed", "method", "max_reports", "max_revenue_queries", "tolerance", "quantity_step")


@app.command()
def demo(
    context: typer.Context,
    market: options.MarketOrPaper = None,
    seed: options.Seed = None,
    method: options.Method = None,
    max_reports: options.MaxReports = None,
    max_revenue_queries: options.MaxQueries = None,
    tolerance: options.Tolerance = None,
    quantity_step: options.Step = None,
    report: options.Report = None,
    serve: Annotated[bool, typer.Option("--serve", help="Leave the dashboard running.")] = False,
    as_json: AsJson = False,
) -> None:
    """Start a coordinator and suppliers, run an auction over HTTP, and stop them again."""
    from pvcg.lab.simulation import World
    from pvcg.lab.stack import running
    from pvcg.library.client import Client

    loaded = market_from(market, **{name: context.params[name] for name in _SETTINGS})
    terms = World(loaded).terms
    _note_unused_flags(terms, tolerance, max_revenue_queries)
    for number in (signal.SIGINT, signal.SIGTERM):  # a background job starts with SIGINT ignored
        signal.signal(number, signal.default_int_handler)
    print(f"Starting a coordinator and {len(loaded.suppliers)} suppliers", file=sys.stderr)
    with running(loaded, terms) as stack, Client(stack.url, stack.token) as client:
        auction = client.start(**stack.request)
        _present(wait_for(auction), loaded, as_json)
        if report:
            export(report, auction.report)
        if serve:
            sys.stdout.flush()
            name, credential = next(iter(stack.credentials.items()))
            print(
                f"\nThe dashboard is at {stack.url}/ until Ctrl-C.\n"
                f"Sign in as the operator with the token {stack.token}\n"
                f"or as supplier {name} with {credential}\n"
                f"For commands: export PVCG_URL={stack.url} PVCG_OPERATOR_TOKEN={stack.token}",
                file=sys.stderr,
            )
            stack.coordinator.process.wait()


@app.command()
def simulate(
    context: typer.Context,
    market: options.MarketOrPaper = None,
    seed: options.Seed = None,
    method: options.Method = None,
    max_reports: options.MaxReports = None,
    max_revenue_queries: options.MaxQueries = None,
    tolerance: options.Tolerance = None,
    quantity_step: options.Step = None,
    report: options.Report = None,
    as_json: AsJson = False,
) -> None:
    """Run the same auction in one process."""
    settings = {name: context.params[name] for name in _SETTINGS}
    loaded = market_from(market, runs_here=True, **settings)
    from pvcg.lab.simulation import World, record

    world = World(loaded)
    _note_unused_flags(world.terms, tolerance, max_revenue_queries)
    with progress_bar("Epochs") as advance:
        view = record(world, advance)
    assert view.result is not None
    _present(view.result, loaded, as_json)
    if report:
        from pvcg.web.report import render_report

        write_file(report, render_report(view))


def _note_unused_flags(terms: "Terms", tolerance: float | None, queries: int | None) -> None:
    if tolerance is not None and terms.method == "paper":
        note_unused("--tolerance", "method paper never stops early")
    if queries is not None and terms.revenue_is_known:
        note_unused("--max-revenue-queries", "this revenue has no noise, so it is never queried")


def _present(result: "Result", market: "Market", as_json: bool) -> None:
    from pvcg.auction.exact import clear_market
    from pvcg.cli import terminal
    from pvcg.lab.markets import errors

    if as_json:
        print(result.model_dump_json(indent=2))
        return
    try:
        exact, truth = clear_market(market)
    except InputError:  # a market without a known answer
        terminal.show_result(result, market)
        return
    terminal.show_result(result, market, exact)
    quantity, payment, lost = errors(result, exact, truth)
    print(
        f"Errors: quantity {quantity:.2%}, payment {payment:.2%}, surplus lost {max(lost, 0):.1e}"
    )


@app.command()
def verify(
    file: Annotated[Path, typer.Argument(help="An exported transcript.")],
    receipts: Annotated[
        list[Path] | None, typer.Option(help="From `pvcg-supplier receipts`, or a bid's receipt.")
    ] = None,
    keys: Annotated[Path | None, typer.Option(help="The coordinator's published keys.")] = None,
    effort: Annotated[int, typer.Option(min=1, help="Multiplies the work of any search.")] = 1,
) -> None:
    """Recompute an auction from its transcript, and check its signatures, offline.

    The exit status is 1 if something differs, and 3 if it could not be checked with this effort.
    """
    from pvcg.auction import transcript
    from pvcg.service.replies import EFFORT_GROWTH
    from pvcg_shared.documents import read_document
    from pvcg_shared.schema import parse
    from pvcg_shared.wire import HeldBid, HeldReceipts, KeySet

    held: list[HeldBid | HeldReceipts] = []
    for each in receipts or []:
        kept, name = read_document(each), str(each)
        held.append(
            parse(HeldBid, kept, name) if "receipt" in kept else parse(HeldReceipts, kept, name)
        )
    try:
        verdict = transcript.verify(read_document(file), str(file), held, effort)
    except UnprovedError as error:
        raise UnprovedError(
            f"could not check the payments: {error}. Nothing was found wrong; "
            f"try again with --effort {EFFORT_GROWTH * effort}"
        ) from None
    if keys:
        published = {
            key.get("kid")
            for key in parse(KeySet, read_document(keys), str(keys)).keys
            if isinstance(key.get("kid"), str)
        }
        if not verdict.signers or set(verdict.signers) - published:
            raise MismatchError(f"the transcript is not signed by the keys in {keys}")
    _show_verdict(verdict)


def _show_verdict(verdict: "Verdict") -> None:
    from pvcg_shared.schema import listed

    print(
        f"Auction {verdict.auction_id!r} is verified: the payments follow from the suppliers' "
        "prices and from what the purchase is worth."
    )
    if verdict.refitted:
        print("Those figures follow from the terms and from what was bid or answered.")
    else:
        print(
            "Any bids were checked. But another release fitted any agents' costs or learnt "
            "revenue, so those were not checked against what was bid or answered."
        )
    if verdict.signers:
        print(f"The terms are those committed to. Signed by key {listed(verdict.signers)}.")
    else:
        print("The coordinator did not sign it.")
    unsigned = listed(verdict.unsigned, len(verdict.unsigned))
    print(
        f"Unsigned bids or answers: {unsigned}." if unsigned else "Every bid or answer is signed."
    )
    if verdict.confirmed_by:
        holders = listed(verdict.confirmed_by, len(verdict.confirmed_by))
        print(f"It agrees with the receipts of {holders}.")
    for remark in verdict.remarks:
        print(f"Note: {remark}")
    print(f"Digest {verdict.digest}")


@app.command()
def compose(
    market: options.MarketOrPaper = None,
    out: Annotated[Path, typer.Option(help="The folder to write.")] = Path("pvcg-compose"),
) -> None:
    """Write a Compose project with one container for each supplier."""
    from pvcg.lab.compose import write_project

    write_project(market_from(market), out)
    print(f"Wrote docker-compose.yml, auction.json and .env. In the folder {out}, run:")
    print("  docker compose up -d")
    print("  docker compose exec -T coordinator pvcg auctions create - --wait < auction.json")
