"""Pages for money across auctions: balances, payouts and the ledger."""

from decimal import Decimal
from urllib.parse import urlencode

from fastapi import APIRouter, Response

from pvcg.api import accounts
from pvcg.api.common import Offset
from pvcg.service.balances import NewPayout, account_to_pay, read_accounts, record_payout
from pvcg.service.replies import Balance, Entry, Payout
from pvcg.web.session import OperatorVisit, Visit
from pvcg_shared.errors import InputError
from pvcg_shared.schema import parse
from pvcg_shared.typed_amounts import typed_amount

router = APIRouter()
_PAGE = 100


@router.get("/balances")
def balances(visit: OperatorVisit, find: str = "", due: bool = False) -> Response:
    found = [
        each
        for each in read_accounts(visit.resources)
        if find.strip().casefold() in f"{each.label} {each.row.currency}".casefold()
        and (Decimal(each.balance.balance) or not due)
    ]
    return visit.page("balances.html", accounts=found, find=find, due=due)


@router.get("/balances.csv")
def download_balances(visit: OperatorVisit) -> Response:
    return accounts.export_balances(visit.resources)


@router.get("/ledger")
def ledger(visit: OperatorVisit, party: accounts.OneParty = None, offset: Offset = 0) -> Response:
    """With `party`, it is that party's account."""
    return _ledger_page(visit, party, offset)


def _ledger_page(
    visit: Visit,
    party: str | None,
    offset: int = 0,
    problem: InputError | None = None,
    overpaying: Balance | None = None,
) -> Response:
    store = visit.resources.accounts
    own = read_accounts(visit.resources, party) if party else []
    account, rows, payouts, total = own[0].row if own else None, [], [], 0
    if account or not party:
        rows = [*store.latest_entries(_PAGE, offset, account)]
        total = store.entry_count(account.party_id if account else None)
    if account:
        found, count = store.payouts(account.party_id, _PAGE, offset, newest_first=True)
        payouts, total = [*found], max(total, count)
    return visit.page(
        "ledger.html",
        problem.http_status if problem else 200,
        error=problem and str(problem),
        party=party,
        is_removed=any(each.is_removed for each in own),
        entries=[(Entry.model_validate(row), row.title) for row in rows],
        balances=[each.balance for each in own],
        payouts=[Payout.model_validate(row) for row in payouts],
        overpaying=overpaying,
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
        amount = typed_amount(visit.text("amount"), "amount")
        new = parse(NewPayout, typed | {"party": party, "amount": f"{amount:f}"})
        balance = account_to_pay(visit.resources, new).balance
        if balance.is_exceeded_by(amount) and not visit.text("confirmed"):
            return _ledger_page(visit, party, overpaying=balance)
        record_payout(visit.resources, new)
    except InputError as error:
        return _ledger_page(visit, party, problem=error)
    return visit.redirect(f"/ledger?{urlencode({'party': party})}")


@router.get("/ledger.csv")
def download_ledger(visit: OperatorVisit, auction_id: accounts.OneAuction = None) -> Response:
    return accounts.export_ledger(visit.resources, auction_id)
