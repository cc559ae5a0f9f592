"""Routes for a supplier's tenders and bids."""

from typing import Annotated

from fastapi import APIRouter, Body

from pvcg.api.common import AuctionId, LimitOrAll, Offset, OwnTenders, Page
from pvcg.service.tenders import AnyBid, Question, StoredBid, StoredItemsBid, Tender, TenderInFull
from pvcg.storage.statuses import Status
from pvcg_shared.web import problems

router = APIRouter(prefix="/v1/tenders", tags=["tenders"], responses=problems(404, 409, 429))


@router.get("")
def list_tenders(
    own: OwnTenders, status: Status | None = None, limit: LimitOrAll = None, offset: Offset = 0
) -> Page[Tender]:
    """Those that list this supplier, the open ones first."""
    items, total = own.tenders(status, limit, offset)
    return Page(items=items, total=total)


@router.get("/{id}")
def read_tender(own: OwnTenders, id: AuctionId) -> TenderInFull:
    """With its clarifications, your own part of its record, and the list of bids once it closes."""
    return own.tender(id)


@router.post("/{id}/questions")
def ask_question(own: OwnTenders, id: AuctionId, question: Question) -> TenderInFull:
    """If the buyer answers, every supplier sees the question and the answer, but not who asked."""
    own.ask(id, question)
    return own.tender(id)


@router.put("/{id}/decline", status_code=204)
def decline_tender(own: OwnTenders, id: AuctionId) -> None:
    """Keeps your standing offer and your agent out of this tender. A later bid undoes it."""
    own.decline(id)


@router.delete("/{id}/decline", status_code=204)
def undo_declining(own: OwnTenders, id: AuctionId) -> None:
    own.decline(id, False)


@router.put("/{id}/bid")
def place_bid(
    own: OwnTenders, id: AuctionId, bid: Annotated[AnyBid, Body()]
) -> StoredBid | StoredItemsBid:
    """In place of any earlier one, until the deadline. Nobody else can see it before then."""
    return own.place(id, bid)


@router.get("/{id}/bid")
def read_bid(own: OwnTenders, id: AuctionId) -> StoredBid | StoredItemsBid:
    """Until the close, only the credential that placed it can read it."""
    return own.get(id)


@router.delete("/{id}/bid", status_code=204)
def withdraw_bid(own: OwnTenders, id: AuctionId) -> None:
    """A standing offer or an agent then counts again."""
    own.withdraw(id)
