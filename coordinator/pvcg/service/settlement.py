"""Deliveries, and the ledger entries that follow from them.

A supplier that falls short of its award forfeits the whole payment. Without that rule, overstating
one's capacity would pay, and the mechanism would not be truthful about capacity.
"""

import csv
import io
from collections.abc import Sequence
from decimal import ROUND_HALF_EVEN, Context, Decimal
from typing import Any, Literal

from pydantic import BaseModel, Field

from pvcg.auction.result import Result
from pvcg.auction.terms import Terms
from pvcg.service.auctions import AuctionService
from pvcg.service.parties import Moment
from pvcg.service.resources import Resources
from pvcg.storage.database import Row
from pvcg_shared.errors import ConflictError
from pvcg_shared.schema import Name, NonNegative, Spec

_EXACT = Context(prec=120, rounding=ROUND_HALF_EVEN)


class Deliveries(Spec):
    deliveries: dict[Name, NonNegative] = Field(examples=[{"s1": 1.0}])


class Entry(BaseModel, from_attributes=True):
    id: int
    auction_id: str
    party: str
    kind: Literal["payment", "forfeit", "charge"] = Field(
        description="A payment goes to a supplier, and a charge comes from a consumer"
    )
    amount: str = Field(description="An exact decimal; zero for a forfeit", examples=["46.35"])
    currency: str
    awarded: float | None
    delivered: float | None
    created_at: Moment


class Settlement(BaseModel):
    settled_at: Moment | None
    currency: str
    total_payments: str
    total_charges: str
    entries: list[Entry]


def money(amount: float, decimals: int) -> str:
    rounded = _EXACT.quantize(Decimal(repr(amount)), Decimal(1).scaleb(-decimals))
    return f"{_EXACT.plus(rounded):f}"


class SettlementService:
    def __init__(self, resources: Resources) -> None:
        self._resources, self._store, self._auctions = (
            resources,
            resources.awards,
            AuctionService(resources),
        )

    def record(self, auction_id: str, deliveries: Deliveries) -> None:
        self._store.record_deliveries(auction_id, deliveries.deliveries)

    def settle(self, auction_id: str) -> Settlement:
        """Settles once. Asking again returns the same entries."""
        terms, result = self._auctions.terms(auction_id), self._auctions.result(auction_id)
        self._store.settle(auction_id, lambda awards: _entries(terms, result, awards))
        return self.settlement(auction_id)

    def settlement(self, auction_id: str) -> Settlement:
        settled_at = self._resources.auctions.get(auction_id).settled_at
        terms, entries = (
            self._auctions.terms(auction_id),
            self.ledger(auction_id) if settled_at else [],
        )

        def total(kind: str) -> str:
            amount = Decimal(money(0, terms.currency_decimals))
            for entry in entries:
                amount = _EXACT.add(amount, Decimal(entry.amount if entry.kind == kind else 0))
            return f"{amount:f}"

        totals = {"total_payments": total("payment"), "total_charges": total("charge")}
        return Settlement(settled_at=settled_at, currency=terms.currency, entries=entries, **totals)

    def ledger(self, auction_id: str | None = None) -> list[Entry]:
        if auction_id:
            self._resources.auctions.get(auction_id)
        return [Entry.model_validate(row) for row in self._store.ledger(auction_id)]


def _entries(terms: Terms, result: Result, awards: Sequence[Row]) -> list[dict[str, Any]]:
    def entry(party: str, kind: str, amount: float, award: Row | None = None) -> dict[str, Any]:
        return {
            "party": party,
            "kind": kind,
            "amount": money(amount, terms.currency_decimals),
            "currency": terms.currency,
            "awarded": award.quantity if award else None,
            "delivered": award.delivered if award else None,
        }

    if missing := [award.name for award in awards if award.quantity and award.delivered is None]:
        names = ", ".join(map(repr, missing[:5])) + " and others" * (len(missing) > 5)
        raise ConflictError(f"no delivery is recorded for {names}; record 0 if nothing came")
    entries = []
    for award in awards:
        if (award.delivered or 0) < award.quantity * (1 - terms.delivery_tolerance - 1e-12):
            entries.append(entry(award.name, "forfeit", 0, award))
        elif award.quantity or award.payment:
            entries.append(entry(award.name, "payment", award.payment, award))
    consumers = result.demand.consumers if result.demand else []
    return entries + [entry(c.name, "charge", c.charge) for c in consumers if c.type is not None]


def as_text(cell: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the cell as a formula."""
    return "'" + cell if cell.startswith(("=", "+", "-", "@", "'")) else cell


def ledger_csv(entries: Sequence[Entry]) -> str:
    """With a byte-order mark, without which Excel garbles names."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(Entry.model_fields), quoting=csv.QUOTE_ALL)
    writer.writeheader()
    writer.writerows(e.model_dump(mode="json") | {"party": as_text(e.party)} for e in entries)
    return "\ufeff" + text.getvalue()
