"""The buyer's page of a tender's questions, suppliers and record."""

from collections.abc import Callable

from fastapi import APIRouter, Response

from pvcg.api.common import AuctionId
from pvcg.service.amendments import Addition, Amendments, Clarification, Postponement, Removal
from pvcg.service.auctions import AuctionService
from pvcg.web import fields, wording
from pvcg.web.session import OperatorVisit, Visit
from pvcg_shared.errors import InputError
from pvcg_shared.schema import parse

router = APIRouter()


@router.get("/auctions/{id}/record")
def record(visit: OperatorVisit, id: AuctionId) -> Response:
    return _page(visit, id)


def _page(visit: Visit, auction_id: str, problem: InputError | None = None) -> Response:
    resources = visit.resources
    members = resources.tenders.suppliers(auction_id)
    present = [name for name, member in members.items() if not member.removal]
    return visit.page(
        "record.html",
        problem.http_status if problem else 200,
        error=problem and str(problem),
        entries=Amendments(resources, auction_id).record().entries,
        state=AuctionService(resources).summary(auction_id),
        cost=wording.most_it_costs(AuctionService(resources).terms(auction_id)),
        questions=resources.tenders.open_questions(auction_id),
        members=members.values(),
        others=sorted({row.name for row in resources.parties.page("supplier")} - set(present)),
        present=sorted(present),
    )


def _amend(visit: Visit, auction_id: str, change: Callable[[Amendments], None]) -> Response:
    try:
        change(Amendments(visit.resources, auction_id))
    except InputError as error:
        return _page(visit, auction_id, error)
    return visit.redirect(f"/auctions/{auction_id}/record")


@router.post("/auctions/{id}/suppliers")
def add(visit: OperatorVisit, id: AuctionId) -> Response:
    typed = {"name": visit.text("added")}
    return _amend(visit, id, lambda tender: tender.add(parse(Addition, typed)))


@router.post("/auctions/{id}/removals")
def remove(visit: OperatorVisit, id: AuctionId) -> Response:
    typed = {"name": visit.text("removed"), "reason": visit.text("reason")}
    return _amend(visit, id, lambda tender: tender.remove(parse(Removal, typed)))


@router.post("/auctions/{id}/clarifications")
def clarify(visit: OperatorVisit, id: AuctionId) -> Response:
    typed = {"text": visit.text("text"), **fields.numbers(visit, "answers", kind=int)}
    return _amend(visit, id, lambda tender: tender.clarify(parse(Clarification, typed)))


@router.post("/auctions/{id}/postpone")
def postpone(visit: OperatorVisit, id: AuctionId) -> Response:
    if (later := fields.moment(visit, "closes_at")) is None:
        raise InputError("choose the new deadline first")
    Amendments(visit.resources, id).postpone(Postponement(closes_at=later))
    return visit.redirect(f"/auctions/{id}")
