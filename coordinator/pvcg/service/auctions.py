"""What an operator does with auctions: start, cancel and read them."""

import json
import secrets
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import Annotated, cast

from pydantic import BaseModel, Field

from pvcg.auction.curves import Curves
from pvcg.auction.exact import quantities_without
from pvcg.auction.items.awards import items_without
from pvcg.auction.result import Result
from pvcg.auction.shortfall import is_short
from pvcg.auction.signatures import commit
from pvcg.auction.stored import terms_json
from pvcg.auction.terms import AuctionRequest
from pvcg.auction.view import AuctionView, EpochState
from pvcg.revenue.specs import HttpRevenue, ValuationRevenue
from pvcg.service.announcements import announcement
from pvcg.service.checks import check_takes_bids
from pvcg.service.currencies import remarks_on_decimals
from pvcg.service.owning import overlooked_purchases, owned_after, valuation_key
from pvcg.service.parties import PartyService
from pvcg.service.receipts import export_transcript
from pvcg.service.recent import Seen, Stage
from pvcg.service.replies import MOST_EFFORT, AuctionProgress, AuctionSummary, AwardState
from pvcg.service.resources import Resources
from pvcg.service.signer import current_key
from pvcg.storage.auctions import check_completed
from pvcg.storage.database import Row
from pvcg.storage.offers import SEVERAL_GOODS, comparable
from pvcg.storage.statuses import UNDER_WAY, Status
from pvcg_shared.errors import ConflictError, NotFoundError
from pvcg_shared.money import difference, money, total
from pvcg_shared.proofs import token_hash
from pvcg_shared.schema import Spec, listed, suggestion
from pvcg_shared.sealing.messages import Stock

_NOTABLE_EXCESS = 0.01  # of the award; a smaller one is only rounding up


class AuctionState(AuctionProgress):
    result: Result | None


class Continuation(Spec):
    effort: Annotated[int, Field(strict=True, ge=1, le=MOST_EFFORT)] = Field(
        description="Multiplies the work that the search may do. The first try has 1", examples=[4]
    )


