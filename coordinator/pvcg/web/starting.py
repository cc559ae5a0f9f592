"""Pages that start an auction or an exact clearing."""

import secrets

from fastapi import APIRouter, Response
from pydantic import BaseModel

from pvcg.api.common import AuctionId, download
from pvcg.auction.exact import clear_market
from pvcg.auction.market import market_from_tables
from pvcg.auction.terms import AuctionRequest
from pvcg.auction.view import AuctionView
from pvcg.revenue.specs import IndexFormula, RemoteRevenue, TableRevenue
from pvcg.service.auctions import AuctionService
from pvcg.service.checks import check_auction
from pvcg.service.parties import PartyService
from pvcg.web import figures, forms
from pvcg.web.report import render_report
from pvcg.web.session import OperatorVisit, Visit
from pvcg_shared.errors import ConflictError, InputError, OverloadError
from pvcg_shared.schema import Positive, parse

router = APIRouter()
_PROBLEMS_SHOWN = 10


class _Preview(BaseModel):
    revenue: RemoteRevenue
    reach: Positive = 100


@router.get("/auctions/new")
def auction_form(visit: OperatorVisit) -> Response:
    return _auction_form(visit)


def _auction_form(visit: Visit, status: int = 200, error: str | None = None) -> Response:
    suppliers = PartyService(visit.resources).page("supplier")
    chosen = set(visit.form.getlist("supplier") if error else (s.name for s in suppliers))
    context = {"suppliers": suppliers, "chosen": chosen, "key": secrets.token_hex(16)}
    return visit.page("new_auction.html", status, error=error, **context)


@router.post("/auctions/new")
def start(visit: OperatorVisit) -> Response:
    try:
        return _check_and_start(visit, forms.auction_request(visit))
    except (InputError, OverloadError) as error:
        return _auction_form(visit, error.http_status, str(error))


@router.post("/auctions/{id}/again")
def run_again(visit: OperatorVisit, id: AuctionId) -> Response:
    return _check_and_start(visit, AuctionService(visit.resources).repeat(id))


def _check_and_start(visit: Visit, request: AuctionRequest) -> Response:
    checked = check_auction(visit.resources, request.suppliers)
    if request.join_seconds:  # those who are absent may yet come
        problems = checked.twins
    else:
        present = sum(each.problem is None for each in checked.suppliers)
        problems = checked.problems if present < request.min_suppliers else checked.twins
    if problems:
        raise ConflictError(f"The auction was not started. {'; '.join(problems[:_PROBLEMS_SHOWN])}")
    # The form's own key makes a double click harmless.
    key = "form " + visit.text("key").encode().hex()[:64] if visit.text("key") else None
    return visit.redirect(f"/auctions/{AuctionService(visit.resources).create(request, key).id}")


@router.post("/auctions/preview")
def preview(visit: OperatorVisit) -> dict[str, str]:
    from pvcg.charts import auction

    try:
        if visit.text("kind") == "http":
            return {"message": "An oracle's revenue is learnt during the auction."}
        shown = parse(_Preview, {"revenue": forms.revenue(visit), **forms.numbers(visit, "reach")})
    except InputError as error:
        return {"message": str(error)}
    if not isinstance(shown.revenue, IndexFormula):
        return {"message": "This kind of revenue has no preview."}
    tabled = 1.1 * shown.revenue.quantities[-1] if isinstance(shown.revenue, TableRevenue) else 0
    svg = auction.revenue(shown.revenue, tabled or shown.reach, visit.text("currency")[:8])
    return {"image": figures.data_uri(svg)}


@router.get("/clear")
def clearing_form(visit: OperatorVisit) -> Response:
    return visit.page("clear.html", view=None)


@router.post("/clear")
def clear(visit: OperatorVisit) -> Response:
    try:
        with forms.collected_remarks() as remarks:
            settings = forms.numbers(visit, "quantity_step")
            offers, demand = (forms.required_upload(visit, name) for name in ("offers", "demand"))
            market = market_from_tables(offers, demand, forms.file_options(visit), **settings)
        result, model = clear_market(market)
    except InputError as error:
        return visit.page("clear.html", error.http_status, error=str(error), view=None)
    view = AuctionView.of_clearing(market, result, model)
    if visit.text("action") == "download":
        return download(render_report(view), "text/html", "clearing.html")
    return visit.page("clear.html", remarks=remarks, **figures.view_context(view))
