"""What an operator does with auctions: start, cancel and read them."""

import json
import secrets
import time
from typing import Literal

from pydantic import BaseModel, Field

from pvcg.auction.curves import Curves
from pvcg.auction.exact import quantities_without
from pvcg.auction.result import Result
from pvcg.auction.terms import AuctionRequest
from pvcg.auction.transcript import seal_transcript
from pvcg.auction.view import AuctionView, EpochState
from pvcg.revenue.specs import HttpRevenue
from pvcg.service.parties import Moment, PartyService
from pvcg.service.resources import Resources
from pvcg.storage.auctions import Status
from pvcg.storage.vault import digest
from pvcg_shared.errors import ConflictError


class AuctionSummary(BaseModel, from_attributes=True):
    id: str
    status: Status
    epoch: int = Field(description="Epochs of reports so far")
    planned_epochs: int | None
    method: str
    supplier_count: int
    total_payment: float | None
    error: str | None
    created_at: Moment
    finished_at: Moment | None
    settled_at: Moment | None


class AuctionState(AuctionSummary):
    result: Result | None
    awaiting_types: list[str] = Field(description="Consumers that have yet to submit a type")


class AwardState(BaseModel, from_attributes=True):
    name: str
    quantity: float
    payment: float
    state: Literal["pending", "acknowledged", "abandoned"]
    attempts: int
    problem: str | None = Field(description="Why the last attempt to send it failed")
    delivered: float | None


class AuctionService:
    def __init__(self, resources: Resources) -> None:
        self._resources, self._store = resources, resources.auctions

    def create(self, request: AuctionRequest, idempotency_key: str | None = None) -> AuctionState:
        resources, token = self._resources, None
        if isinstance(request.revenue, HttpRevenue):
            PartyService(resources).check_url(request.revenue.url, "a revenue oracle")
            token = request.revenue.token
        fingerprint = digest(json.dumps(request.model_dump(exclude_defaults=True), sort_keys=True))
        if request.seed is None:
            request = request.model_copy(update={"seed": secrets.randbits(52)})
        demand, now = request.consumers, time.time()
        auction_id = self._store.create(
            {"supplier": request.suppliers, "consumer": demand.names if demand else []},
            resources.config.max_queued,
            method=request.method,
            supplier_count=len(request.suppliers),
            created_at=now,
            ready_at=now + demand.deadline_seconds if demand else 0,
            idempotency_key=idempotency_key,
            fingerprint=fingerprint,
            sealed_token=token and resources.vault.seal(token),
            terms=request.model_dump_json(),
        )
        resources.work_arrived.set()
        return self.get(auction_id)

    def get(self, auction_id: str) -> AuctionState:
        row = self._store.get(auction_id, "result")
        result = Result.model_validate_json(row.result) if row.status == "completed" else None
        types = self._store.consumer_types(auction_id) if row.status == "queued" else {}
        awaited = sorted(name for name, value in types.items() if value is None)
        return AuctionState(**{**row._mapping, "result": result}, awaiting_types=awaited)

    def page(
        self, limit: int, offset: int, status: Status | None = None
    ) -> tuple[list[AuctionSummary], int]:
        rows, total = self._store.page(limit, offset, status)
        return [AuctionSummary.model_validate(row) for row in rows], total

    def cancel(self, auction_id: str) -> AuctionState:
        self._store.move(auction_id, "cancelled")
        state = self.get(auction_id)
        if state.status != "cancelled":
            outcome = "failed" if state.status == "failed" else "reached its result"
            raise ConflictError(f"the auction has {outcome}, so it cannot be cancelled")
        return state

    def terms(self, auction_id: str) -> AuctionRequest:
        return AuctionRequest.model_validate_json(self._store.get(auction_id, "terms").terms)

    def epochs(
        self, auction_id: str, limit: int | None = None, offset: int = 0
    ) -> list[EpochState]:
        self._store.get(auction_id)
        # The two stored objects are joined as text, which saves parsing a large record twice.
        return [
            EpochState.model_validate_json(f'{row.record[:-1]},"estimate":{row.estimate or "{}"}}}')
            for row in self._resources.epochs.answered(auction_id, limit, offset)
        ]

    def curves(self, auction_id: str) -> Curves:
        """The newest fit, which is final once the auction is completed."""
        if (stored := self._store.get(auction_id, "curves").curves) is None:
            raise ConflictError("the auction has no fitted curves yet")
        return Curves.model_validate_json(stored)

    def without(self, auction_id: str, name: str) -> dict[str, float]:
        self.result(auction_id)
        curves, terms = self.curves(auction_id), self.terms(auction_id)
        return quantities_without(curves.model(terms), curves.suppliers, terms.suppliers, name)

    def view(self, auction_id: str) -> AuctionView:
        # The result first: once there is one, the curves read after it are the final ones.
        result, terms = self.get(auction_id).result, self.terms(auction_id)
        stored = self._store.get(auction_id, "curves").curves
        curves = Curves.model_validate_json(stored) if stored else None
        columns, model = (curves.suppliers, curves.model(terms)) if curves else ([], None)
        epochs = self.epochs(auction_id)
        return AuctionView(f"Auction {auction_id}", terms.currency, columns, model, result, epochs)

    def awards(self, auction_id: str) -> list[AwardState]:
        self._store.get(auction_id)
        return [AwardState.model_validate(row) for row in self._resources.awards.of(auction_id)]

    def result(self, auction_id: str) -> Result:
        state = self.get(auction_id)
        if state.result is None:
            raise ConflictError(f"the auction is {state.status}, not completed")
        return state.result

    def transcript(self, auction_id: str) -> str:
        """Made of the documents as they were stored, whichever release exports them."""
        self.result(auction_id)
        row = self._store.get(auction_id, "terms", "curves", "result")
        epochs = [json.loads(epoch.record) for epoch in self._resources.epochs.answered(auction_id)]
        documents = {name: json.loads(getattr(row, name)) for name in ("terms", "curves", "result")}
        return seal_transcript(auction_id, epochs=epochs, **documents)
