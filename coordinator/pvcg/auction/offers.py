"""Bids and standing offers: a supplier's whole cost, stated exactly, in place of answers."""

import hashlib
import math
from typing import Annotated, Self

import numpy as np
import rfc8785
from pydantic import AwareDatetime, Field, StrictBool, model_validator

from pvcg.mechanism.curves import Curve
from pvcg_shared.costs import PiecewiseLinearCost, TableCost
from pvcg_shared.schema import NO_LIMIT, Label, Name, NonNegative, Positive, Spec, later
from pvcg_shared.wire import Capacity

MAX_OFFER_ROWS = 1000
_CRUMB = 1e-9  # of a stock; less than this is left only by rounding
_ROUNDING = 1e-12


class Bid(Spec):
    """An offer for one auction. Its last quantity is the capacity."""

    cost: Annotated[TableCost | PiecewiseLinearCost, Field(discriminator="kind")] = Field(
        examples=[{"kind": "table", "quantities": [2, 5], "marginal_costs": [10, 30]}]
    )
    fixed_cost: NonNegative = Field(0, description="Borne if it sells anything")
    min_quantity: NonNegative = Field(0, description="It sells nothing, or this at least")
    pack: Positive | None = later(None, "It sells only multiples of this")
    unit: Label | None = Field(None, description="It is never cleared in another", examples=["t"])
    currency: Label | None = Field(None, description="The same", examples=["EUR"])

    @model_validator(mode="after")
    def _is_written_out(self) -> Self:
        if not 0 < len(self.cost.quantities) <= MAX_OFFER_ROWS:
            raise ValueError(f"cost: give 1 to {MAX_OFFER_ROWS:,} quantities, and no file")
        if self.min_quantity > self.cost.quantities[-1]:
            raise ValueError("min_quantity is past the last quantity; lower it, or offer more")
        return self

    @property
    def limit(self) -> float:
        return self.cost.quantities[-1]

    @property
    def breaks(self) -> int:
        """How often its marginal cost falls or its cost jumps. A pack size counts as one more."""
        return (self.cost.breaks if isinstance(self.cost, TableCost) else 0) + bool(self.pack)

    def stated(self) -> Capacity:
        beside = self.model_dump(include={"fixed_cost", "min_quantity", "unit", "currency"})
        return Capacity(capacity=self.cost.quantities[-1], **beside)

    def curve(self) -> Curve:
        if isinstance(self.cost, TableCost):
            return Curve.from_blocks(self.cost.quantities, self.cost.levelled())
        return Curve(np.array(self.cost.quantities), np.array(self.cost.marginal_costs))

    def digest(self) -> str:
        """Keys at their defaults are left out, so that a later release's new keys change none."""
        keys = self.model_dump(include=set(Bid.model_fields), exclude_defaults=True)
        keys["cost"]["kind"] = self.cost.kind
        return hashlib.sha256(rfc8785.dumps(keys)).hexdigest()


class StandingOffer(Bid):
    """A bid for every auction that has none of this supplier's."""

    good: Name | None = Field(None, description="It counts only in auctions that name the same")
    stock: StrictBool = Field(False, description="Each award draws it down")
    expires_at: AwareDatetime | None = Field(None, description="No later auction takes it")

    def left(self, sold: float | None) -> Self | None:
        """What is left of a stock. The cheapest units went first, but a discount starts anew."""
        if not sold:
            return self
        capacity = self.cost.quantities[-1]
        rest = _less(capacity, sold)
        # Rounding must not take the last break, or the minimum, out of reach.
        marks = [*self.cost.quantities, self.min_quantity]
        rest = next((mark for mark in marks if math.isclose(mark, rest, rel_tol=_ROUNDING)), rest)
        if rest <= _CRUMB * capacity or rest < self.min_quantity:
            return None
        columns = (
            self.cost.up_to(rest) if self.breaks > bool(self.pack) else _beyond(self.cost, sold)
        )
        cost = type(self.cost).model_validate(self.cost.model_dump() | columns)
        return self.model_copy(update={"cost": cost})

    def has_expired(self, at: float) -> bool:
        return self.expires_at is not None and self.expires_at.timestamp() < at


def _beyond(cost: TableCost | PiecewiseLinearCost, sold: float) -> dict[str, list[float]]:
    first = int(np.searchsorted(cost.quantities, sold, side="right"))
    quantities = [_less(quantity, sold) for quantity in cost.quantities[first:]]
    if isinstance(cost, TableCost):
        return {"quantities": quantities, "marginal_costs": cost.levelled()[first:]}
    start = min(float(cost.marginal(np.array(sold))), cost.marginal_costs[first])
    return {"quantities": [0, *quantities], "marginal_costs": [start, *cost.marginal_costs[first:]]}


def _less(quantity: float, sold: float) -> float:
    return quantity if quantity == NO_LIMIT else quantity - sold
