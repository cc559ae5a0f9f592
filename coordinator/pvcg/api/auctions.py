"""Routes for auctions, from creation to settlement."""

from typing import Annotated

from fastapi import APIRouter, Header, Response
from fastapi.responses import StreamingResponse

from pvcg.api.common import AuctionId, Limit, Offset, Operator, Page, PartyName, chunks, download
from pvcg.auction.curves import Curves
from pvcg.auction.json_pieces import object_pieces
from pvcg.auction.tender_record import TenderRecord
from pvcg.auction.terms import AuctionRequest
from pvcg.auction.transcript import Transcript
from pvcg.auction.view import EpochState
from pvcg.service import checks
from pvcg.service.amendments import Addition, Amendments, Clarification, Postponement, Removal
from pvcg.service.auctions import AuctionService, AuctionState, Continuation
from pvcg.service.replies import Allocation, AuctionCheck, AuctionSummary, AwardState, Settlement
from pvcg.service.settlement import Correction, Deliveries, SettlementService
from pvcg.storage.statuses import Status
from pvcg_shared.schema import PLAIN
from pvcg_shared.web import problems

router = APIRouter(prefix="/v1/auctions", tags=["auctions"], responses=problems(404, 409, 429))


@router.post("", status_code=202)
def create_auction(
    resources: Operator,
    request: AuctionRequest,
    idempotency_key: Annotated[str | None, Header(pattern=PLAIN, max_length=255)] = None,
) -> AuctionState:
    """A repeat with the same `Idempotency-Key` returns the first auction."""
    return AuctionService(resources).create(request, idempotency_key)


@router.post("/check")
def check_auction(resources: Operator, request: AuctionRequest) -> AuctionCheck:
    """Asks each supplier for its capacity and no cost. It starts nothing."""
    return checks.check_auction(resources, request)


@router.get("")
def list_auctions(
    resources: Operator, limit: Limit = 50, offset: Offset = 0, status: Status | None = None
) -> Page[AuctionSummary]:
    """Newest first."""
    items, total = AuctionService(resources).page(limit, offset, status)
    return Page(items=items, total=total)


@router.get("/{id}")
def read_auction(resources: Operator, id: AuctionId) -> AuctionState:
    return AuctionService(resources).get(id)


@router.get("/{id}/terms")
def read_terms(resources: Operator, id: AuctionId) -> AuctionRequest:
    """As they were stored, with the seed and without an oracle's token."""
    return AuctionService(resources).terms(id)


@router.post("/{id}/cancel")
def cancel_auction(resources: Operator, id: AuctionId) -> AuctionState:
    return AuctionService(resources).cancel(id)


@router.post("/{id}/continue")
def continue_auction(resources: Operator, id: AuctionId, body: Continuation) -> AuctionState:
    """Lets a `paused` auction search for its result again, from the same bids."""
    return AuctionService(resources).resume(id, body)


@router.post("/{id}/postpone")
def postpone_close(resources: Operator, id: AuctionId, later: Postponement) -> AuctionState:
    """Puts an open tender's close back. Its terms and bids stand."""
    Amendments(resources, id).postpone(later)
    return read_auction(resources, id)


@router.post("/{id}/suppliers")
def add_to_tender(resources: Operator, id: AuctionId, addition: Addition) -> AuctionState:
    """Adds a supplier to an open tender."""
    Amendments(resources, id).add(addition)
    return read_auction(resources, id)


@router.post("/{id}/removals")
def remove_from_tender(resources: Operator, id: AuctionId, removal: Removal) -> AuctionState:
    """Removes a supplier from an open tender, and discards its bid unread."""
    Amendments(resources, id).remove(removal)
    return read_auction(resources, id)


@router.post("/{id}/clarifications")
def clarify_tender(resources: Operator, id: AuctionId, body: Clarification) -> AuctionState:
    """Tells every supplier of an open tender something, perhaps in answer to a question."""
    Amendments(resources, id).clarify(body)
    return read_auction(resources, id)


@router.get("/{id}/record")
def read_tender_record(resources: Operator, id: AuctionId) -> TenderRecord:
    """What happened in a tender, with the suppliers' questions. It holds no prices."""
    return Amendments(resources, id).record()


@router.get("/{id}/epochs", response_model=Page[EpochState])
def read_epochs(
    resources: Operator, id: AuctionId, limit: Limit = 100, offset: Offset = 0
) -> Response:
    """Every question and report. Epoch 0 holds the capacities."""
    items = AuctionService(resources).epoch_texts(id, limit, offset)
    page = object_pieces({"items": items, "total": str(resources.epochs.count(id))})
    return StreamingResponse(chunks(page), media_type="application/json")


@router.get("/{id}/curves", response_model=Curves)
def read_curves(resources: Operator, id: AuctionId) -> Response:
    """The newest fitted curves; final once the auction is completed."""
    return Response(AuctionService(resources).curves_text(id), media_type="application/json")


@router.get("/{id}/without/{name:path}")
def read_optimum_without(resources: Operator, id: AuctionId, name: PartyName) -> Allocation:
    """z_i*: what would be bought if this supplier were absent."""
    auctions = AuctionService(resources)
    quantities = auctions.without(id, name)
    items = auctions.items_without(id, name) if auctions.view(id).terms.items else None
    return Allocation(quantities=quantities, items=items)


@router.get("/{id}/owned")
def read_owned(resources: Operator, id: AuctionId) -> Allocation:
    """For a later auction's `owned`: this one's, and what arrived of each award.

    An award with no recorded delivery counts in full.
    """
    return Allocation(quantities=AuctionService(resources).owned(id))


@router.get("/{id}/awards")
def read_awards(resources: Operator, id: AuctionId) -> Page[AwardState]:
    """Whether each supplier has acknowledged its award, and what it delivered."""
    awards = AuctionService(resources).awards(id)
    return Page(items=awards, total=len(awards))


@router.post("/{id}/deliveries")
def record_deliveries(resources: Operator, id: AuctionId, body: Deliveries) -> Page[AwardState]:
    """Each figure is a supplier's total, until settlement. The reply says what it is owed."""
    SettlementService(resources, id).record(body)
    return read_awards(resources, id)


@router.post("/{id}/settlement")
def settle(resources: Operator, id: AuctionId, fingerprint: str | None = None) -> Settlement:
    """Writes the ledger entries, once. With a preview's `fingerprint`, only those very ones."""
    return SettlementService(resources, id).settle(fingerprint)


@router.get("/{id}/settlement/preview")
def preview_settlement(resources: Operator, id: AuctionId) -> Settlement:
    """What settling now would write."""
    return SettlementService(resources, id).preview()


@router.post("/{id}/corrections")
def correct_deliveries(resources: Operator, id: AuctionId, correction: Correction) -> Settlement:
    """After settling: appends the differences to the ledger."""
    return SettlementService(resources, id).correct(correction)


@router.post("/{id}/corrections/preview")
def preview_correction(resources: Operator, id: AuctionId, correction: Correction) -> Settlement:
    """The entries that this correction would append. It changes nothing."""
    return SettlementService(resources, id).preview_correction(correction)


@router.get("/{id}/settlement")
def read_settlement(resources: Operator, id: AuctionId) -> Settlement:
    return SettlementService(resources, id).settlement()


@router.get("/{id}/transcript", response_model=Transcript)
def export_transcript(resources: Operator, id: AuctionId) -> Response:
    """For `pvcg verify`. It holds every supplier's reports, so keep it from suppliers."""
    return download(
        AuctionService(resources).transcript(id), "application/json", f"transcript-{id}.json"
    )
