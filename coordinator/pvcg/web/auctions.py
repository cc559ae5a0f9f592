"""Pages for watching and explaining auctions."""

import zlib
from typing import Annotated, Any
from urllib.parse import urlencode
from weakref import WeakKeyDictionary

from fastapi import APIRouter, Query, Response

from pvcg.api.auctions import export_transcript
from pvcg.api.common import AuctionId, Offset, Operator, download
from pvcg.auction.view import AuctionView
from pvcg.service.auctions import AuctionService, AuctionState, Continuation
from pvcg.service.settlement import SettlementService
from pvcg.web import fields, figures
from pvcg.web.report import render_report
from pvcg.web.session import Anyone, OperatorVisit, Visit
from pvcg_shared.errors import NotFoundError
from pvcg_shared.schema import parse, suggestion
from pvcg_shared.web import problems

router, api_router = APIRouter(), APIRouter()
_PAGE = 25
MOST_ROWS = 1_000  # of awards on a page; ten times as many take a browser nine seconds
_KEPT_CHARTS = 40  # of an auction
_SVG_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'",
    "Cache-Control": "no-store",
}
_charts: WeakKeyDictionary[AuctionView, dict[tuple[str, str], str]] = WeakKeyDictionary()


def _version(state: AuctionState) -> str:
    awaited = len(state.awaiting_types) + len(state.awaiting_suppliers)
    shown = state.bidders, state.supplier_count, state.open_questions, state.closes_at
    news = zlib.crc32(repr((shown, state.waiting_for)).encode())
    return f"{state.status}-{state.epoch}-{awaited}-{news}"


def _draw_once(view: AuctionView, kind: figures.Kind, name: str) -> str:
    drawn = _charts.setdefault(view, {})
    if (svg := drawn.get((kind, name))) is None:
        svg = figures.draw(view, kind, name)
        if len(drawn) < _KEPT_CHARTS:
            drawn[kind, name] = svg
    return svg


@router.get("/")
def list_auctions(visit: Anyone, offset: Offset = 0) -> Response:
    if visit.party is not None:
        return visit.redirect("/statements")
    items, total = AuctionService(visit.resources).page(_PAGE, offset)
    return visit.page("auctions.html", items=items, total=total, offset=offset, size=_PAGE)


@router.get("/auctions/{id}")
def auction(visit: OperatorVisit, id: AuctionId, seen: str = "") -> Response:
    """With `seen`, the version that the page shows, there is no content until it changes."""
    state = AuctionService(visit.resources).shown(id)
    return Response(status_code=204) if seen == _version(state) else _auction_page(visit, state)


def _auction_page(visit: Visit, state: AuctionState) -> Response:
    base, version = f"{visit.root}/auctions/{state.id}", _version(state)

    def chart(kind: str, name: str = "") -> str:
        return f"{base}/charts/{kind}?{urlencode({'name': name, 'version': version})}"

    def supplier_page(name: str) -> str:
        return f"{base}/supplier?{urlencode({'name': name})}"

    auctions = AuctionService(visit.resources)
    view, awards = auctions.view(state.id), auctions.awards(state.id)
    context = figures.view_context(
        view, chart=chart, supplier_page=supplier_page, most_rows=MOST_ROWS
    )
    context |= {"owed": figures.owed(state, awards), "reference": f"Auction {state.id}"}
    return visit.page("auction.html", state=state, version=version, awards=awards, **context)


@router.get("/auctions/{id}/charts/{kind}")
def chart(visit: OperatorVisit, id: AuctionId, kind: figures.Kind, name: str = "") -> Response:
    svg = _draw_once(AuctionService(visit.resources).view(id), kind, name)
    return Response(svg, media_type="image/svg+xml", headers=_SVG_HEADERS)


@router.get("/auctions/{id}/supplier")
def supplier(visit: OperatorVisit, id: AuctionId, name: Annotated[str, Query()]) -> Response:
    auctions = AuctionService(visit.resources)
    auctions.require_completed(id)
    view = auctions.view(id)
    assert view.result is not None
    row = next((row for row in view.result.suppliers if row.name == name), None)
    if row is None:
        hint = suggestion(name, view.quantities)
        raise NotFoundError(f"{name!r} is not a supplier in this auction{hint}")
    moves, image = [], None
    if row.status == "active" and not view.terms.items:
        awarded, without = view.quantities, auctions.without(id, name)
        moves = [(k, awarded[k], z) for k, z in without.items() if abs(z - awarded[k]) > 1e-9 * z]
        moves.sort(key=lambda move: -abs(move[2] - move[1]))
        image = figures.data_uri(figures.draw(view, "reports", name))
    owed = figures.owed(auctions.summary(id), auctions.awards(id, name))
    shown: dict[str, Any] = {"row": row, "moves": moves, "image": image, "terms": view.terms}
    shown["bid"] = view.bids.get(name)
    return visit.page(
        "payment.html", id=id, title=view.title, owed=owed and owed.by_name[name], **shown
    )


@router.post("/auctions/{id}/cancel")
def cancel(visit: OperatorVisit, id: AuctionId) -> Response:
    AuctionService(visit.resources).cancel(id)
    return visit.redirect(f"/auctions/{id}")


@router.post("/auctions/{id}/continue")
def resume(visit: OperatorVisit, id: AuctionId) -> Response:
    effort = fields.number(visit.text("effort"), "effort", int)
    AuctionService(visit.resources).resume(id, parse(Continuation, {"effort": effort}))
    return visit.redirect(f"/auctions/{id}")


@api_router.get(
    "/v1/auctions/{id}/report",
    tags=["auctions"],
    response_class=Response,
    responses={**problems(404, 409), 200: {"content": {"text/html": {}}}},
)
def export_report(resources: Operator, id: AuctionId) -> Response:
    """One self-contained HTML file. It shows every supplier's costs, so keep it from suppliers."""
    auctions = AuctionService(resources)
    state, settlement = auctions.summary(id), SettlementService(resources, id).settlement()
    html = render_report(auctions.view(id), settlement, figures.owed(state, auctions.awards(id)))
    return download(html, "text/html", f"report-{state.id}.html")


@router.get("/auctions/{id}/report")
def download_report(visit: OperatorVisit, id: AuctionId) -> Response:
    return export_report(visit.resources, id)


@router.get("/auctions/{id}/transcript")
def download_transcript(visit: OperatorVisit, id: AuctionId) -> Response:
    return export_transcript(visit.resources, id)