class AuctionService:
    def __init__(self, resources: Resources) -> None:
        self._resources, self._store = resources, resources.auctions

    def create(self, request: AuctionRequest, idempotency_key: str | None = None) -> AuctionState:
        check_takes_bids(request)
        resources, token = self._resources, None
        if isinstance(request.revenue, HttpRevenue):
            PartyService(resources).check_url(request.revenue.url, "a revenue oracle")
            token = request.revenue.token
        given = request.model_dump(exclude_defaults=True)
        fingerprint = token_hash(json.dumps(given, sort_keys=True, default=str))
        if request.seed is None:
            request = request.model_copy(update={"seed": secrets.randbits(52)})
        earlier = overlooked_purchases(resources, request)
        demand, now = request.consumers, resources.now()
        auction_id, terms = secrets.token_hex(8), terms_json(request)
        commitment = commit(auction_id, json.loads(terms), current_key(resources))
        auction_id = self._store.create(
            {"supplier": request.suppliers, "consumer": demand.names if demand else []},
            resources.config.max_queued,
            id=auction_id,
            commitment=commitment.model_dump_json(),
            **request.model_dump(include={"method", "title", "currency", "currency_decimals"}),
            supplier_count=len(request.suppliers),
            created_at=now,
            ready_at=now + demand.deadline_seconds if demand else 0,
            idempotency_key=idempotency_key,
            fingerprint=fingerprint,
            sealed_token=token and resources.vault.seal(token),
            terms=terms,
            closes_at=request.closes_at.timestamp() if request.closes_at else None,
            good=SEVERAL_GOODS if request.items else comparable(request.good),
            valuation=valuation_key(request),
            announcement=announcement(request),
        )
        resources.work_arrived.set()
        state = self.get(auction_id)
        state.remarks += earlier.remarks if state.result is None else []
        return state

    def get(self, auction_id: str) -> AuctionState:
        row = self._store.get(auction_id, "result")
        result = Result.model_validate_json(row.result) if row.status == "completed" else None
        return self._state(row, result)

    def shown(self, auction_id: str) -> AuctionState:
        """As `get`, with the result of the shared view, so that a page does not read it again."""
        row = self._store.get(auction_id)
        return self._state(row, self.view(auction_id).result if row.status == "completed" else None)

    def _state(self, row: Row, result: Result | None) -> AuctionState:
        auction_id = row.id
        types = self._store.consumer_types(auction_id) if row.status in ("open", "queued") else {}
        awaited = sorted(name for name, value in types.items() if value is None)
        joining = row.status in UNDER_WAY and row.planned_epochs is None
        presence = self._store.presence(auction_id) if joining else {}
        questions = self._resources.tenders.open_questions(row.id) if row.status == "open" else []
        return AuctionState(
            **{**row._mapping, "result": result, "waiting_for": self._waiting_for(row, awaited)},
            bidders=self._resources.tenders.bidders(auction_id) if row.closes_at else [],
            remarks=remarks_on_decimals(row.currency, row.currency_decimals),
            open_questions=len(questions),
            awaiting_types=awaited,
            present_suppliers=sorted(name for name, present in presence.items() if present),
            awaiting_suppliers=sorted(name for name, present in presence.items() if not present),
        )

    def _waiting_for(self, row: Row, consumers: list[str]) -> str | None:
        if row.status == "open":
            return "its close"
        if row.paused:  # released clients show only this field
            return f"the buyer to continue or cancel it, because {row.paused}"
        if row.status != "queued":
            return cast("str | None", row.waiting_for)
        if consumers:
            return f"the types of {listed(consumers)}"
        if self._store.waits_for_a_stock(row.id):
            return "another auction that runs with one of its suppliers' stocks"
        return "its turn"

    def summary(self, auction_id: str) -> AuctionSummary:
        return AuctionSummary.model_validate(self._store.get(auction_id))

    def repeat(self, auction_id: str) -> AuctionRequest:
        """Its terms, with the oracle's token and without the seed."""
        terms, sealed = self.terms(auction_id), self._store.get(auction_id).sealed_token
        token = {"token": self._resources.vault.read_secret(sealed)} if sealed else {}
        return terms.model_copy(
            update={"seed": None, "revenue": terms.revenue.model_copy(update=token)}
        )

    def page(
        self, limit: int, offset: int, status: Status | None = None
    ) -> tuple[list[AuctionSummary], int]:
        rows, count = self._store.page(limit, offset, status)
        return [AuctionSummary.model_validate(row) for row in rows], count

    def cancel(self, auction_id: str) -> AuctionState:
        self._store.move(auction_id, "cancelled")
        state = self.get(auction_id)
        if state.status != "cancelled":
            outcome = "failed" if state.status == "failed" else "reached its result"
            raise ConflictError(f"the auction has {outcome}, so it cannot be cancelled")
        return state

    def resume(self, auction_id: str, continuation: Continuation) -> AuctionState:
        self._store.resume(auction_id, continuation.effort)
        self._resources.work_arrived.set()
        return self.get(auction_id)

    def terms(self, auction_id: str) -> AuctionRequest:
        return AuctionRequest.model_validate_json(self._store.get(auction_id, "terms").terms)

    def epoch_texts(self, auction_id: str, limit: int, offset: int) -> Iterator[str]:
        """Each an EpochState as JSON."""
        is_current = _has_every_field(self._store.get(auction_id))
        texts = map(_with_estimate, self._resources.epochs.answered(auction_id, limit, offset))
        return texts if is_current else (_filled_in(EpochState, text) for text in texts)

    def curves_text(self, auction_id: str) -> str:
        """The newest fit as JSON, which is final once the auction is completed."""
        row = self._store.get(auction_id, "curves")
        if row.curves is None:
            raise ConflictError(
                "the auction has no fitted curves yet; ask again once suppliers have answered"
            )
        return str(row.curves) if _has_every_field(row) else _filled_in(Curves, row.curves)

    def without(self, auction_id: str, name: str) -> dict[str, float]:
        self.require_completed(auction_id)
        view = self.view(auction_id)
        assert view.model is not None
        if view.terms.items:
            return {
                who: sum(sold.values())
                for who, sold in self.items_without(auction_id, name).items()
            }
        return quantities_without(view.model, view.columns, list(view.quantities), name)

    def items_without(self, auction_id: str, name: str) -> dict[str, dict[str, float]]:
        """Give what each would sell of each item, in a tender of several, without this supplier."""
        view = self.view(auction_id)
        assert view.model
        if name not in view.columns:
            raise NotFoundError(
                f"{name!r} is not an active supplier{suggestion(name, view.columns)}"
            )
        found = items_without(view.terms, view.columns, view.model, name)
        return {who: found.get(who, {}) for who in view.quantities}

    def owned(self, auction_id: str) -> dict[str, float]:
        """Give the setting `owned` for a later auction: this one's own, and what it has bought."""
        self.require_completed(auction_id)
        if (terms := self.terms(auction_id)).items:
            raise ConflictError("owned is for one good, and this auction has several items")
        return owned_after(terms.owned, self._resources.awards.of(auction_id))

    def view(self, auction_id: str) -> AuctionView:
        """Shared between requests, so it must not be changed."""
        now, answered = self.summary(auction_id), self._resources.epochs.count(auction_id)
        is_decided = now.total_payment is not None
        stage = Stage(now.status, now.epoch, now.planned_epochs, answered, is_decided)
        return self._resources.views.get(auction_id, stage, partial(self._read_view, auction_id))

    def _read_view(self, auction_id: str, earlier: Seen | None) -> AuctionView:
        # The result first: once there is one, the curves read after it are the final ones.
        result, terms = self.get(auction_id).result, self.terms(auction_id)
        if earlier and earlier.stage.is_decided:
            return replace(earlier.view, result=result)
        stored = self._store.get(auction_id, "curves").curves
        curves = Curves.model_validate_json(stored) if stored else None
        columns, model = (curves.suppliers, curves.model(terms)) if curves else ([], None)
        # An epoch is final once it has its estimate. The opening never gets one.
        known = earlier.view.epochs if earlier else ()
        epochs = list(takewhile(lambda epoch: epoch.estimate or not epoch.number, known))
        epochs += map(_shown_part, self._resources.epochs.answered(auction_id, offset=len(epochs)))
        title = terms.title or f"Auction {auction_id}"
        return AuctionView(title, terms, columns, model, result, epochs)

    def awards(self, auction_id: str, name: str | None = None) -> list[AwardState]:
        terms, rows = self.terms(auction_id), self._resources.awards.of(auction_id, name)
        return [
            AwardState(**row._mapping, fee=terms.fees.get(row.name, 0), remark=_remark(terms, row))
            for row in rows
        ]

    def result(self, auction_id: str) -> Result:
        self.require_completed(auction_id)
        return Result.model_validate_json(self._store.get(auction_id, "result").result)

    def require_completed(self, auction_id: str) -> None:
        check_completed(self._store.get(auction_id))

    def transcript(self, auction_id: str) -> Iterator[str]:
        self.require_completed(auction_id)
        return export_transcript(self._resources, auction_id)


