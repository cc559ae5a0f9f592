"""Pages that start an auction."""

import secrets

from fastapi import APIRouter, Response
from pydantic import BaseModel

from pvcg.api.common import AuctionId
from pvcg.auction.terms import AuctionRequest
from pvcg.revenue.specs import IndexFormula, RemoteRevenue, TableRevenue, ValuationRevenue
from pvcg.service.auctions import AuctionService
from pvcg.service.checks import check_auction
from pvcg.service.parties import PartyService
from pvcg.web import figures, forms
from pvcg.web.kept import Kept
from pvcg.web.session import OperatorVisit, Visit
from pvcg.web.wording import revenue_in_words
from pvcg_shared.errors import ConflictError, InputError, OverloadError
from pvcg_shared.schema import Positive, parse
from pvcg_shared.tables.text import collected_remarks

router = APIRouter()
_PROBLEMS_SHOWN = 10


class _Preview(BaseModel):
    revenue: RemoteRevenue
    reach: Positive = 100


@router.get("/auctions/new")
def auction_form(visit: OperatorVisit) -> Response:
    return _auction_form(visit, Kept(visit))


def _auction_form(
    visit: Visit, kept: Kept, status: int = 200, error: str | None = None
) -> Response:
    suppliers = PartyService(visit.resources).page("supplier")
    chosen = set(visit.form.getlist("supplier") if error else (s.name for s in suppliers))
    context = {"suppliers": suppliers, "chosen": chosen, "key": secrets.token_hex(16)}
    return visit.page("new_auction.html", status, error=error, kept=kept, **context)


@router.post("/auctions/new")
def start(visit: OperatorVisit) -> Response:
    kept = Kept(visit)
    try:
        return _check_and_start(visit, forms.auction_request(visit, kept))
    except (InputError, OverloadError) as error:
        return _auction_form(visit, kept, error.http_status, str(error))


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
        with collected_remarks() as remarks:
            revenue = forms.revenue(visit, Kept(visit))
        shown = parse(_Preview, {"revenue": revenue, **forms.numbers(visit, "reach")})
    except InputError as error:
        return {"message": str(error)}
    if isinstance(shown.revenue, ValuationRevenue):
        warnings = [f"Warning: {each.message}" for each in shown.revenue.valuation.warnings]
        return {"message": " ".join([f"This is {revenue_in_words(shown.revenue)}.", *warnings])}
    if not isinstance(shown.revenue, IndexFormula):
        return {"message": "This kind of revenue has no preview."}
    tabled = 1.1 * shown.revenue.quantities[-1] if isinstance(shown.revenue, TableRevenue) else 0
    svg = auction.revenue(shown.revenue, tabled or shown.reach, visit.text("currency")[:8])
    return {"image": figures.data_uri(svg), "message": " ".join(remarks)}
