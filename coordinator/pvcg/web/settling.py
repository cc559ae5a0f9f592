"""Pages for deliveries, settling and correcting, and for the record of actions."""

from fastapi import APIRouter, Response

from pvcg.api import accounts
from pvcg.api.common import AuctionId, Offset
from pvcg.service.auctions import AuctionService, missing_items
from pvcg.service.replies import AwardState, Settlement
from pvcg.service.settlement import Correction, Deliveries, SettlementService
from pvcg.storage.statuses import WITHOUT_RESULT
from pvcg.web import fields
from pvcg.web.session import OperatorVisit, Visit
from pvcg_shared.errors import InputError
from pvcg_shared.schema import parse

router = APIRouter()
_PAGE = 100


@router.get("/auctions/{id}/settlement")
def settlement(visit: OperatorVisit, id: AuctionId) -> Response:
    auctions = AuctionService(visit.resources)
    has_no_awards = auctions.summary(id).status in WITHOUT_RESULT
    return _page(visit, id, preview=has_no_awards and any(auctions.terms(id).fees.values()))


def _page(
    visit: Visit,
    auction_id: str,
    problem: InputError | None = None,
    preview: bool = False,
    correcting: Settlement | None = None,
) -> Response:
    auctions, service = (
        AuctionService(visit.resources),
        SettlementService(visit.resources, auction_id),
    )
    terms, awards = auctions.terms(auction_id), auctions.awards(auction_id)
    return visit.page(
        "settlement.html",
        problem.http_status if problem else 200,
        state=auctions.summary(auction_id),
        terms=terms,
        awards=awards,
        missing=missing_items(terms, awards),
        settlement=service.preview() if preview else service.settlement(),
        previewing=preview,
        correcting=correcting,
        problem=problem,
    )


@router.post("/auctions/{id}/deliveries")
def deliveries(visit: OperatorVisit, id: AuctionId) -> Response:
    action = visit.text("action")
    try:
        told: dict[str, float | dict[str, float]] = {}
        for award in AuctionService(visit.resources).awards(id):
            if lines := _delivered(visit, award, in_full=action == "in_full"):
                told[award.name] = lines if award.items else lines[""]
        SettlementService(visit.resources, id).record(parse(Deliveries, {"deliveries": told}))
        if action == "settle":
            return _page(visit, id, preview=True)
    except InputError as error:
        return _page(visit, id, error)
    return visit.redirect(f"/auctions/{id}/settlement")


def _delivered(visit: Visit, award: AwardState, in_full: bool) -> dict[str, float]:
    """Return what the form says has arrived of each line. A single good has no name."""
    told = {}
    for place, (item, awarded) in enumerate((award.items or {"": award.quantity}).items()):
        field = f"line:{place}:{award.name}" if item else f"delivered:{award.name}"
        if text := visit.text(field):
            what = f"{item} from {award.name}" if item else repr(award.name)
            told[item] = fields.number(text, f"the delivery of {what}")
        elif in_full and awarded:
            told[item] = awarded
    return told


@router.post("/auctions/{id}/settlement")
def settle(visit: OperatorVisit, id: AuctionId) -> Response:
    try:
        SettlementService(visit.resources, id).settle(visit.text("fingerprint"))
    except InputError as error:
        return _page(visit, id, error)
    return visit.redirect(f"/auctions/{id}/settlement")


@router.post("/auctions/{id}/corrections")
def correct(visit: OperatorVisit, id: AuctionId) -> Response:
    try:
        delivered, item = fields.number(visit.text("delivered"), "delivered"), visit.text("item")
        told = {visit.text("supplier"): {item: delivered} if item else delivered}
        if not visit.text("reason"):
            raise InputError("reason: say why the delivery is corrected")
        correction = parse(Correction, {"deliveries": told, "reason": visit.text("reason")})
        service = SettlementService(visit.resources, id)
        draft = service.preview_correction(correction)
        if not draft.entries:
            raise InputError("delivered: that is the figure which is recorded already")
        if visit.text("fingerprint") != draft.fingerprint:  # these amounts have not been shown
            return _page(visit, id, correcting=draft)
        service.correct(correction)
    except InputError as error:
        return _page(visit, id, error)
    return visit.redirect(f"/auctions/{id}/settlement")


@router.get("/activity")
def activity(visit: OperatorVisit, offset: Offset = 0) -> Response:
    found = accounts.read_events(visit.resources, _PAGE, offset)
    return visit.page(
        "activity.html", events=found.items, total=found.total, offset=offset, size=_PAGE
    )
