"""The pages on which a supplier with no software bids in tenders, or keeps a standing offer."""

import json
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, Depends, Response
from starlette.datastructures import FormData

from pvcg.api.common import AuctionId, Offset, download
from pvcg.auction.items.bids import ItemsBid
from pvcg.auction.offers import Bid, StandingOffer
from pvcg.auction.reading import read_bid
from pvcg.service.offers import OfferService
from pvcg.service.own_check import check_receipt
from pvcg.service.tenders import Bidder, Question, Tender
from pvcg.storage.database import Row
from pvcg.storage.tenders import LateError
from pvcg.web import bid_example, bid_form, bid_sheet, fields, figures, tables
from pvcg.web.session import Anyone, Visit
from pvcg_shared.errors import AccessError, ForbiddenError, InputError
from pvcg_shared.schema import parse
from pvcg_shared.signing import BidList, read_own
from pvcg_shared.wire import HeldBid

router = APIRouter()
_PAGE = 25
AnyBid = TypeVar("AnyBid", bound=Bid | ItemsBid)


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
    visit: Visit, offer: Bid | ItemsBid | None, problem: InputError | None = None, **context: Any
) -> Response:
    """With a `tender` in the context it shows a bid, and otherwise the standing offer."""
    usual: dict[str, Any] = {"offer": offer, "is_draft": False, "remarks": [], "tender": None}
    usual["image"] = _chart(offer) if isinstance(offer, Bid) else None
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


def _draft(visit: Visit, kind: type[AnyBid]) -> AnyBid:
    try:
        return parse(kind, json.loads(visit.text("offer")))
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
    draft = _draft(visit, Bid)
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
    usual |= {"items": bid_form.listed_items(tender), "sheet_failed": False}
    usual["fits_the_form"] = "draft" in context and bid_form.fits_the_form(context["draft"])
    if "typed" not in context:
        usual["typed"] = _as_rows(bid, tender)
    usual["packages"] = bid_form.package_rows((usual | context)["typed"], usual["items"])
    if tender.bid_list:
        usual["listed"] = read_own(tender.bid_list, BidList)
        usual["checked"] = bid and check_receipt(visit.resources, tender, bid.receipt, bid)
    if is_late := isinstance(problem, LateError):
        usual["error"] = None  # the page says it, with the reader's own time
    return _page(visit, context.pop("draft", bid), problem, **usual | context, is_late=is_late)


def _as_rows(bid: Bid | ItemsBid | None, tender: Tender) -> FormData:
    if not (bid and bid_form.fits_the_form(bid)):
        return FormData()
    return bid_form.filled_in(bid, bid_form.listed_items(tender))


def _tender_draft(visit: Visit, tender: Tender) -> Bid | ItemsBid:
    return _draft(visit, ItemsBid) if tender.items else _draft(visit, Bid)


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


@router.post("/tenders/{id}/rows")
def preview_rows(visit: Anyone, own: Bidding, id: AuctionId) -> Response:
    try:
        own.check_in_time(id)
        draft = bid_form.typed_bid(visit.form, own.tender(id))
        own.check(id, draft)
    except InputError as error:
        return _tender_page(visit, own, id, error, typed=visit.form)
    return _tender_page(visit, own, id, draft=draft, is_draft=True)


@router.post("/tenders/{id}/change")
def change_draft(visit: Anyone, own: Bidding, id: AuctionId) -> Response:
    tender = own.tender(id)
    return _tender_page(visit, own, id, typed=_as_rows(_tender_draft(visit, tender), tender))


@router.post("/tenders/{id}/example")
def example(visit: Anyone, own: Bidding, id: AuctionId) -> dict[str, Any]:
    return bid_example.example(visit.form, own.tender(id))


@router.get("/tenders/{id}/sheet")
def download_sheet(own: Bidding, id: AuctionId) -> Response:
    return download(bid_sheet.blank_sheet(own.tender(id)), "text/csv", f"bid-{id}.csv")


@router.post("/tenders/{id}/sheet")
def read_sheet(visit: Anyone, own: Bidding, id: AuctionId) -> Response:
    try:
        with tables.page_remarks() as remarks:
            typed = bid_sheet.with_sheet(visit, own.tender(id))
    except InputError as error:
        return _tender_page(visit, own, id, error, typed=visit.form, sheet_failed=True)
    done = "Your sheet is in the rows below, and is not sent yet. Press “Check the bid” to go on."
    return _tender_page(visit, own, id, typed=typed, remarks=[done, *remarks])


@router.post("/tenders/{id}")
def place_bid(visit: Anyone, own: Bidding, id: AuctionId) -> Response:
    return _changed(visit, own, id, lambda: own.place(id, _tender_draft(visit, own.tender(id))))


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
