"""The pages on which a supplier with no software bids in tenders, or keeps a standing offer."""

import json
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Response

from pvcg.api.common import AuctionId, download
from pvcg.auction.offers import Bid, StandingOffer
from pvcg.auction.reading import read_bid
from pvcg.service.offers import OfferService
from pvcg.service.tenders import Bidder, Tender
from pvcg.storage.database import Row
from pvcg.web import fields, figures, tables
from pvcg.web.session import Anyone, Visit
from pvcg_shared.errors import AccessError, InputError
from pvcg_shared.schema import parse

router = APIRouter()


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
    return _page(visit, offer, remarks=[f"You have no offer in force: {lapse}."] * bool(lapse))


@router.post("/offer/preview")
def preview(visit: Anyone, own: Own) -> Response:
    try:
        draft, remarks = _read(visit, None)
        if not (draft.unit and draft.currency):
            raise InputError("give your table's unit and currency, so that no auction misreads it")
    except InputError as error:
        return _page(visit, own.find()[0], error)
    return _page(visit, draft, is_draft=True, remarks=remarks)


@router.post("/offer")
def keep(visit: Anyone, own: Own) -> Response:
    draft = _draft(visit)
    try:
        if not visit.text("lasting"):
            raise InputError("say whether this is a stock, or holds anew for every auction")
        lasting = {
            "stock": visit.text("lasting") == "stock",
            "expires_at": fields.moment(visit, "expires_at"),
        }
        own.keep(parse(StandingOffer, dict(draft) | lasting))
    except InputError as error:
        return _page(visit, draft, error, is_draft=True)
    return visit.redirect("/offer")


@router.post("/offer/withdraw")
def withdraw(visit: Anyone, own: Own) -> Response:
    own.keep(None)
    return visit.redirect("/offer")


@router.get("/tenders")
def list_tenders(visit: Anyone, own: Bidding) -> Response:
    return visit.page("tenders.html", tenders=own.tenders())


@router.get("/tenders/{id}")
def show_tender(visit: Anyone, own: Bidding, id: AuctionId) -> Response:
    return _page(visit, own.find(id), tender=own.tender(id))


@router.post("/tenders/{id}/preview")
def preview_bid(visit: Anyone, own: Bidding, id: AuctionId) -> Response:
    tender = own.tender(id)
    try:
        draft, remarks = _read(visit, tender)
        own.check(id, draft)
    except InputError as error:
        return _page(visit, own.find(id), error, tender=tender)
    return _page(visit, draft, is_draft=True, remarks=remarks, tender=tender)


@router.post("/tenders/{id}")
def place_bid(visit: Anyone, own: Bidding, id: AuctionId) -> Response:
    own.place(id, _draft(visit))
    return visit.redirect(f"/tenders/{id}")


@router.post("/tenders/{id}/withdraw")
def withdraw_bid(visit: Anyone, own: Bidding, id: AuctionId) -> Response:
    own.withdraw(id)
    return visit.redirect(f"/tenders/{id}")


@router.get("/tenders/{id}/receipt")
def download_receipt(own: Bidding, id: AuctionId) -> Response:
    receipt = own.get(id).model_dump_json(include={"receipt"})
    return download(receipt, "application/json", f"bid-{id}.json")
