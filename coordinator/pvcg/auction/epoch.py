"""An epoch's questions and, once it is over, its answers, as they are stored and in transcripts."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, Field

from pvcg.auction.items.bids import ItemsBid
from pvcg.auction.offers import StandingOffer
from pvcg_shared.schema import later
from pvcg_shared.wire import Capacity


class Epoch(BaseModel, allow_inf_nan=False):
    """Epoch 0 holds what each supplier states once, and the later ones its reports."""

    number: int
    quantities: dict[str, list[float]] = {}
    points: list[list[float]] = Field(default=[], description="In the auction's supplier order")
    capacities: dict[str, float] = {}
    fixed_costs: dict[str, float] = {}
    min_quantities: dict[str, float] = {}
    offers: dict[str, StandingOffer] = Field(default={}, description="Used as they stand")
    item_bids: dict[str, ItemsBid] = later({}, "With several items, in place of the offers")
    bid_receipts: dict[str, str] = Field(default={}, description="For the offers that are bids")
    public_keys: dict[str, str] = {}
    marginal_costs: dict[str, list[float]] = {}
    signatures: dict[str, str] = {}
    revenue: list[list[float] | float | None] = Field(
        default=[], description="A gradient, a value or parts for each point; null if it failed"
    )
    excluded: dict[str, str] = {}
    absent: dict[str, str] = Field(default={}, description="Those that took no part, and why")

    def answered(self, **answers: Any) -> Self:
        return self.model_copy(update=answers)

    def with_capacities(
        self, stated: Mapping[str, Capacity], offers: Mapping[str, StandingOffer]
    ) -> Self:
        ordered = sorted(stated.items())
        return self.answered(
            capacities={name: each.capacity for name, each in ordered},
            fixed_costs={name: each.fixed_cost for name, each in ordered if each.fixed_cost},
            min_quantities={name: each.min_quantity for name, each in ordered if each.min_quantity},
            public_keys={name: each.public_key for name, each in ordered if each.public_key},
            offers={name: offers[name] for name in sorted(offers)},
        )

    def stated_by(self, name: str) -> Capacity:
        return Capacity(
            capacity=self.capacities[name],
            fixed_cost=self.fixed_costs.get(name, 0),
            min_quantity=self.min_quantities.get(name, 0),
            public_key=self.public_keys.get(name),
        )
