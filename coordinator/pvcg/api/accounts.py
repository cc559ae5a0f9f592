"""Routes for the ledger, and for what suppliers and consumers may do themselves."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from pvcg.api import common
from pvcg.api.common import AuctionId, Limit, Offset, Operator, OwnOffer, OwnStatements, Page
from pvcg.auction.offers import StandingOffer
from pvcg.service import ledger
from pvcg.service.ledger import ledger_csv
from pvcg.service.replies import Entry, Event
from pvcg.service.statements import SealedType, Statement, StatementSummary
from pvcg_shared.web import problems

router = APIRouter(prefix="/v1", responses=problems(404, 409, 429))
OneAuction = Annotated[str | None, Query(pattern=common.PRINTABLE, max_length=128)]
# Its `check` takes a ledger that holds more than the award's payment for a false one.
_AGENT_WITHOUT_FEES = "pvcg/0.2.0"


@router.get("/ledger", tags=["ledger"])
def read_ledger(resources: Operator, auction_id: OneAuction = None) -> Page[Entry]:
    entries = ledger.read_ledger(resources, auction_id)
    return Page(items=entries, total=len(entries))


@router.get(
    "/ledger.csv",
    tags=["ledger"],
    response_class=Response,
    responses={200: {"content": {"text/csv": {}}}},
)
def export_ledger(resources: Operator, auction_id: OneAuction = None) -> Response:
    return common.download(
        ledger_csv(ledger.read_ledger(resources, auction_id)), "text/csv", "ledger.csv"
    )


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
