"""A supplier's bid for several items."""

import hashlib
from typing import Annotated, Any, Self

import rfc8785
from pydantic import ConfigDict, Field, model_validator

from pvcg.auction.items.listing import MOST_ITEMS
from pvcg.auction.offers import Bid
from pvcg_shared.costs import TableCost
from pvcg_shared.schema import Label, Name, NonNegative, Number, Positive, Spec

MOST_DISCOUNTS, MOST_PACKAGES = 10, 100
HIGHEST_RATE = 0.99
# With discounts, a unit may be worth buying at any price, to reach a threshold. So no dear tier can
# be left out of the sums, and its digits must not swallow those of the others.
WIDEST_PRICES = 1e6


class OrderDiscount(Spec):
    """Once the lines reach `from` at their own prices, `rate` comes off all of them."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    threshold: NonNegative = Field(alias="from")
    rate: Annotated[NonNegative, Field(le=HIGHEST_RATE)] = Field(description="0.04 is 4%")


class Package(Spec):
    """Just these quantities at this all-inclusive price, in place of the supplier's lines."""

    items: dict[Name, Positive] = Field(min_length=1, max_length=MOST_ITEMS)
    price: Number


class ItemsBid(Spec):
    """A line for each item on offer, and the terms that hold for the whole order."""

    items: dict[Name, Bid] = Field(default_factory=dict, max_length=MOST_ITEMS)
    capacity: NonNegative | None = Field(None, description="Over all of its items together")
    fixed_cost: NonNegative = Field(0, description="Borne once, if it sells any line")
    discounts: list[OrderDiscount] = Field(
        default_factory=list, max_length=MOST_DISCOUNTS, description="The best one counts"
    )
    packages: list[Package] = Field(
        default_factory=list, max_length=MOST_PACKAGES, description="It sells one at most"
    )
    currency: Label | None = Field(None, description="It is never cleared in another")

    @model_validator(mode="after")
    def _can_be_cleared(self) -> Self:
        if not (self.items or self.packages):
            raise ValueError("items: offer at least one item, or a package")
        for name, line in self.items.items() if self.discounts else ():
            if not isinstance(line.cost, TableCost):
                raise ValueError(f"items.{name}: with discounts, prices must be a table")
            prices = [abs(price) for price in line.cost.marginal_costs if price] or [0]
            if max(prices) > WIDEST_PRICES * min(prices):
                raise ValueError(
                    f"items.{name}: with discounts, one of its prices may be {WIDEST_PRICES:,.0f} "
                    "times another at most. To forbid a quantity, give a minimum or end the list"
                )
        return self

    @property
    def size(self) -> int:
        """Its lines and packages, which count towards the limit on an auction's size."""
        return len(self.items) + len(self.packages)

    @property
    def breaks(self) -> int:
        return sum(line.breaks for line in self.items.values())

    def digest(self) -> str:
        """Keys at their defaults are left out, so that a later release's new keys change none."""
        keys: Any = self.model_dump(include=set(ItemsBid.model_fields), exclude_defaults=True)
        for name, line in self.items.items():
            keys["items"][name]["cost"]["kind"] = line.cost.kind
        return hashlib.sha256(rfc8785.dumps(keys)).hexdigest()
