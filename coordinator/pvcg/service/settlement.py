"""Deliveries, and the ledger entries that follow from them.

What a supplier is owed always includes its fee. So the fee cancels out of every correction, and is
written once, as an entry of its own.
"""

import hashlib
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter

from pvcg.auction.items.awards import owed_for_items
from pvcg.auction.shortfall import amount_owed, is_short
from pvcg.mechanism.clearing.market_model import MarketModel, revenue_lost_by
from pvcg.service.auctions import AuctionService, recorded_lines, with_fee
from pvcg.service.replies import Entry, Settlement
from pvcg.service.resources import Resources
from pvcg.service.signer import current_key
from pvcg.storage.awards import Accounts
from pvcg.storage.database import Row
from pvcg.storage.statuses import WITHOUT_RESULT
from pvcg_shared.arrays import Floats
from pvcg_shared.errors import ConflictError, InputError
from pvcg_shared.money import difference, money, total
from pvcg_shared.schema import Name, NonNegative, Spec, listed, suggestion
from pvcg_shared.signing import SettlementNotice, SigningKey

_NOT_SETTLED = "the auction is not settled; record the deliveries instead"
Reason = Annotated[
    str, Field(min_length=1, max_length=500, pattern=r"^[^\x00-\x1f]*[^\x00-\x20][^\x00-\x1f]*$")
]


_ONE_GOOD, _BY_ITEM = TypeAdapter(NonNegative), TypeAdapter(dict[Name, NonNegative])


def _as_delivery(given: Any) -> Any:
    """Validate it as the one form that it is in, so that a mistake gets one complaint."""
    return (_BY_ITEM if isinstance(given, dict) else _ONE_GOOD).validate_python(given)


Delivery = Annotated[NonNegative | dict[Name, NonNegative], BeforeValidator(_as_delivery)]


class Deliveries(Spec):
    deliveries: dict[Name, Delivery] = Field(
        description="With several items, each is a quantity by item", examples=[{"s1": 1.0}]
    )


class Correction(Deliveries):
    reason: Reason = Field(examples=["the scales were read wrongly"])


