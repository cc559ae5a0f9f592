"""What one supplier or consumer may see of an auction: its own part, and nothing else."""

from pydantic import BaseModel, Field

from pvcg.auction.curves import Polyline
from pvcg.service.auctions import AuctionService, AwardState
from pvcg.service.parties import Moment
from pvcg.service.resources import Resources
from pvcg.service.settlement import Entry, SettlementService
from pvcg.storage.auctions import Status
from pvcg.storage.database import Row
from pvcg_shared.errors import ConflictError, InputError
from pvcg_shared.schema import Number, Spec


class StatementSummary(BaseModel, from_attributes=True):
    id: str
    status: Status
    created_at: Moment
    settled_at: Moment | None


class Report(BaseModel):
    epoch: int
    quantity: float
    marginal_cost: float


class SupplierPart(BaseModel):
    capacity: float | None = None
    excluded: str | None = Field(default=None, description="The reason, if it was excluded")
    reports: list[Report] = []
    fitted_curve: Polyline | None = None
    fitted_cost: float | None = None
    trial_units: float = Field(default=0, description="Its units in all the trials together")
    award: AwardState | None = None
    delivery_tolerance: float


class ConsumerPart(BaseModel):
    possible_types: list[float]
    deadline: Moment
    type: float | None
    valuation: float | None = None
    charge: float | None = None


class Statement(StatementSummary):
    name: str
    currency: str
    supplier: SupplierPart | None = None
    consumer: ConsumerPart | None = None
    ledger: list[Entry]


class SealedType(Spec):
    type: Number = Field(examples=[0.4])


class Statements:
    def __init__(self, resources: Resources, party: Row) -> None:
        self._resources, self._party, self._auctions = resources, party, AuctionService(resources)

    def page(self, limit: int, offset: int) -> tuple[list[StatementSummary], int]:
        rows, total = self._resources.auctions.page(limit, offset, party_id=self._party.id)
        return [StatementSummary.model_validate(row) for row in rows], total

    def get(self, auction_id: str) -> Statement:
        member = self._resources.auctions.member(auction_id, self._party.id)
        state, sells = self._auctions.get(auction_id), member.role == "supplier"
        entries = SettlementService(self._resources).ledger(auction_id)
        return Statement(
            **dict(StatementSummary.model_validate(state)),
            name=member.name,
            currency=self._auctions.terms(auction_id).currency,
            supplier=self._supplier(auction_id, member.name) if sells else None,
            consumer=None if sells else self._consumer(auction_id, member),
            ledger=[e for e in entries if e.party == member.name and (e.kind != "charge") == sells],
        )

    def submit(self, auction_id: str, sealed: SealedType) -> Statement:
        member = self._resources.auctions.member(auction_id, self._party.id)
        if member.role != "consumer":
            raise ConflictError("only a consumer's credential can submit a type")
        if sealed.type not in (possible := self._consumer(auction_id, member).possible_types):
            raise InputError(f"type: must be one of {possible}")
        self._resources.auctions.seal_type(auction_id, member.party_id, sealed.type)
        self._resources.work_arrived.set()
        return self.get(auction_id)

    def _supplier(self, auction_id: str, name: str) -> SupplierPart:
        auctions = self._auctions
        part = SupplierPart(delivery_tolerance=auctions.terms(auction_id).delivery_tolerance)
        for epoch in auctions.epochs(auction_id):
            part.capacity = epoch.capacities.get(name, part.capacity)
            part.excluded = epoch.excluded.get(name, part.excluded)
            if name in epoch.marginal_costs:
                pairs = zip(epoch.quantities[name], epoch.marginal_costs[name], strict=True)
                part.reports += [
                    Report(epoch=epoch.number, quantity=x, marginal_cost=y) for x, y in pairs
                ]
        # Nothing of the fit is shown while reports could still be bent to suit it.
        if result := auctions.get(auction_id).result:
            part.award = next(award for award in auctions.awards(auction_id) if award.name == name)
            own = next(row for row in result.suppliers if row.name == name)
            part.trial_units = own.trial_units
            if not part.excluded:
                curves = auctions.curves(auction_id)
                part.fitted_curve = curves.marginal_costs[curves.suppliers.index(name)]
                part.fitted_cost = own.cost
        return part

    def _consumer(self, auction_id: str, member: Row) -> ConsumerPart:
        state, side = self._auctions.get(auction_id), self._auctions.terms(auction_id).consumers
        assert side is not None
        part = ConsumerPart(
            possible_types=side.types_of(member.name),
            deadline=state.created_at.timestamp() + side.deadline_seconds,
            type=member.consumer_type,
        )
        if state.result and state.result.demand:
            own = next(row for row in state.result.demand.consumers if row.name == member.name)
            part.valuation, part.charge = own.valuation, own.charge
        return part
