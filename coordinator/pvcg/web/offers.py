"""The pages on which a supplier with no software bids in tenders, or keeps a standing offer."""

import json
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Response

from pvcg.api.common import AuctionId, Offset, download
from pvcg.auction.offers import Bid, StandingOffer
from pvcg.auction.reading import read_bid
from pvcg.service.offers import OfferService
from pvcg.service.own_check import check_receipt
from pvcg.service.tenders import Bidder, Question, Tender
from pvcg.storage.database import Row
from pvcg.storage.tenders import LateError
from pvcg.web import fields, figures, tables
from pvcg.web.session import Anyone, Visit
from pvcg_shared.errors import AccessError, ForbiddenError, InputError
from pvcg_shared.schema import parse
from pvcg_shared.signing import BidList, read_own
from pvcg_shared.wire import HeldBid

router = APIRouter()
_PAGE = 25


def _party(visit: Visit) -> Row:
    if visit.party is None:
        raise AccessError("this page is a supplier's; sign in with a supplier's credential")
    return visit.party


def _offers(visit: Anyone) -> OfferService:
    return OfferService(visit.resources, _party(visit))


def _bidder(visit: Anyone) -> Bidder:
    return Bidder(visit.resources, _party(visit))


Own = Annotated[OfferService, Depends(_offers)]
Bidding = Annotated[Bidder, Depends(_bidder)]


def _page(
    visit: Visit, offer: Bid | None, problem: InputError | None = None, **context: Any
) -> Response:
    """With a `tender` in the context it shows a bid, and otherwise the standing offer."""
    usual: dict[str, Any] = {"offer": offer, "is_draft": False, "remarks": [], "tender": None}
    usual["image"] = offer and _chart(offer)
    usual["error"] = problem and str(problem)
    template = "bid.html" if "tender" in context else "offer.html"
    return visit.page(template, problem.http_status if problem else 200, **usual | context)


def _chart(offer: Bid) -> str:
    from pvcg.charts import auction

    lot = offer.fixed_cost, offer.min_quantity
    return figures.data_uri(auction.stated_cost(offer.curve(), lot))


def _read(visit: Visit, tender: Tender | None) -> tuple[Bid, list[str]]:
    """Nothing is kept until the supplier has seen how its table was read."""
    beside: dict[str, Any] = fields.numbers(visit, "capacity", "fixed_cost", "min_quantity")
    for key in ("unit", "currency"):
        beside[key] = getattr(tender, key) if tender else visit.text(key) or None
    with tables.page_remarks() as remarks:
        draft = read_bid(
            tables.own_table(visit),
            tables.file_options(visit),
            beside,
            "the tender" if tender else "the form",
        )
    return draft, remarks


def _draft(visit: Visit) -> Bid:
    try:
        return parse(Bid, json.loads(visit.text("offer")))
    except (json.JSONDecodeError, RecursionError):
        raise InputError("offer: read the table first") from None


@router.get("/offer")
def show(visit: Anyone, own: Own) -> Response:
    offer, lapse = own.find()
    remarks = [f"You have no offer in force: {lapse}."] * bool(lapse)
    counts_in = [tender for tender in _bidder(visit).tenders("open")[0] if tender.offer_counts]
    return _page(visit, offer, remarks=remarks, counts_in=counts_in)


@router.post("/offer/preview")
def preview(visit: Anyone, own: Own) -> Response:
    try:
        draft, remarks = _read(visit, None)
        if not (draft.unit and draft.currency):
            raise InputError("give your table's unit and currency, so that no auction misreads it")
    except InputError as error:
        return _page(visit, own.find()[0], error)
    return _draft_page(visit, draft, remarks=remarks)


def _draft_page(
    visit: Visit, draft: Bid, problem: InputError | None = None, **more: Any
) -> Response:
    goods = sorted(
        {tender.good for tender in _bidder(visit).tenders(limit=_PAGE)[0] if tender.good}
    )
    return _page(visit, draft, problem, is_draft=True, goods=goods, **more)


@router.post("/offer")
def keep(visit: Anyone, own: Own) -> Response:
    draft = _draft(visit)
    try:
        if not visit.text("lasting"):
            raise InputError("say whether this is a stock, or holds anew for every auction")
        if not visit.text("good"):
            raise InputError("good: say what you offer, so that no auction takes it for another")
        lasting = {
            "good": visit.text("good"),
            "stock": visit.text("lasting") == "stock",
            "expires_at": fields.moment(visit, "expires_at"),
        }
        own.keep(parse(StandingOffer, dict(draft) | lasting))
    except InputError as error:
        return _draft_page(visit, draft, error)
    return visit.redirect("/offer")


