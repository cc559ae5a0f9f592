"""A supplier's tenders and bids, and the close. A bid is an offer for one auction."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Field

from pvcg.auction.admission import PACKS_NEED_A_FORMULA, check_bid, takes_packs
from pvcg.auction.items import admission as of_items
from pvcg.auction.items.bids import ItemsBid
from pvcg.auction.items.listing import Item
from pvcg.auction.offers import Bid
from pvcg.auction.pairings import why_left_out
from pvcg.auction.signatures import SaltedCommitment
from pvcg.auction.tender_record import TenderEntry, before_close, record_digest
from pvcg.auction.terms import Settings
from pvcg.service.announcements import as_told
from pvcg.service.auctions import AuctionService, sealed_rows
from pvcg.service.offers import in_force, require_supplier
from pvcg.service.replies import Moment
from pvcg.service.resources import Resources
from pvcg.service.signer import current_key
from pvcg.storage.database import Row
from pvcg.storage.statuses import Status
from pvcg.storage.tender_entries import as_signed
from pvcg.storage.tenders import LateError, LockedTender, check_open
from pvcg_shared.errors import ConflictError, ForbiddenError, InputError, NotFoundError
from pvcg_shared.schema import Spec
from pvcg_shared.sealing.messages import Stock
from pvcg_shared.signing import (
    BidList,
    BidReceipt,
    Commitment,
    ListedBid,
    SigningKey,
    read_own,
    receipt_digest,
)
from pvcg_shared.units import mismatch

MOST_QUESTIONS = 50  # of one supplier, in one tender
NO_BID = dict.fromkeys(("sealed_bid", "bid_at", "bid_credential_hash"))
Text = Annotated[str, Field(max_length=5000, pattern=r"^[^\x00]*[^\x00-\x20][^\x00]*$")]


class Tender(BaseModel):
    id: str
    title: str | None
    description: str | None
    good: str | None = None
    unit: str | None
    currency: str
    currency_decimals: int
    closes_at: Moment
    first_closes_at: Moment = Field(
        description="As announced. Earlier, if the deadline was extended"
    )
    status: Status
    bid_at: Moment | None = Field(description="When you made the bid that stands")
    quantity_step: float | None
    shortfall: str
    delivery_tolerance: float
    items: list[Item] | None = Field(default=None, description="With no prices")
    max_winners: int | None = None
    max_share: float | None = None
    max_each: float | None = Field(default=None, description="Announced only with items")
    handicap: float | dict[str, float] | None = Field(default=None, description="Your own")
    offer_counts: bool = Field(description="As things stand, your standing offer will take part")
    declined: bool
    removal: str | None = Field(description="The buyer's reason, if it removed you")


class TenderInFull(Tender):
    entries: list[TenderEntry] = Field(
        description="Your part of the tender's record, with the clarifications. Others are unnamed"
    )
    bid_list: str | None = Field(description="Signed at the close: who was invited, and the bids")
    sealed: Stock | None = Field(description="The sealed rows that you are bound to deliver from")


class StoredBid(Bid):
    receipt: str = Field(description="Keep it, for `pvcg verify --receipts`")


class StoredItemsBid(ItemsBid):
    receipt: str = Field(description="Keep it, for `pvcg verify --receipts`")


def _is_for_items(bid: Any) -> bool:
    return isinstance(bid, dict) and bool({"items", "packages"} & bid.keys())


def as_bid(given: Any) -> Bid | ItemsBid:
    """Validate it as the one kind of bid that it is, so that a mistake gets one complaint."""
    if isinstance(given, Bid | ItemsBid):
        return given
    return (ItemsBid if _is_for_items(given) else Bid).model_validate(given)


AnyBid = Annotated[Bid | ItemsBid, BeforeValidator(as_bid)]


def _stored(bid: str, receipt: str) -> StoredBid | StoredItemsBid:
    keys = json.loads(bid) | {"receipt": receipt}
    return (StoredItemsBid if _is_for_items(keys) else StoredBid).model_validate(keys)


class Question(Spec):
    text: Text = Field(examples=["May we deliver in two parts?"])


class Bidder:
    def __init__(self, resources: Resources, party: Row) -> None:
        require_supplier(party)
        self._resources, self._party, self._store = resources, party, resources.tenders

    def tenders(
        self, status: Status | None = None, limit: int | None = None, offset: int = 0
    ) -> tuple[list[Tender], int]:
        rows, total = self._store.page_of(self._party.id, status, limit, offset)
        return [_tender(row, self._party.name) for row in rows], total

    def tender(self, auction_id: str) -> TenderInFull:
        auction, name = self._listed_in(auction_id, "bid_list")[1], self._party.name
        [row] = self._store.as_seen_by(self._party.id, [auction_id])
        # Another's question is shown with its answer. The ids would tell how much others have done.
        found = self._store.entries_for(auction_id, name)
        numbers = {entry.id: number for number, entry in enumerate(found, 1)}
        for entry in found:
            entry.supplier = name if entry.supplier == name else None
            entry.id, entry.answers = numbers[entry.id], numbers.get(entry.answers or 0)
        sealed = sealed_rows(AuctionService(self._resources).terms(auction_id), name)
        further = {"entries": found, "bid_list": auction.bid_list, "sealed": sealed}
        return TenderInFull(**dict(_tender(row, name)), **further)

    def find(self, auction_id: str) -> StoredBid | StoredItemsBid | None:
        """Give its bid, if it has one. Only the credential that placed a sealed bid may read it."""
        member = self._listed_in(auction_id)[0]
        bid, receipt = member.offer, member.bid_receipt
        if member.sealed_bid:
            if member.bid_credential_hash != self._party.credential_hash:
                raise ForbiddenError(
                    "this bid was placed with an earlier credential, and only that one could read "
                    "it. It still counts, unless you replace or withdraw it"
                )
            bid, receipt = unseal(self._resources, member.sealed_bid)
        return _stored(bid, receipt) if receipt else None

    def get(self, auction_id: str) -> StoredBid | StoredItemsBid:
        if (bid := self.find(auction_id)) is None:
            raise NotFoundError("you have no bid in this tender")
        return bid

    def check_in_time(self, auction_id: str) -> Row:
        """Give the tender, if it still takes bids."""
        auction = self._listed_in(auction_id)[1]
        with self._recording_lateness(auction_id):
            check_open(auction, self._resources.now())
        return auction

    def check(self, auction_id: str, bid: Bid | ItemsBid) -> None:
        auction = self.check_in_time(auction_id)
        admit(auction.announcement, auction.supplier_count, bid)
        has_pack = isinstance(bid, Bid) and bid.pack
        if has_pack and not takes_packs(AuctionService(self._resources).terms(auction_id)):
            raise InputError(PACKS_NEED_A_FORMULA)

    def place(self, auction_id: str, bid: Bid | ItemsBid) -> StoredBid | StoredItemsBid:
        """Seal a bid, in place of any earlier one."""
        self.check(auction_id, bid)
        key, name = current_key(self._resources), self._party.name
        with self._recording_lateness(auction_id), self._changing(auction_id) as (tender, member):
            commitment = SaltedCommitment.model_validate_json(tender.row.commitment).signed
            claims = BidReceipt(
                auction_id=auction_id,
                terms_digest=read_own(commitment, Commitment).terms_digest,
                supplier=name,
                bid_digest=bid.digest(),
                received_at=as_signed(tender.now),
            )
            receipt = key.sign(claims)
            # The receipt is sealed too, since a simple bid could be guessed from its digest.
            tender.update_member(
                member,
                sealed_bid=self._resources.vault.seal(json.dumps([bid.model_dump_json(), receipt])),
                bid_at=tender.now,
                bid_credential_hash=self._party.credential_hash,
                declined=False,
            )
            tender.record("bid", supplier=name, receipt_digest=receipt_digest(receipt))
        return _stored(bid.model_dump_json(), receipt)

    def withdraw(self, auction_id: str) -> None:
        with self._recording_lateness(auction_id), self._changing(auction_id) as (tender, member):
            if member.bid_at:
                tender.update_member(member, **NO_BID)
                tender.record("withdrawal", supplier=member.name)

    def decline(self, auction_id: str, declined: bool = True) -> None:
        """Keep its standing offer and its agent out of this tender, or let them in again."""
        with self._changing(auction_id) as (tender, member):
            if declined and member.bid_at:
                raise ConflictError("you have a bid in this tender; withdraw that first")
            if declined != bool(member.declined):
                tender.update_member(member, declined=declined)
                tender.record("declined" if declined else "undeclined", supplier=member.name)

    def ask(self, auction_id: str, question: Question) -> None:
        """Put a question to the buyer. The same one again changes nothing."""
        with self._changing(auction_id) as (tender, member):
            own = (entry for entry in tender.entries() if entry.supplier == member.name)
            asked = [entry.text for entry in own if entry.kind == "question"]
            if question.text in asked:
                return
            if len(asked) >= MOST_QUESTIONS:
                raise ConflictError(f"a supplier may ask {MOST_QUESTIONS} questions in a tender")
            tender.record("question", supplier=member.name, text=question.text)

    @contextmanager
    def _changing(self, auction_id: str) -> Iterator[tuple[LockedTender, Row]]:
        with self._store.locked(auction_id) as tender:
            member = tender.member(self._party.id)
            _check_is_tender(tender.row)
            check_open(tender.row, tender.now)
            if member.removal:
                raise ConflictError(f"the buyer has removed you from this tender: {member.removal}")
            self._resources.check_awaited()
            yield tender, member

    @contextmanager
    def _recording_lateness(self, auction_id: str) -> Iterator[None]:
        try:
            yield
        except LateError:
            with self._store.locked(auction_id) as tender:
                tender.record("late", supplier=self._party.name)
            raise

    def _listed_in(self, auction_id: str, *documents: str) -> tuple[Row, Row]:
        member = self._resources.auctions.member(auction_id, self._party.id)
        auction = self._resources.auctions.get(auction_id, *documents)
        _check_is_tender(auction)
        return member, auction


def _check_is_tender(auction: Row) -> None:
    if auction.closes_at is None:
        raise NotFoundError("this auction is no tender, so it takes no bids")


def _tender(row: Row, supplier: str) -> Tender:
    announced = as_told(row.announcement, supplier)
    offer = in_force(row.offer, row.sold, row.closes_at)[0]
    fits = offer and not mismatch(
        offer.unit, offer.currency, announced["unit"], announced["currency"]
    )
    relies_on_offer = row.status == "open" and not (row.bid_at or row.declined or row.removal)
    return Tender(
        **announced | dict(row._mapping) | {"declined": bool(row.declined)},
        first_closes_at=announced["closes_at"],
        offer_counts=bool(fits and relies_on_offer),
    )


def admit(announcement: str, suppliers: int, bid: Bid | ItemsBid) -> None:
    """Refuse a bid that could not be cleared at the close, by the announced terms alone."""
    terms = Settings.model_validate_json(announcement)
    if isinstance(bid, ItemsBid) != bool(terms.items):
        needed = (
            "several items, so a bid gives items or packages"
            if terms.items
            else "one good, so a bid gives one cost"
        )
        raise InputError(f"this tender is for {needed}")
    if isinstance(bid, ItemsBid):
        of_items.check_bid(terms, bid, suppliers)
    elif problem := why_left_out(terms, suppliers, bid.stated(), bid.breaks):
        raise InputError(problem)
    else:
        check_bid(terms, bid)


def close_due(resources: Resources) -> None:
    """Any replica may do this at any time, however late."""
    for auction_id in resources.tenders.due():
        sign_list = partial(_sign_list, current_key(resources))
        resources.tenders.close(auction_id, partial(unseal, resources), sign_list)
        resources.work_arrived.set()


def _sign_list(key: SigningKey, tender: LockedTender) -> str:
    suppliers = tender.suppliers()
    bidders = [row for row in suppliers.values() if row.bid_receipt]
    bids = [
        ListedBid(receipt_digest=receipt_digest(row.bid_receipt), received_at=as_signed(row.bid_at))
        for row in sorted(bidders, key=lambda row: row.bid_at)
    ]
    salt = SaltedCommitment.model_validate_json(tender.row.commitment).salt
    claims = BidList(
        auction_id=tender.row.id,
        closed_at=as_signed(tender.row.closes_at),
        invited=sorted(suppliers),
        removed=sorted(name for name, row in suppliers.items() if row.removal),
        bids=bids,
        record_digest=record_digest(before_close(tender.entries()), salt),
    )
    return key.sign(claims)


def unseal(resources: Resources, sealed: str) -> tuple[str, str]:
    """Give a sealed bid as JSON, and its receipt."""
    bid, receipt = json.loads(resources.vault.read_secret(sealed))
    return bid, receipt
