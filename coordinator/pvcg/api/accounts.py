"""Routes for the ledger, and for what suppliers and consumers may do themselves."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from pvcg.api import common
from pvcg.api.common import AuctionId, Limit, Offset, Operator, OwnStatements, Page
from pvcg.service.settlement import Entry, SettlementService, ledger_csv
from pvcg.service.statements import SealedType, Statement, StatementSummary
from pvcg_shared.web import problems

router = APIRouter(prefix="/v1", responses=problems(404, 409))
OneAuction = Annotated[str | None, Query(pattern=common.PRINTABLE, max_length=128)]


@router.get("/ledger", tags=["ledger"])
def read_ledger(resources: Operator, auction_id: OneAuction = None) -> Page[Entry]:
    entries = SettlementService(resources).ledger(auction_id)
    return Page(items=entries, total=len(entries))


@router.get(
    "/ledger.csv",
    tags=["ledger"],
    response_class=Response,
    responses={200: {"content": {"text/csv": {}}}},
)
def export_ledger(resources: Operator, auction_id: OneAuction = None) -> Response:
    return common.download(
        ledger_csv(SettlementService(resources).ledger(auction_id)), "text/csv", "ledger.csv"
    )


@router.get("/statements", tags=["statements"])
def list_statements(
    own: OwnStatements, limit: Limit = 50, offset: Offset = 0
) -> Page[StatementSummary]:
    """The auctions of the party whose credential this is."""
    items, total = own.page(limit, offset)
    return Page(items=items, total=total)


@router.get("/statements/{id}", tags=["statements"])
def read_statement(own: OwnStatements, id: AuctionId) -> Statement:
    return own.get(id)


@router.post("/statements/{id}/type", tags=["statements"])
def submit_type(own: OwnStatements, id: AuctionId, sealed: SealedType) -> Statement:
    """A consumer's sealed type. The first one counts."""
    return own.submit(id, sealed)
