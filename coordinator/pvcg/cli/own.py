"""Commands for a supplier or consumer, by the credential in PVCG_CREDENTIAL."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import quote

import typer

from pvcg.cli import options
from pvcg.cli.remote import PANEL, connect, print_json
from pvcg_shared.commands import AsJson, FixedCost, MinQuantity, given
from pvcg_shared.errors import InputError

if TYPE_CHECKING:
    from pvcg_shared.tables.options import FileOptions

_VARIABLE = "PVCG_CREDENTIAL"
app = typer.Typer()
offer = typer.Typer(no_args_is_help=True, epilog=f"Set PVCG_URL, and {_VARIABLE} to your own.")
app.add_typer(
    offer, name="offer", help="Bid, or keep a standing offer, as a supplier.", rich_help_panel=PANEL
)

Tender = Annotated[str | None, typer.Option(metavar="ID", help="Your bid in this tender instead.")]


def _route(tender: str | None) -> str:
    return f"tenders/{quote(tender, safe='')}/bid" if tender else "offer"


@app.command(rich_help_panel=PANEL)
def tenders(
    tender: Annotated[str | None, typer.Argument(metavar="[ID]", help="Show its record.")] = None,
    ask: Annotated[str | None, typer.Option(help="Put this question to the buyer.")] = None,
    decline: Annotated[
        bool | None, typer.Option("--decline/--take-part", help="With no offer and no agent.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """The tenders that list you as a supplier, by the credential in PVCG_CREDENTIAL."""
    from pvcg.cli.terminal import text_table

    if not tender and (ask or decline is not None):
        raise InputError("--ask, --decline and --take-part need the tender's ID")
    route = f"tenders/{quote(tender, safe='')}" if tender else "tenders"
    with connect(_VARIABLE) as client:
        if ask:
            client.request("POST", f"{route}/questions", {"text": ask})
        if decline is not None:
            client.request("PUT" if decline else "DELETE", f"{route}/decline")
        found = client.request("GET", route)
    rows = [found] if tender else found["items"]
    if as_json:
        print_json(found if tender else rows)
        return
    fields = ["id", "title", "status", "closes_at", "unit", "currency", "bid_at", "description"]
    if_used = (
        "good",
        "offer_counts",
        "declined",
        "removal",
        "max_winners",
        "max_share",
        "max_each",
        "handicap",
    )
    text_table(fields + [key for key in if_used if any(row.get(key) for row in rows)], rows)
    if tender:
        if found["items"]:
            text_table(["name", "unit", "buy", "quantity_step"], found["items"])
        text_table(["id", "at", "kind", "text", "answers"], found["entries"])
        if sealed := found["sealed"]:
            print(f"You deliver from the rows that you sealed under {sealed['commitment']}.")


@app.command(rich_help_panel=PANEL)
def statement(
    auction_id: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="One auction's id.")
    ] = None,
    submit_type: Annotated[float | None, typer.Option(help="A consumer's sealed type.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="JSON, as when it is piped.")] = False,
) -> None:
    """Your own statements as a supplier or consumer, by the credential in PVCG_CREDENTIAL."""
    route = f"statements/{quote(auction_id, safe='')}" if auction_id else "statements"
    with connect(_VARIABLE) as client:
        if submit_type is None:
            found = client.request("GET", route)
        elif auction_id:
            found = client.request("POST", f"{route}/type", {"type": submit_type})
        else:
            raise InputError("--submit-type needs the auction's ID")
    if as_json or not sys.stdout.isatty():
        print_json(found)
    else:
        from pvcg.cli import statements

        (statements.show_one if auction_id else statements.show_list)(found)


@app.command(rich_help_panel=PANEL)
def account(limit: int = 50, offset: int = 0, as_json: AsJson = False) -> None:
    """What you are owed and have been paid, by the credential in PVCG_CREDENTIAL."""
    from pvcg.cli.terminal import text_table

    with connect(_VARIABLE) as client:
        found = client.request("GET", "account", limit=limit, offset=offset)
    if as_json:
        print_json(found)
    else:
        text_table(["currency", "owed", "paid", "balance"], found["balances"])
        text_table(["created_at", "reference", "amount", "currency"], found["payouts"])


def _show_offer(found: dict[str, Any], as_json: bool) -> None:
    from pvcg.cli.terminal import table
    from pvcg_shared.schema import NO_LIMIT

    if as_json or "cost" not in found:  # a bid for several items has no one table
        print_json(found)
        return
    cost = found["cost"]
    headings = ["up to" if cost["kind"] == "table" else "at", "cost of each unit"]
    ends = ["no limit" if end >= NO_LIMIT else end for end in cost["quantities"]]
    table(headings, zip(ends, cost["marginal_costs"], strict=True), left=0)
    if cost.get("all_units"):
        print("Each price holds for all the units bought. At a break, the lower one does.")
    if named := " and ".join(filter(None, [found.get("unit"), found.get("currency")])):
        print(f"In {named}.")
    if found.get("good"):
        print(f"For {found['good']}.")
    if found.get("fixed_cost") or found.get("min_quantity"):
        print(f"Fixed cost {found['fixed_cost']:g}; minimum quantity {found['min_quantity']:g}.")


def _read_offer(
    file: Path, reading: "FileOptions", beside: dict[str, Any], tender: dict[str, Any]
) -> dict[str, Any]:
    """Give the body of a bid or an offer. `beside` is what the flags state of it."""
    from pvcg.auction.items.reading import parse_items, read_items_bid
    from pvcg.auction.reading import read_bid
    from pvcg_shared.documents import read_document
    from pvcg_shared.tables.remarks import costs_in_remarks

    if file.suffix.lower() in (".json", ".toml"):
        if reading != type(reading)():
            raise InputError(f"{file} is no table, so leave out the flags for reading one")
        return read_document(file) | beside
    with costs_in_remarks():
        if tender.get("items"):
            items = parse_items(tender["items"])
            lines = read_items_bid(reading.open(file), reading, items, tender["currency"])
            return lines.model_dump() | beside
        bid = read_bid(reading.open(file), reading, beside, "the command")
    body = bid.model_dump(exclude_defaults=True)
    body["cost"]["kind"] = bid.cost.kind
    return body


@offer.command("set")
def set_offer(
    context: typer.Context,
    file: Annotated[
        Path, typer.Argument(help="A price table: CSV, TSV or xlsx. Or a bid as JSON or TOML.")
    ],
    tender: Tender = None,
    unit: Annotated[str | None, typer.Option(help="By default the table's.")] = None,
    currency: Annotated[str | None, typer.Option(help="By default the table's.")] = None,
    good: Annotated[str | None, typer.Option(help="It counts only in auctions of this.")] = None,
    stock: Annotated[bool, typer.Option("--stock", help="Each award draws it down.")] = False,
    expires_at: Annotated[str | None, typer.Option(help="Such as 2027-03-01T12:00Z")] = None,
    capacity: Annotated[float | None, typer.Option(help="The most that you can sell.")] = None,
    fixed_cost: FixedCost = None,
    min_quantity: MinQuantity = None,
    column: options.Column = None,
    ignore: options.Ignore = None,
    apply: options.Apply = None,
    keep: options.Keep = None,
    skip: options.Skip = None,
    where: options.Where = None,
    negative_where: options.NegativeWhere = None,
    one_contract: options.OneContract = False,
    points: options.Points = False,
    separate_bids: options.SeparateBids = False,
    all_units: options.AllUnits = False,
    nonconvex: options.Nonconvex = False,
    all_or_nothing: options.AllOrNothing = False,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    as_json: AsJson = False,
) -> None:
    """Keep this table as your standing offer, or as your bid. The operator sees the whole curve."""
    from pvcg_shared.schema import parse
    from pvcg_shared.tables.options import FileOptions

    lasting = given(good=good, stock=stock or None, expires_at=expires_at)
    if tender and lasting:
        raise InputError("--good, --stock and --expires-at are for a standing offer, not a bid")
    reading = parse(FileOptions, options.reading(context.params))
    beside = given(fixed_cost=fixed_cost, min_quantity=min_quantity, unit=unit, currency=currency)
    beside |= given(capacity=capacity)
    with connect(_VARIABLE) as client:
        opened = client.request("GET", "tenders", status="open")["items"] if tender else []
        announced: dict[str, Any] = next((each for each in opened if each["id"] == tender), {})
        body = _read_offer(file, reading, beside, announced) | lasting
        _show_offer(client.request("PUT", _route(tender), body), as_json)
    when = " after the deadline" if tender else ""
    print(
        f"Kept. The operator sees this whole curve{when}; other suppliers never do.",
        file=sys.stderr,
    )


@offer.command("show")
def show_offer(tender: Tender = None, as_json: AsJson = False) -> None:
    """What is left of your standing offer; or your bid, whose JSON has its receipt."""
    with connect(_VARIABLE) as client:
        _show_offer(client.request("GET", _route(tender)), as_json)


@offer.command("withdraw")
def withdraw_offer(tender: Tender = None) -> None:
    """Withdraw your standing offer from future auctions, or your bid."""
    with connect(_VARIABLE) as client:
        client.request("DELETE", _route(tender))
    print(f"Your {'bid' if tender else 'standing offer'} is withdrawn.", file=sys.stderr)
