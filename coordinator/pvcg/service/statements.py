"""What one supplier or consumer may see of an auction: its own part, and nothing else."""

from datetime import datetime

from pydantic import BaseModel, Field

from pvcg.auction.curves import Polyline
from pvcg.auction.items.awards import spread
from pvcg.auction.items.bids import ItemsBid
from pvcg.auction.items.listing import Item
from pvcg.auction.offers import StandingOffer
from pvcg.auction.signatures import SaltedCommitment
from pvcg.auction.tender_record import CHANGES_OF_CREDENTIAL
from pvcg.service.announcements import announced_items
from pvcg.service.auctions import AuctionService, sealed_rows
from pvcg.service.balances import balance_of
from pvcg.service.offers import began_at, has_agent, in_force
from pvcg.service.replies import AwardState, Balance, Entry, Moment, Payout
from pvcg.service.resources import Resources
from pvcg.storage.database import Row
from pvcg.storage.statuses import Status
from pvcg_shared.errors import ConflictError, InputError
from pvcg_shared.money import money
from pvcg_shared.schema import Number, Spec
from pvcg_shared.sealing.messages import Stock


class StatementSummary(BaseModel):
    id: str
    title: str | None
    status: Status
    created_at: Moment
    closes_at: Moment | None = Field(description="Of a tender")
    settled_at: Moment | None
    currency: str
    currency_decimals: int
    payment: float | None = Field(description="A supplier's, as awarded")
    owed: str | None = Field(description="To a supplier, once the auction is settled")
    cancelled_after_reports: bool = Field(
        description="The operator learnt costs, and bought nothing"
    )


def _summary(
    auction: Row, asked: bool, payment: float | None, owed: str | None
) -> StatementSummary:
    if auction.settled_at and payment is not None:
        owed = owed or money(0, auction.currency_decimals)
    own = {
        "payment": payment if auction.status == "completed" else None,
        "owed": owed if auction.settled_at else None,
        "cancelled_after_reports": bool(asked and auction.status == "cancelled"),
    }
    return StatementSummary(**{**auction._mapping, **own})


class Report(BaseModel):
    epoch: int
    quantity: float
    marginal_cost: float


class SupplierPart(BaseModel):
    capacity: float | None = None
    fixed_cost: float = 0
    min_quantity: float = 0
    excluded: str | None = Field(default=None, description="The reason, if it was excluded")
    absent: str | None = Field(default=None, description="The reason, if it took no part")
    reports: list[Report] = []
    fitted_curve: Polyline | None = None
    fitted_cost: float | None = None
    unit_price: float | None = None
    trial_units: float = Field(default=0, description="Its units in all the trials together")
    award: AwardState | None = None
    offer: StandingOffer | None = Field(default=None, description="The copy that the auction took")
    item_bid: ItemsBid | None = Field(default=None, description="With several items, once opened")
    spread: dict[str, str] | None = Field(default=None, description="Its payment, over its items")
    package: int | None = Field(default=None, description="The one that it sells, counted from 0")
    shut_out_by: list[str] = Field(default=[], description="The rules that kept it from winning")
    bid_receipt: str | None = Field(default=None, description="If that offer is a bid")
    credential_changed_at: Moment | None = Field(
        default=None, description="The last time, if that was while the tender was open"
    )
    sealed: Stock | None = Field(default=None, description="The sealed rows that it delivers from")
    commitment: str | None = None
    receipt: str | None = None
    shortfall: str
    delivery_tolerance: float


class ConsumerPart(BaseModel):
    possible_types: list[float]
    deadline: Moment
    type: float | None
    valuation: float | None = None
    charge: float | None = None


class Statement(StatementSummary):
    name: str
    unit: str | None
    description: str | None
    items: list[Item] | None = Field(default=None, description="As they were announced")
    supplier: SupplierPart | None = None
    consumer: ConsumerPart | None = None
    ledger: list[Entry]


class OwnAccount(BaseModel):
    balances: list[Balance]
    payouts: list[Payout] = Field(description="What the buyer says it has paid, newest first")
    total: int = Field(description="Of the payouts")


class SealedType(Spec):
    type: Number = Field(examples=[0.4])


