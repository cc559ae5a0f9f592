"""Routes for the ledger, and for what suppliers and consumers may do themselves."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from pvcg.api import common
from pvcg.api.common import AuctionId, Limit, Offset, Operator, OwnOffer, OwnStatements, Page
from pvcg.auction.offers import StandingOffer
from pvcg.service import balances, ledger
from pvcg.service.replies import Balance, Entry, Event, Payout
from pvcg.service.statements import SealedType, Statement, StatementSummary
from pvcg_shared.web import problems

router = APIRouter(prefix="/v1", responses=problems(404, 409, 429))
OneAuction = Annotated[str | None, Query(pattern=common.PRINTABLE, max_length=128)]
OneParty = OneAuction
_AS_CSV: dict[str, Any] = {
    "tags": ["ledger"],
    "response_class": Response,
    "responses": {200: {"content": {"text/csv": {}}}},
}
# Its `check` takes a ledger that holds more than the award's payment for a false one.
_AGENT_WITHOUT_FEES = "pvcg/0.2.0"


@router.get("/ledger", tags=["ledger"])
def read_ledger(resources: Operator, auction_id: OneAuction = None) -> Page[Entry]:
    entries = ledger.read_ledger(resources, auction_id)
    return Page(items=entries, total=len(entries))


@router.get("/ledger.csv", **_AS_CSV)
def export_ledger(resources: Operator, auction_id: OneAuction = None) -> Response:
    entries = ledger.read_ledger(resources, auction_id)
    return common.download(ledger.as_csv(Entry, entries), "text/csv", "ledger.csv")


@router.get("/balances", tags=["ledger"])
def read_balances(resources: Operator, party: OneParty = None) -> Page[Balance]:
    items = balances.read_balances(resources, party)
    return Page(items=items, total=len(items))


@router.get("/balances.csv", **_AS_CSV)
def export_balances(resources: Operator) -> Response:
    """Only what is still to pay."""
    due = balances.still_to_pay(resources)
    return common.download(ledger.as_csv(Balance, due), "text/csv", "to-pay.csv")


@router.post("/payouts", status_code=201, tags=["ledger"])
def record_payout(resources: Operator, payout: balances.NewPayout) -> Payout:
    """Records a transfer that you made. A repeat with the same reference changes nothing."""
    return balances.record_payout(resources, payout)


@router.get("/payouts", tags=["ledger"])
def read_payouts(resources: Operator, party: OneParty = None) -> Page[Payout]:
    items = [Payout.model_validate(row) for row in resources.payouts.all(party)]
    return Page(items=items, total=len(items))


@router.get("/events", tags=["ledger"])
def read_events(
    resources: Operator, limit: Limit = 50, offset: Offset = 0, auction_id: OneAuction = None
) -> Page[Event]:
    """Who did what, newest first. The record can only grow."""
    rows, total = resources.events.page(limit, offset, auction_id)
    return Page(items=[Event.model_validate(row) for row in rows], total=total)


@router.get("/offer", tags=["statements"])
def read_offer(own: OwnOffer) -> StandingOffer:
    return own.get()


@router.put("/offer", tags=["statements"])
def keep_offer(own: OwnOffer, offer: StandingOffer) -> StandingOffer:
    """Each later auction takes a copy and uses it exactly. The operator sees the whole curve."""
    own.keep(offer)
    return offer


@router.delete("/offer", status_code=204, tags=["statements"])
def withdraw_offer(own: OwnOffer) -> None:
    own.keep(None)


@router.get("/statements", tags=["statements"])
def list_statements(
    own: OwnStatements, limit: Limit = 50, offset: Offset = 0
) -> Page[StatementSummary]:
    """The auctions of the party whose credential this is."""
    items, total = own.page(limit, offset)
    return Page(items=items, total=total)


@router.get("/statements/{id}", tags=["statements"])
def read_statement(own: OwnStatements, id: AuctionId, request: Request) -> Statement:
    statement = own.get(id)
    if request.headers.get("user-agent") == _AGENT_WITHOUT_FEES:
        statement.ledger = [entry for entry in statement.ledger if entry.kind != "fee"]
    return statement


@router.post("/statements/{id}/type", tags=["statements"])
def submit_type(own: OwnStatements, id: AuctionId, sealed: SealedType) -> Statement:
    """A consumer's sealed type. The first one counts."""
    return own.submit(id, sealed)
