"""Routes for the ledger, balances, payouts and the record of events."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from pvcg.api import common
from pvcg.api.common import Limit, LimitOrAll, Offset, Operator, Page
from pvcg.service import balances, ledger
from pvcg.service.replies import Balance, Entry, Event, Payout
from pvcg_shared.web import problems

router = APIRouter(prefix="/v1", tags=["ledger"], responses=problems(404, 409, 429))
OneAuction = Annotated[str | None, Query(pattern=common.PRINTABLE, max_length=128)]
OneParty = Annotated[str | None, Query(pattern=common.PRINTABLE, max_length=balances.LONGEST_LABEL)]
_AS_CSV: dict[str, Any] = {
    "response_class": Response,
    "responses": {200: {"content": {"text/csv": {}}}},
}


@router.get("/ledger")
def read_ledger(
    resources: Operator, auction_id: OneAuction = None, limit: LimitOrAll = None, offset: Offset = 0
) -> Page[Entry]:
    entries, total = ledger.read_ledger(resources, auction_id, limit, offset)
    return Page(items=entries, total=total)


@router.get("/ledger.csv", **_AS_CSV)
def export_ledger(resources: Operator, auction_id: OneAuction = None) -> Response:
    entries = ledger.read_ledger(resources, auction_id)[0]
    return common.download(ledger.as_csv(Entry, entries), "text/csv", "ledger.csv")


@router.get("/balances")
def read_balances(
    resources: Operator, party: OneParty = None, limit: LimitOrAll = None, offset: Offset = 0
) -> Page[Balance]:
    """Where parties have had the same name, all but its present supplier get an addition to it."""
    items = balances.read_balances(resources, party)
    return Page(items=items[offset:][:limit], total=len(items))


@router.get("/balances.csv", **_AS_CSV)
def export_balances(resources: Operator) -> Response:
    """Only what is still to pay."""
    due = balances.still_to_pay(resources)
    return common.download(ledger.as_csv(Balance, due), "text/csv", "to-pay.csv")


@router.post("/payouts", status_code=201)
def record_payout(resources: Operator, payout: balances.NewPayout) -> Payout:
    """Records a transfer that you made. A repeat with the same reference changes nothing."""
    return balances.record_payout(resources, payout)


@router.get("/payouts")
def read_payouts(
    resources: Operator, party: OneParty = None, limit: LimitOrAll = None, offset: Offset = 0
) -> Page[Payout]:
    items, total = balances.read_payouts(resources, party, limit, offset)
    return Page(items=items, total=total)


@router.get("/events")
def read_events(
    resources: Operator, limit: Limit = 50, offset: Offset = 0, auction_id: OneAuction = None
) -> Page[Event]:
    """Who did what, newest first. The record can only grow."""
    rows, total = resources.events.page(limit, offset, auction_id)
    return Page(items=[Event.model_validate(row) for row in rows], total=total)