@router.post("/offer/withdraw")
def withdraw(visit: Anyone, own: Own) -> Response:
    own.keep(None)
    return visit.redirect("/offer")


@router.get("/tenders")
def list_tenders(visit: Anyone, own: Bidding, offset: Offset = 0) -> Response:
    tenders, total = own.tenders(limit=_PAGE, offset=offset)
    return visit.page("tenders.html", tenders=tenders, total=total, offset=offset, size=_PAGE)


def _tender_page(
    visit: Visit, own: Bidder, auction_id: str, problem: InputError | None = None, **context: Any
) -> Response:
    """Show a tender with the bid that stands, or else with the `draft` in the context."""
    tender, bid = own.tender(auction_id), None
    with suppress(ForbiddenError):  # the page says that a bid is in, and cannot be shown
        bid = own.find(auction_id)
    usual: dict[str, Any] = {"tender": tender, "listed": None, "checked": None, "is_kept": False}
    if tender.bid_list:
        usual["listed"] = read_own(tender.bid_list, BidList)
        usual["checked"] = bid and check_receipt(visit.resources, tender, bid.receipt, bid)
    if is_late := isinstance(problem, LateError):
        usual["error"] = None  # the page says it, with the reader's own time
    return _page(visit, context.pop("draft", bid), problem, **usual | context, is_late=is_late)


def _changed(visit: Visit, own: Bidder, auction_id: str, change: Callable[[], object]) -> Response:
    try:
        change()
    except InputError as error:
        return _tender_page(visit, own, auction_id, error)
    return visit.redirect(f"/tenders/{auction_id}")


@router.get("/tenders/{id}")
def show_tender(visit: Anyone, own: Bidding, id: AuctionId) -> Response:
    return _tender_page(visit, own, id)


@router.post("/tenders/{id}/preview")
def preview_bid(visit: Anyone, own: Bidding, id: AuctionId) -> Response:
    try:
        own.check_in_time(id)
        draft, remarks = _read(visit, own.tender(id))
        own.check(id, draft)
    except InputError as error:
        return _tender_page(visit, own, id, error)
    return _tender_page(visit, own, id, draft=draft, is_draft=True, remarks=remarks)


@router.post("/tenders/{id}")
def place_bid(visit: Anyone, own: Bidding, id: AuctionId) -> Response:
    return _changed(visit, own, id, lambda: own.place(id, _draft(visit)))


@router.post("/tenders/{id}/withdraw")
def withdraw_bid(visit: Anyone, own: Bidding, id: AuctionId) -> Response:
    return _changed(visit, own, id, lambda: own.withdraw(id))


@router.post("/tenders/{id}/decline")
def decline(visit: Anyone, own: Bidding, id: AuctionId) -> Response:
    return _changed(visit, own, id, lambda: own.decline(id, not visit.text("undo")))


@router.post("/tenders/{id}/questions")
def ask(visit: Anyone, own: Bidding, id: AuctionId) -> Response:
    typed = {"text": visit.text("text")}
    return _changed(visit, own, id, lambda: own.ask(id, parse(Question, typed)))


@router.post("/tenders/{id}/check")
def check_kept_receipt(visit: Anyone, own: Bidding, id: AuctionId) -> Response:
    try:
        checked = check_receipt(visit.resources, own.tender(id), _uploaded_receipt(visit))
    except InputError as error:
        return _tender_page(visit, own, id, error)
    return _tender_page(visit, own, id, checked=checked, is_kept=True)


def _uploaded_receipt(visit: Visit) -> str:
    file = tables.required_upload(visit, "receipt")
    try:
        return HeldBid.model_validate(json.loads(file.content)).receipt
    except (ValueError, RecursionError):
        raise InputError(
            f"receipt: {file.name} is none; choose the file that the button Receipt gave you"
        ) from None


@router.get("/tenders/{id}/receipt")
def download_receipt(own: Bidding, id: AuctionId) -> Response:
    held = HeldBid(receipt=own.get(id).receipt, bid_list=own.tender(id).bid_list)
    return download(held.model_dump_json(exclude_none=True), "application/json", f"bid-{id}.json")
