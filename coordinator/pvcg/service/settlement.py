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
from pydantic import Field

from pvcg.auction.shortfall import amount_owed, is_short
from pvcg.mechanism.clearing.market_model import MarketModel, revenue_lost_by
from pvcg.service.auctions import AuctionService, with_fee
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


class Deliveries(Spec):
    deliveries: dict[Name, NonNegative] = Field(examples=[{"s1": 1.0}])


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
                told = {award.name: self._columns(award, award.delivered) for award in paid}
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

    def _price_in_advance(self, told: Mapping[str, float]) -> None:
        """Shortfalls are slow to price, which must not happen while the accounts are locked."""
        if self._terms.shortfall == "damages":
            for award in self._resources.awards.of(self._id):
                if (delivered := told.get(award.name, award.delivered)) is not None:
                    self._owed(award, delivered)

    def _owed(self, award: Row, delivered: float) -> str:
        lost = partial(self._revenue_lost, award.name, delivered)
        owed = amount_owed(self._terms, award.quantity, award.payment, delivered, lost)
        return with_fee(self._terms, award.name, owed)

    def _columns(self, award: Row, delivered: float | None) -> dict[str, Any]:
        return {"delivered": delivered, "owed": self._owed(award, delivered or 0)}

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
        self, awards: Mapping[str, Row], told: Mapping[str, float]
    ) -> dict[str, dict[str, Any]]:
        for name in sorted(told.keys() - awards.keys()):
            hint = suggestion(name, awards)
            raise InputError(f"deliveries: {name!r} is not a supplier in this auction{hint}")
        return {
            name: self._columns(awards[name], delivered)
            for name, delivered in sorted(told.items())
            if delivered != awards[name].delivered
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
        missing = [award.name for award in awards if award.quantity and award.delivered is None]
        if missing:
            names = listed([repr(name) for name in missing])
            raise ConflictError(f"no delivery is recorded for {names}; record 0 if nothing came")
        entries = []
        for award in awards:
            fee = self._fee(award.name)
            if award.quantity or award.payment:
                short = is_short(self._terms, award.quantity, award.delivered or 0)
                kind = "forfeit" if short and self._terms.shortfall == "forfeit" else "payment"
                amount = difference(self._owed(award, award.delivered or 0), fee)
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
    return ", ".join(f"{name} = {now['delivered']:.15g}" for name, now in changed.items())


def _fingerprint(entries: Sequence[Mapping[str, Any]]) -> str:
    figures = [(e["party"], e["kind"], e["amount"], e["delivered"]) for e in entries]
    return hashlib.sha256(repr(figures).encode()).hexdigest()[:32]