class SettlementService:
    def __init__(self, resources: Resources, auction_id: str) -> None:
        self._resources, self._id, self._auctions = resources, auction_id, AuctionService(resources)
        self._terms = self._auctions.terms(auction_id)
        self._revenue_lost = cache(self._price_shortfall)

    def record(self, told: Deliveries) -> None:
        self._auctions.require_completed(self._id)
        self._price_in_advance(told.deliveries)
        with self._resources.awards.accounts(self._id) as accounts:
            if accounts.is_settled:
                raise ConflictError("the auction is settled; change a delivery by a correction")
            if changed := self._changes(accounts.awards, told.deliveries):
                accounts.update(changed)
                accounts.note("recorded deliveries", _in_words(changed))

    def preview(self) -> Settlement:
        if self._auctions.summary(self._id).settled_at:
            return self.settlement()
        besides = self._besides_awards()
        return self._drafted(self._entries(self._resources.awards.of(self._id)) + besides)

    def _drafted(self, entries: Sequence[dict[str, Any]]) -> Settlement:
        now = {"id": 0, "auction_id": self._id, "created_at": time.time()}
        return self._summed(None, [Entry(**entry, **now) for entry in entries])

    def settle(self, fingerprint: str | None = None) -> Settlement:
        """Settles once. Asking again returns the same entries."""
        besides = self._besides_awards()
        self._price_in_advance({})
        key = current_key(self._resources)
        with self._resources.awards.accounts(self._id) as accounts:
            if not accounts.is_settled:
                entries = self._entries(list(accounts.awards.values())) + besides
                if fingerprint not in (None, _fingerprint(entries)):
                    raise ConflictError("the deliveries have changed since the preview; look again")
                due = [entry for entry in entries if entry["kind"] != "charge"]
                names = {entry["party"] for entry in due}
                paid = [award for award in accounts.awards.values() if award.name in names]
                told = {
                    award.name: self._columns(award, award.delivered, award.delivered_items)
                    for award in paid
                }
                in_all = total((entry["amount"] for entry in due), self._terms.currency_decimals)
                accounts.append(entries, in_all)
                accounts.update(self._with_notices(key, accounts, told))
                accounts.note("settled", f"{in_all} {self._terms.currency} to suppliers")
        return self.settlement()

    def correct(self, correction: Correction) -> Settlement:
        """Appends the differences. The same correction again changes nothing."""
        self._auctions.require_completed(self._id)
        self._price_in_advance(correction.deliveries)
        key = current_key(self._resources)
        with self._resources.awards.accounts(self._id) as accounts:
            if not accounts.is_settled:
                raise ConflictError(_NOT_SETTLED)
            if changed := self._changes(accounts.awards, correction.deliveries):
                entries = self._corrections(accounts.awards, changed, correction.reason)
                amounts = [entry.amount for entry in accounts.ledger() if entry.kind != "charge"]
                amounts += [entry["amount"] for entry in entries]
                accounts.append(entries, total(amounts, self._terms.currency_decimals))
                accounts.update(self._with_notices(key, accounts, changed))
                accounts.note("corrected", f"{_in_words(changed)}: {correction.reason}")
        return self.settlement()

    def preview_correction(self, correction: Correction) -> Settlement:
        """Only the entries that `correct` would append now."""
        if not self._auctions.summary(self._id).settled_at:
            raise ConflictError(_NOT_SETTLED)
        awards = {award.name: award for award in self._resources.awards.of(self._id)}
        changed = self._changes(awards, correction.deliveries)
        return self._drafted(self._corrections(awards, changed, correction.reason))

    def _corrections(
        self, awards: Mapping[str, Row], changed: Mapping[str, dict[str, Any]], reason: str
    ) -> list[dict[str, Any]]:
        return [
            self._entry(name, "correction", difference(now["owed"], awards[name].owed or "0"))
            | {"awarded": awards[name].quantity, "delivered": now["delivered"], "reason": reason}
            for name, now in changed.items()
        ]

    def settlement(self) -> Settlement:
        settled_at = self._resources.auctions.get(self._id).settled_at
        rows = self._resources.awards.ledger(self._id) if settled_at else []
        return self._summed(settled_at, [Entry.model_validate(row) for row in rows])

    def _summed(self, settled_at: float | None, entries: list[Entry]) -> Settlement:
        decimals = self._terms.currency_decimals
        return Settlement(
            settled_at=settled_at,
            currency=self._terms.currency,
            total_payments=total((e.amount for e in entries if e.kind != "charge"), decimals),
            total_fees=total((e.amount for e in entries if e.kind == "fee"), decimals),
            total_charges=total((e.amount for e in entries if e.kind == "charge"), decimals),
            entries=entries,
            fingerprint=_fingerprint([dict(entry) for entry in entries]),
        )

    def _price_in_advance(self, told: Mapping[str, Delivery]) -> None:
        """Shortfalls are slow to price, which must not happen while the accounts are locked."""
        if self._terms.shortfall == "damages" and not self._terms.items:
            for award in self._resources.awards.of(self._id):
                if isinstance(delivered := told.get(award.name, award.delivered), float):
                    self._owed(award, delivered, None)

    def _owed(self, award: Row, delivered: float, by_item: Mapping[str, float] | None) -> str:
        terms, name = self._terms, award.name
        if terms.items:
            owed = owed_for_items(terms, name, award.items, award.payment, by_item or {})
        else:
            lost = partial(self._revenue_lost, name, delivered)
            owed = amount_owed(terms, award.quantity, award.payment, delivered, lost)
        return with_fee(terms, name, owed)

    def _columns(
        self, award: Row, delivered: float | None, by_item: Mapping[str, float] | None = None
    ) -> dict[str, Any]:
        owed = self._owed(award, delivered or 0, by_item)
        return {"delivered": delivered, "delivered_items": by_item, "owed": owed}

    def _with_delivery(self, award: Row, told: Delivery) -> dict[str, Any]:
        """Give an award's columns once this is recorded. Items left out stay as they are."""
        field = f"deliveries.{award.name}"
        if not self._terms.items:
            if isinstance(told, dict):
                raise InputError(f"{field}: this auction has one good, so give one number")
            return self._columns(award, told)
        if not isinstance(told, dict):
            if told:
                raise InputError(f"{field}: give a quantity for each item, or 0 if nothing came")
            told = dict.fromkeys(award.items, 0.0)
        for item in sorted(told.keys() - award.items.keys()):
            raise InputError(f"{field}: it was not awarded {item!r}{suggestion(item, award.items)}")
        by_item = (award.delivered_items or {}) | told
        if by_item.keys() != award.items.keys():
            return {"delivered": None, "delivered_items": by_item or None, "owed": None}
        counted = sum(min(by_item[item], quantity) for item, quantity in award.items.items())
        return self._columns(award, counted, by_item)

    def _fee(self, name: str) -> str:
        return money(self._terms.fees.get(name, 0), self._terms.currency_decimals)

    def _price_shortfall(self, name: str, delivered: float) -> float:
        model, places, awarded = self._market
        return revenue_lost_by(model, awarded, places[name], delivered)

    @cached_property
    def _market(self) -> tuple[MarketModel, dict[str, int], Floats]:
        """The fitted model, each supplier's place in it, and the awards in that order."""
        view = self._auctions.view(self._id)
        assert view.model is not None
        awarded = {award.name: award.quantity for award in self._resources.awards.of(self._id)}
        places = {name: place for place, name in enumerate(view.columns)}
        return view.model, places, np.array([awarded[name] for name in view.columns])

    def _changes(
        self, awards: Mapping[str, Row], told: Mapping[str, Delivery]
    ) -> dict[str, dict[str, Any]]:
        for name in sorted(told.keys() - awards.keys()):
            hint = suggestion(name, awards)
            raise InputError(f"deliveries: {name!r} is not a supplier in this auction{hint}")
        after = {name: self._with_delivery(awards[name], told[name]) for name in sorted(told)}
        return {
            name: now
            for name, now in after.items()
            if (now["delivered"], now["delivered_items"])
            != (awards[name].delivered, awards[name].delivered_items)
        }

    def _entry(self, party: str, kind: str, amount: str) -> dict[str, Any]:
        about = {"party": party, "kind": kind, "amount": amount, "currency": self._terms.currency}
        return about | {"awarded": None, "delivered": None, "reason": None}

    def _besides_awards(self) -> list[dict[str, Any]]:
        """Give the entries that follow from no award, or refuse if it is too early to settle.

        These are the consumers' charges, or the fees of an auction that ended without a result.
        """
        fees = sorted(name for name, fee in self._terms.fees.items() if fee)
        if fees and self._auctions.summary(self._id).status in WITHOUT_RESULT:
            return [self._entry(name, "fee", self._fee(name)) for name in fees]
        self._auctions.require_completed(self._id)
        demand = self._auctions.result(self._id).demand if self._terms.consumers else None
        decimals = self._terms.currency_decimals
        present = [each for each in demand.consumers if each.type is not None] if demand else []
        return [self._entry(each.name, "charge", money(each.charge, decimals)) for each in present]

    def _entries(self, awards: Sequence[Row]) -> list[dict[str, Any]]:
        if missing := [line for award in awards for line in _unrecorded(award)]:
            raise ConflictError(
                f"no delivery is recorded for {listed(missing)}; record 0 if nothing came"
            )
        entries = []
        for award in awards:
            fee = self._fee(award.name)
            if award.quantity or award.payment:
                short = any(is_short(self._terms, *line[1:]) for line in recorded_lines(award))
                kind = "forfeit" if short and self._terms.shortfall == "forfeit" else "payment"
                amount = difference(
                    self._owed(award, award.delivered or 0, award.delivered_items), fee
                )
                entry = self._entry(award.name, kind, amount)
                entries.append(entry | {"awarded": award.quantity, "delivered": award.delivered})
            if self._terms.fees.get(award.name):
                entries.append(self._entry(award.name, "fee", fee))
        return entries

    def _with_notices(
        self, key: SigningKey, accounts: Accounts, told: Mapping[str, dict[str, Any]]
    ) -> dict[str, dict[str, Any]]:
        """Each supplier is sent what it is now owed, signed. The entries are written already."""
        counts = Counter(e.party for e in accounts.ledger() if e.kind not in ("charge", "fee"))
        about = {"auction_id": self._id, "currency": self._terms.currency}
        columns = {}
        for name, now in told.items():
            fee = self._fee(name)
            apart = now | {"owed": difference(now["owed"], fee), "fee": fee}
            notice = SettlementNotice(**about, **apart, supplier=name, sequence=counts[name])
            state = "abandoned" if accounts.awards[name].state == "abandoned" else "pending"
            columns[name] = now | {"notice": key.sign(notice), "notice_state": state, "due_at": 0}
        return columns


def _in_words(changed: Mapping[str, Mapping[str, Any]]) -> str:
    figures = {}
    for name, now in changed.items():
        if now["delivered_items"] is None:
            figures[name] = now["delivered"]
        else:
            figures |= {f"{item} from {name}": q for item, q in now["delivered_items"].items()}
    return ", ".join(f"{what} = {quantity:.15g}" for what, quantity in figures.items())


def _unrecorded(award: Row) -> list[str]:
    if award.items is None:
        return [repr(award.name)] if award.quantity and award.delivered is None else []
    arrived = award.delivered_items or {}
    return [f"{item!r} from {award.name!r}" for item in award.items if item not in arrived]


def _fingerprint(entries: Sequence[Mapping[str, Any]]) -> str:
    figures = [(e["party"], e["kind"], e["amount"], e["delivered"]) for e in entries]
    return hashlib.sha256(repr(figures).encode()).hexdigest()[:32]
