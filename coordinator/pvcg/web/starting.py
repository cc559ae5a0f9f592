"""Pages that start an auction: the form, and the review that must come before the start."""

import secrets
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fastapi import APIRouter, Response
from pydantic import BaseModel
from starlette.datastructures import FormData

from pvcg.api.common import AuctionId
from pvcg.auction.terms import AuctionRequest
from pvcg.revenue.specs import IndexFormula, RemoteRevenue, TableRevenue, ValuationRevenue
from pvcg.service.auctions import AuctionService, missing_items
from pvcg.service.checks import check_auction
from pvcg.service.parties import PartyService
from pvcg.service.replies import AuctionCheck
from pvcg.storage.auctions import check_close
from pvcg.web import fields, figures, forms, item_form, wording
from pvcg.web.kept import Kept
from pvcg.web.rows import typed_rows
from pvcg.web.session import OperatorVisit, Visit
from pvcg.web.tables import page_remarks
from pvcg_shared.errors import ConflictError, InputError, OverloadError
from pvcg_shared.schema import Positive, parse

router = APIRouter()
_TITLE_LETTERS = 100  # which leaves room for an addition
_NOT_ECHOED = ("csrf", "action", "kept", "key", "token", "count_as_owned")


class _Preview(BaseModel):
    revenue: RemoteRevenue
    reach: Positive = 100


@router.get("/auctions/new")
def auction_form(visit: OperatorVisit) -> Response:
    visit.caller.require("buyer")
    return _form(visit, Kept(visit))


@router.post("/auctions/{id}/again")
def run_again(visit: OperatorVisit, id: AuctionId) -> Response:
    auctions, kept = AuctionService(visit.resources), Kept(visit)
    earlier = auctions.repeat(id)
    if visit.text("more"):
        earlier = earlier.model_copy(update={"owned": auctions.owned(id), "fees": {}})
    filled = replace(visit, form=forms.filled_in(earlier, kept))
    return _form(filled, kept, was_tender=earlier.closes_at is not None)


@router.post("/auctions/{id}/rest")
def tender_the_rest(visit: OperatorVisit, id: AuctionId) -> Response:
    auctions, kept = AuctionService(visit.resources), Kept(visit)
    earlier = auctions.repeat(id)
    if not (missing := missing_items(earlier, auctions.awards(id))):
        raise ConflictError("no delivery of this auction is short, so nothing is left to tender")
    title = f"{(earlier.title or id)[:_TITLE_LETTERS]}: the rest"
    limits: dict[str, Any]
    if earlier.items:
        limits = _rest_of_items(earlier, missing)
    elif earlier.buy:
        limits = {"buy": missing[""]}
    else:
        limits = {"max_total": missing[""], "owned": auctions.owned(id)}
    rest = earlier.model_copy(update={"title": title, "fees": {}, **limits})
    return _form(replace(visit, form=forms.filled_in(rest, kept)), kept, was_tender=True)


def _rest_of_items(earlier: AuctionRequest, missing: dict[str, float]) -> dict[str, Any]:
    short = [item for item in earlier.items or () if item.name in missing]
    handicaps = {
        name: {item: own[item] for item in own if item in missing} if isinstance(own, dict) else own
        for name, own in earlier.handicaps.items()
    }
    items = [item.model_copy(update={"buy": missing[item.name]}) for item in short]
    return {"items": items, "handicaps": handicaps}


def _form(
    visit: Visit,
    kept: Kept,
    status: int = 200,
    error: str | None = None,
    was_tender: bool = False,
    remarks: Sequence[str] = (),
) -> Response:
    suppliers = PartyService(visit.resources).page("supplier")
    by_default = [each.name for each in suppliers if each.offered_good or not each.has_offer]
    chosen = set(visit.form.getlist("supplier") if visit.form else by_default)
    context = {"suppliers": suppliers, "chosen": chosen, "kept": kept, "was_tender": was_tender}
    context["item_rows"] = typed_rows(visit.form, *item_form.FIELDS)
    context["first"] = forms.MORE_SETTINGS
    context["remarks"] = remarks
    context["shows_more"] = forms.needs_more_settings(visit, kept, error or "")
    return visit.page("new_auction.html", status, error=error, refill=bool(visit.form), **context)


@router.post("/auctions/new")
def review_or_start(visit: OperatorVisit) -> Response:
    """Only the review's own button starts an auction, so Enter in a field never does."""
    kept, action = Kept(visit), visit.text("action")
    if counted := visit.text("count_as_owned"):
        others = [(key, value) for key, value in visit.form.multi_items() if key != "owned"]
        visit = replace(visit, form=FormData([*others, ("owned", counted)]))
    try:
        with page_remarks() as remarks:
            visit = item_form.with_uploaded_items(visit)
            if action == "change":
                return _form(visit, kept, remarks=remarks)
            request = forms.auction_request(visit, kept)
        if request.closes_at:
            check_close(request.closes_at.timestamp(), time.time())
        checked = check_auction(visit.resources, request)
        if action == "start" and not _obstacles(request, checked):
            return _start(visit, request)
    except (InputError, OverloadError) as error:
        return _form(visit, kept, error.http_status, str(error))
    typed = [
        (k, v) for k, v in visit.form.multi_items() if isinstance(v, str) and k not in _NOT_ECHOED
    ]
    return visit.page(
        "review.html",
        terms=request,
        checked=checked,
        obstacles=_obstacles(request, checked),
        cautions=wording.cautions(request, checked.irreplaceable) + checked.remarks,
        bought_before=forms.as_lines(checked.bought_before),
        cost=wording.most_it_costs(request),
        remarks=remarks,
        typed=[*typed, ("kept", kept.sealed()), ("key", secrets.token_hex(16))],
    )


def _obstacles(request: AuctionRequest, checked: AuctionCheck) -> list[str]:
    present = sum(each.problem is None for each in checked.suppliers)
    may_yet_come = request.join_seconds or request.closes_at
    return checked.twins if may_yet_come or present >= request.min_suppliers else checked.problems


def _start(visit: Visit, request: AuctionRequest) -> Response:
    # The review's own key makes a double click harmless.
    key = "form " + visit.text("key").encode().hex()[:64] if visit.text("key") else None
    return visit.redirect(f"/auctions/{AuctionService(visit.resources).create(request, key).id}")


@router.post("/auctions/preview")
def preview(visit: OperatorVisit) -> dict[str, str]:
    from pvcg.charts import auction

    try:
        if visit.text("kind") == "buy" and not all(map(visit.text, forms.BUYING)):
            return {"message": "Say how much you want, and the most that a unit is worth to you."}
        if visit.text("kind") == "http":
            return {
                "message": "There is no preview, since the oracle is asked only in the auction."
            }
        with page_remarks() as remarks:
            revenue = forms.revenue(visit, Kept(visit))
        shown = parse(_Preview, {"revenue": revenue, **fields.numbers(visit, "reach")})
    except InputError as error:
        return {"message": str(error)}
    if isinstance(shown.revenue, ValuationRevenue):
        warnings = [f"Warning: {each.message}" for each in shown.revenue.valuation.warnings]
        return {
            "message": " ".join([f"This is {wording.revenue_in_words(shown.revenue)}.", *warnings])
        }
    if not isinstance(shown.revenue, IndexFormula):
        return {"message": "This kind of revenue has no preview."}
    tabled = 1.1 * shown.revenue.quantities[-1] if isinstance(shown.revenue, TableRevenue) else 0
    svg = auction.revenue(shown.revenue, tabled or shown.reach, visit.text("currency")[:8])
    return {"image": figures.data_uri(svg), "message": " ".join(remarks)}
