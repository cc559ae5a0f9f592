"""The page on which a supplier with no software keeps a standing offer."""

import json
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Response

from pvcg.auction.offers import StandingOffer, read_offer
from pvcg.service.offers import OfferService
from pvcg.web import figures, forms, tables
from pvcg.web.session import Anyone, Visit
from pvcg_shared.errors import AccessError, InputError
from pvcg_shared.schema import parse
from pvcg_shared.tables.files import TableFile
from pvcg_shared.tables.text import collected_remarks

router = APIRouter()


def _own(visit: Anyone) -> OfferService:
    if visit.party is None:
        raise AccessError("this page is a supplier's")
    return OfferService(visit.resources, visit.party)


Own = Annotated[OfferService, Depends(_own)]


def _page(visit: Visit, offer: StandingOffer | None, status: int = 200, **context: Any) -> Response:
    from pvcg.charts import auction

    image = offer and figures.data_uri(
        auction.stated_cost(offer.curve(), (offer.fixed_cost, offer.min_quantity))
    )
    usual: dict[str, Any] = {"offer": offer, "image": image, "is_draft": False, "remarks": []}
    return visit.page("offer.html", status, **usual | context)


@router.get("/offer")
def show(visit: Anyone, own: Own) -> Response:
    return _page(visit, own.find())


@router.post("/offer/preview")
def preview(visit: Anyone, own: Own) -> Response:
    """Nothing is kept until the supplier has seen how its table was read."""
    try:
        file, options = tables.upload(visit, "file"), tables.file_options(visit)
        if bool(file) == bool(visit.text("table")):
            raise InputError("either type a table or choose a file")
        typed = TableFile("the table", visit.text("table").encode(), "utf-8", options.decimal)
        with collected_remarks() as remarks:
            draft = read_offer(
                file or typed, options, forms.numbers(visit, "fixed_cost", "min_quantity")
            )
    except InputError as error:
        return _page(visit, own.find(), error.http_status, error=str(error))
    return _page(visit, draft, is_draft=True, remarks=remarks)


@router.post("/offer")
def keep(visit: Anyone, own: Own) -> Response:
    try:
        own.keep(parse(StandingOffer, json.loads(visit.text("offer"))))
    except (json.JSONDecodeError, RecursionError):
        raise InputError("offer: read the table first") from None
    return visit.redirect("/offer")


@router.post("/offer/withdraw")
def withdraw(visit: Anyone, own: Own) -> Response:
    own.keep(None)
    return visit.redirect("/offer")
