"""Pages for money across auctions: balances, payouts and the ledger."""

from decimal import Decimal
from urllib.parse import urlencode

from fastapi import APIRouter, Response

from pvcg.api import accounts
from pvcg.api.common import Offset
from pvcg.service.balances import NewPayout, read_balances, record_payout
from pvcg.service.replies import Entry
from pvcg.web import fields
from pvcg.web.session import OperatorVisit, Visit
from pvcg_shared.errors import InputError
from pvcg_shared.schema import parse

router = APIRouter()
_PAGE = 100


@router.get("/balances")
def balances(visit: OperatorVisit, find: str = "", due: bool = False) -> Response:
    found = [
        each
        for each in read_balances(visit.resources)
        if find.strip().casefold() in f"{each.party} {each.currency}".casefold()
        and (Decimal(each.balance) or not due)
    ]
    return visit.page("balances.html", balances=found, find=find, due=due)


@router.get("/balances.csv")
def download_balances(visit: OperatorVisit) -> Response:
    return accounts.export_balances(visit.resources)


@router.get("/ledger")
def ledger(visit: OperatorVisit, party: accounts.OneParty = None, offset: Offset = 0) -> Response:
    """With `party`, it is that party's account."""
    return _ledger_page(visit, party, offset)


def _ledger_page(
    visit: Visit, party: str | None, offset: int = 0, problem: InputError | None = None
) -> Response:
    resources = visit.resources
    rows, total = resources.awards.ledger_page(_PAGE, offset, party)
    return visit.page(
        "ledger.html",
        problem.http_status if problem else 200,
        error=problem and str(problem),
        party=party,
        entries=[(Entry.model_validate(row), row.title) for row in rows],
        balances=read_balances(resources, party) if party else [],
        payouts=accounts.read_payouts(resources, party).items if party else [],
        total=total,
        offset=offset,
        size=_PAGE,
    )


@router.post("/payouts")
def pay(visit: OperatorVisit, party: accounts.OneParty = None) -> Response:
    try:
        if not visit.text("reference"):
            raise InputError("reference: name the transfer, so that it is recorded only once")
        typed = {key: visit.text(key) for key in ("currency", "reference")}
        amount = fields.number(visit.text("amount"), "amount")
        new = parse(NewPayout, typed | {"party": party, "amount": amount})
        record_payout(visit.resources, new)
    except InputError as error:
        return _ledger_page(visit, party, problem=error)
    return visit.redirect(f"/ledger?{urlencode({'party': party})}")


@router.get("/ledger.csv")
def download_ledger(visit: OperatorVisit, auction_id: accounts.OneAuction = None) -> Response:
    return accounts.export_ledger(visit.resources, auction_id)
