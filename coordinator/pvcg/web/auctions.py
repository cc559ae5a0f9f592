"""Pages for watching, explaining and settling auctions."""

import threading
from functools import lru_cache
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Response

from pvcg.api import accounts
from pvcg.api.auctions import export_transcript
from pvcg.api.common import AuctionId, Offset, Operator, download
from pvcg.auction.exact import quantities_without
from pvcg.auction.view import AuctionView
from pvcg.service.auctions import AuctionService, AuctionState
from pvcg.service.resources import Resources
from pvcg.service.settlement import Deliveries, SettlementService
from pvcg.web import figures, forms
from pvcg.web.report import render_report
from pvcg.web.session import OperatorVisit, Visit, redirect
from pvcg_shared.errors import InputError, NotFoundError
from pvcg_shared.schema import parse
from pvcg_shared.web import problems

router, api_router = APIRouter(), APIRouter()
_PAGE = 25
_SVG_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'",
    "Cache-Control": "no-store",
}
_loading = threading.Lock()


def _version(state: AuctionState) -> str:
    return f"{state.status}-{state.epoch}-{len(state.awaiting_types)}"


@lru_cache(maxsize=2)
def _cached_view(resources: Resources, auction_id: str, version: str) -> AuctionView:
    return AuctionService(resources).view(auction_id)


def _view(resources: Resources, state: AuctionState) -> AuctionView:
    """A page's charts all ask at once, and a large auction is slow to load."""
    with _loading:
        return _cached_view(resources, state.id, _version(state))


@router.get("/")
def list_auctions(visit: OperatorVisit, offset: Offset = 0) -> Response:
    items, total = AuctionService(visit.resources).page(_PAGE, offset)
    return visit.page("auctions.html", items=items, total=total, offset=offset, size=_PAGE)


@router.get("/auctions/{id}")
def auction(visit: OperatorVisit, id: AuctionId, seen: str = "") -> Response:
    """With `seen`, the version that the page shows, there is no content until it changes."""
    state = AuctionService(visit.resources).get(id)
    return Response(status_code=204) if seen == _version(state) else _auction_page(visit, state)


def _auction_page(visit: Visit, state: AuctionState, status: int = 200, **more: Any) -> Response:
    base, version, resources = f"/auctions/{state.id}", _version(state), visit.resources

    def chart(kind: str, name: str = "") -> str:
        return f"{base}/charts/{kind}?{urlencode({'name': name, 'version': version})}"

    def supplier_page(name: str) -> str:
        return f"{base}/supplier?{urlencode({'name': name})}"

    context = figures.view_context(
        _view(resources, state), chart=chart, supplier_page=supplier_page
    )
    context |= {
        "state": state,
        "version": version,
        "terms": AuctionService(resources).terms(state.id),
    }
    context |= {"awards": AuctionService(resources).awards(state.id)}
    settlement = SettlementService(resources).settlement(state.id)
    return visit.page("auction.html", status, settlement=settlement, **context, **more)


@router.get("/auctions/{id}/charts/{kind}")
def chart(visit: OperatorVisit, id: AuctionId, kind: figures.Kind, name: str = "") -> Response:
    svg = figures.draw(_view(visit.resources, AuctionService(visit.resources).get(id)), kind, name)
    return Response(svg, media_type="image/svg+xml", headers=_SVG_HEADERS)


@router.get("/auctions/{id}/supplier")
def supplier(visit: OperatorVisit, id: AuctionId, name: Annotated[str, Query()]) -> Response:
    auctions = AuctionService(visit.resources)
    result, view = auctions.result(id), _view(visit.resources, auctions.get(id))
    row = next((row for row in result.suppliers if row.name == name), None)
    if row is None:
        raise NotFoundError(f"{name!r} is not a supplier in this auction")
    moves, image = [], None
    if row.status == "active":
        assert view.model is not None
        awarded = view.quantities
        without = quantities_without(view.model, view.columns, list(awarded), name)
        moves = [(k, awarded[k], z) for k, z in without.items() if abs(z - awarded[k]) > 1e-9 * z]
        moves.sort(key=lambda move: -abs(move[2] - move[1]))
        image = figures.data_uri(figures.draw(view, "reports", name))
    return visit.page(
        "payment.html", id=id, row=row, moves=moves, image=image, currency=view.currency
    )


@router.post("/auctions/{id}/cancel")
def cancel(visit: OperatorVisit, id: AuctionId) -> Response:
    AuctionService(visit.resources).cancel(id)
    return redirect(f"/auctions/{id}")


@router.post("/auctions/{id}/deliveries")
def deliveries(visit: OperatorVisit, id: AuctionId) -> Response:
    auctions, settlements, action = (
        AuctionService(visit.resources),
        SettlementService(visit.resources),
        visit.text("action"),
    )
    try:
        told = {}
        for award in auctions.awards(id):
            if text := visit.text(f"delivered:{award.name}"):
                told[award.name] = forms.number(text, f"the delivery of {award.name!r}")
            elif action == "in_full" and award.quantity:
                told[award.name] = award.quantity
        settlements.record(id, parse(Deliveries, {"deliveries": told}))
        if action == "settle":
            settlements.settle(id)
    except InputError as error:
        return _auction_page(visit, auctions.get(id), error.http_status, error=str(error))
    return redirect(f"/auctions/{id}#settlement")


@api_router.get(
    "/v1/auctions/{id}/report",
    tags=["auctions"],
    response_class=Response,
    responses={**problems(404, 409), 200: {"content": {"text/html": {}}}},
)
def export_report(resources: Operator, id: AuctionId) -> Response:
    """One self-contained HTML file. It shows every supplier's costs, so keep it from suppliers."""
    state, settlement = (
        AuctionService(resources).get(id),
        SettlementService(resources).settlement(id),
    )
    html = render_report(_view(resources, state), settlement)
    return download(html, "text/html", f"report-{state.id}.html")


@router.get("/auctions/{id}/report")
def download_report(visit: OperatorVisit, id: AuctionId) -> Response:
    return export_report(visit.resources, id)


@router.get("/auctions/{id}/transcript")
def download_transcript(visit: OperatorVisit, id: AuctionId) -> Response:
    return export_transcript(visit.resources, id)


@router.get("/ledger.csv")
def download_ledger(visit: OperatorVisit, auction_id: accounts.OneAuction = None) -> Response:
    return accounts.export_ledger(visit.resources, auction_id)