class Statements:
    def __init__(self, resources: Resources, party: Row) -> None:
        self._resources, self._party, self._auctions = resources, party, AuctionService(resources)

    def page(self, limit: int, offset: int) -> tuple[list[StatementSummary], int]:
        rows, total = self._resources.auctions.page_of(self._party.id, limit, offset)
        return [_summary(row, row.asked, row.payment, row.owed) for row in rows], total

    def account(self, limit: int, offset: int) -> OwnAccount:
        store, party = self._resources.accounts, self._party
        rows, total = store.payouts(party.id, limit, offset, newest_first=True)
        return OwnAccount(
            balances=[balance_of(row, party.name) for row in store.of_party(party.id)],
            payouts=[Payout.model_validate(row) for row in rows],
            total=total,
        )

    def get(self, auction_id: str) -> Statement:
        resources = self._resources
        member = resources.auctions.member(auction_id, self._party.id)
        row, sells = resources.auctions.get(auction_id), member.role == "supplier"
        supplier = self._supplier(row, member) if sells else None
        award = supplier and supplier.award
        written = map(Entry.model_validate, resources.awards.ledger(auction_id, member.name))
        entries = [entry for entry in written if (entry.kind != "charge") == sells]
        fee = next((entry.amount for entry in entries if entry.kind == "fee"), None)
        amounts = (award.payment, award.owed) if award else (None, fee)
        terms = self._auctions.terms(auction_id)
        return Statement(
            **dict(_summary(row, resources.auctions.has_asked(auction_id), *amounts)),
            name=member.name,
            **terms.model_dump(include={"unit", "description"}),
            items=announced_items(terms),
            supplier=supplier,
            consumer=None if sells else self._consumer(auction_id, member),
            ledger=entries,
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

    def _supplier(self, auction: Row, member: Row) -> SupplierPart:
        auctions, auction_id, name = self._auctions, auction.id, member.name
        terms, salted = auctions.terms(auction_id), auction.commitment
        part = SupplierPart(
            delivery_tolerance=terms.delivery_tolerance,
            shortfall=terms.shortfall,
            sealed=sealed_rows(terms, name),
            commitment=salted and SaltedCommitment.model_validate_json(salted).signed,
            bid_receipt=member.bid_receipt,
        )
        if not terms.items:
            part.offer = in_force(member.offer, member.sold, began_at(auction))[0]
        elif member.offer:
            part.item_bid = ItemsBid.model_validate_json(member.offer)
        for entry in self._resources.tenders.entries_for(auction_id, name):
            if entry.kind in CHANGES_OF_CREDENTIAL:
                part.credential_changed_at = datetime.fromisoformat(entry.at)
        view = auctions.view(auction_id)
        for epoch in view.epochs:
            part.capacity = epoch.capacities.get(name, part.capacity)
            part.fixed_cost = epoch.fixed_costs.get(name, part.fixed_cost)
            part.min_quantity = epoch.min_quantities.get(name, part.min_quantity)
            part.excluded = epoch.excluded.get(name, part.excluded)
            part.absent = epoch.absent.get(name, part.absent)
            if name in epoch.marginal_costs:
                pairs = zip(epoch.quantities[name], epoch.marginal_costs[name], strict=True)
                part.reports += [
                    Report(epoch=epoch.number, quantity=x, marginal_cost=y) for x, y in pairs
                ]
        # Nothing of the fit is shown while reports could still be bent to suit it.
        if auction.status == "completed" and view.result and view.model:
            stored = self._resources.awards.signed(auction_id, name)
            if (member.offer or part.absent) and "pending" in (stored.state, stored.notice_state):
                self._acknowledge_by_reading(stored)
            [part.award], part.receipt = auctions.awards(auction_id, name), stored.receipt
            own = next(row for row in view.result.suppliers if row.name == name)
            part.trial_units = own.trial_units
            part.package, part.shut_out_by = own.package, own.shut_out_by
            if own.items:
                part.spread = spread(own, terms.currency_decimals)
            if not own.reason:
                part.fitted_cost = own.cost
            if not (own.reason or terms.items):
                part.fitted_curve = Polyline.of(view.model.costs[view.columns.index(name)])
                part.unit_price = own.unit_price
        return part

    def _acknowledge_by_reading(self, award: Row) -> None:
        """A supplier that only bids, or has only a standing offer, has no agent to do that."""
        if not self._party.removed:
            party = self._resources.parties.get("supplier", self._party.name)
            if not has_agent(party):
                self._resources.awards.note_attempts([award], [])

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