def _has_every_field(auction: Row) -> bool:
    """Whether its documents can be sent unread. Releases up to 0.2 stored no announcement."""
    return auction.announcement is not None


def _filled_in(kind: type[BaseModel], text: str) -> str:
    return kind.model_validate_json(text).model_dump_json()


def _with_estimate(epoch: Row) -> str:
    """The two stored objects are joined as text, which saves parsing a large record twice."""
    return str(epoch.record).replace("{", f'{{"estimate":{epoch.estimate or "{}"},', 1)


def _shown_part(epoch: Row) -> EpochState:
    """Without what no page shows, which would take half of the memory."""
    unseen: dict[str, object] = {"points": [], "revenue": [], "signatures": {}}
    return EpochState.model_validate_json(_with_estimate(epoch)).model_copy(update=unseen)


def with_fee(terms: AuctionRequest, name: str, payment: float) -> str:
    """Each is rounded by itself, as in its own ledger entry."""
    amounts, decimals = (payment, terms.fees.get(name, 0)), terms.currency_decimals
    return total((money(amount, decimals) for amount in amounts), decimals)


def sealed_rows(terms: AuctionRequest, name: str) -> Stock | None:
    """Give the sealed rows to which a valuation in these terms binds this supplier, if any."""
    valued = (
        terms.revenue.valuation.suppliers if isinstance(terms.revenue, ValuationRevenue) else []
    )
    return next((each.sealed for each in valued if each.name == name), None)


def missing_items(terms: AuctionRequest, awards: Iterable[AwardState]) -> dict[str, float]:
    """Add up, for each item, what the short deliveries lack."""
    missing: dict[str, float] = defaultdict(float)
    for award in awards:
        for item, awarded, delivered in recorded_lines(award):
            if is_short(terms, awarded, delivered):
                missing[item] += awarded - delivered
    return {item: _tidy(quantity) for item, quantity in missing.items()}


def _tidy(quantity: float) -> float:
    """Drop the last digits that subtraction leaves."""
    return float(f"{quantity:.10g}")


def recorded_lines(award: Row | AwardState) -> list[tuple[str, float, float]]:
    """Give each recorded item's name, award and delivery. A single good has no name."""
    if award.items is None:
        return [] if award.delivered is None else [("", award.quantity, award.delivered)]
    arrived = award.delivered_items or {}
    return [(item, award.items[item], arrived[item]) for item in award.items if item in arrived]


def _remark(terms: AuctionRequest, award: Row) -> str | None:
    units = {item.name: item.unit for item in terms.items or ()}
    over, short = [], []
    for item, awarded, delivered in recorded_lines(award):
        unit = "".join(
            f" {words}" for words in (units.get(item, terms.unit), item and f"of {item}") if words
        )
        if delivered > awarded * (1 + max(terms.delivery_tolerance, _NOTABLE_EXCESS)):
            over.append(f"{delivered - awarded:.6g}{unit} over the award of {awarded:.6g}")
        elif is_short(terms, awarded, delivered):
            short.append(f"{awarded - delivered:.3g}{unit} short of the award of {awarded:.6g}")
    sentences = []
    if short and award.owed is not None:
        cost = difference(with_fee(terms, award.name, award.payment), award.owed)
        effect = "forfeits" if terms.shortfall == "forfeit" else "costs it"
        sentences.append(f"{listed(short)}, which {effect} {terms.shown(cost)}.")
    if over:
        sentences.append(f"{listed(over)}, which is not paid for. Is the figure right?")
    return " Also ".join(sentences) or None
