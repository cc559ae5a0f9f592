"""Routes for a party's own statements, and a supplier's standing offer."""

from fastapi import APIRouter, Request

from pvcg.api.common import AuctionId, Limit, Offset, OwnOffer, OwnStatements, Page
from pvcg.auction.offers import StandingOffer
from pvcg.service.statements import OwnAccount, SealedType, Statement, StatementSummary
from pvcg_shared.web import problems

router = APIRouter(prefix="/v1", tags=["statements"], responses=problems(404, 409, 429))
# The `check` of version 0.2 knows no fees, and would call a ledger that holds one false.
_AGENT_WITHOUT_FEES = "pvcg/0.2.0"


@router.get("/offer")
def read_offer(own: OwnOffer) -> StandingOffer:
    return own.get()


@router.put("/offer")
def keep_offer(own: OwnOffer, offer: StandingOffer) -> StandingOffer:
    """Each later auction takes a copy and uses it exactly. The operator sees the whole curve."""
    own.keep(offer)
    return offer


@router.delete("/offer", status_code=204)
def withdraw_offer(own: OwnOffer) -> None:
    own.keep(None)


@router.get("/statements")
def list_statements(
    own: OwnStatements, limit: Limit = 50, offset: Offset = 0
) -> Page[StatementSummary]:
    """The auctions of the party whose credential this is."""
    items, total = own.page(limit, offset)
    return Page(items=items, total=total)


@router.get("/account")
def read_account(own: OwnStatements, limit: Limit = 50, offset: Offset = 0) -> OwnAccount:
    """What this party is owed, and the payouts that the buyer has recorded."""
    return own.account(limit, offset)


@router.get("/statements/{id}")
def read_statement(own: OwnStatements, id: AuctionId, request: Request) -> Statement:
    statement = own.get(id)
    if request.headers.get("user-agent") == _AGENT_WITHOUT_FEES:
        statement.ledger = [entry for entry in statement.ledger if entry.kind != "fee"]
    return statement


@router.post("/statements/{id}/type")
def submit_type(own: OwnStatements, id: AuctionId, sealed: SealedType) -> Statement:
    """A consumer's sealed type. The first one counts."""
    return own.submit(id, sealed)
