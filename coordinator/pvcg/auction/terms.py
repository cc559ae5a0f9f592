"""How an auction is to be run."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    AwareDatetime,
    ConfigDict,
    Field,
    StrictBool,
    field_validator,
    model_validator,
)

from pvcg.auction.items.listing import MOST_BIDDERS, MOST_ITEMS, Item
from pvcg.auction.prior import Consumers
from pvcg.mechanism.clearing.solvers.searching import MOST_SUPPLIERS
from pvcg.mechanism.methods.paper.settings import PaperSettings
from pvcg.revenue.specs import (
    MAX_SUMMED_SUPPLIERS,
    Formula,
    RemoteRevenue,
    Revenue,
    Stated,
    TableRevenue,
    ValuationRevenue,
    as_revenue,
)
from pvcg_shared import money
from pvcg_shared.errors import InputError
from pvcg_shared.schema import (
    NO_LIMIT,
    Currency,
    Label,
    Name,
    NonNegative,
    Positive,
    Spec,
    later,
    listed,
    parse,
    suggestion,
)
from pvcg_shared.wire import MAX_REPORTS

MAX_SUPPLIERS = 10_000
MAX_ANSWERS = 5_000_000  # suppliers × reports, and suppliers × revenue queries
MAX_EVALUATIONS = 2_000
MAX_MEASURED_SUPPLIERS = 200
MIN_BUDGET = 8
_LARGEST_COUNT = 2**53  # a larger integer would not survive JSON
_ROUNDING = 1e-15  # 0.7 × 10 must not fall short of a minimum of 7
_WEEK = 7 * 24 * 3600
_EXAMPLE: Any = {
    "suppliers": ["s1", "s2"],
    "revenue": {"kind": "power", "scale": 500, "exponent": 0.5},
}

Description = Annotated[str, Field(max_length=10_000, pattern=r"^[^\x00]*$")]


class Settings(Spec):
    method: Literal["adaptive", "paper"] = "adaptive"
    seed: Annotated[int, Field(strict=True, ge=0, le=2**63 - 1)] | None = Field(
        None, description="Makes the questions repeatable. By default one is drawn and stored"
    )
    max_reports: Annotated[int, Field(strict=True, ge=MIN_BUDGET, le=MAX_REPORTS)] = 204
    max_revenue_queries: Annotated[int, Field(strict=True, ge=0, le=MAX_REPORTS)] = 204
    tolerance: Annotated[Positive, Field(lt=1)] | None = Field(
        None, description="Stop once the payments are known to within this share of their total"
    )
    quantity_step: Positive | None = Field(None, description="Award whole multiples of this")
    buy: Positive | None = Field(None, description="In place of a revenue: at most this quantity")
    max_price: NonNegative | dict[Name, NonNegative] | None = Field(
        None,
        description="The most that is paid for a unit. With a revenue, it may be by supplier",
    )
    budget: Positive | None = later(None, "Payments and fees never exceed it. Needs max_price")
    owned: dict[Name, NonNegative] = later({}, "Bought before, so the revenue is what more adds")
    max_total: Positive | None = Field(None, description="Buy no more than this in all")
    max_each: Positive | None = Field(None, description="Buy no more than this from one supplier")
    items: Annotated[list[Item], Field(min_length=1, max_length=MOST_ITEMS)] | None = later(
        None, "In place of a revenue: several things to buy in one auction"
    )
    show_quantities: StrictBool = later(False, "Whether a tender tells suppliers each item's buy")
    max_winners: Annotated[int, Field(strict=True, ge=1, le=MAX_SUPPLIERS)] | None = later(
        None, "No more suppliers than this win"
    )
    max_share: Annotated[Positive, Field(le=1)] | None = later(
        None, "Nobody gets over this share of what is wanted, counted at max_price"
    )
    handicaps: dict[Name, NonNegative | dict[Name, NonNegative]] = later(
        {}, "By supplier, and perhaps by item: how much less a unit from it is worth"
    )
    min_suppliers: Annotated[int, Field(strict=True, ge=1, le=MAX_SUPPLIERS)] = 1
    timeout_seconds: Annotated[Positive, Field(le=3600)] = Field(10, description="For each call")
    retries: Annotated[int, Field(strict=True, ge=0, le=20)] = 5
    paper: PaperSettings = PaperSettings()
    currency: Currency = "USD"
    currency_decimals: Annotated[int, Field(strict=True, ge=0, le=12)] = 2
    delivery_tolerance: Annotated[float, Field(strict=True, ge=0, lt=1)] = Field(
        0.001, description="A supplier may fall short of its award by this share and still be paid"
    )
    shortfall: Literal["forfeit", "damages"] = Field(
        "forfeit",
        description="A short delivery loses the whole payment, or the revenue that it costs",
    )
    join_seconds: Annotated[NonNegative, Field(le=_WEEK)] = Field(
        0, description="Wait up to this long for every supplier, before the first question"
    )
    fees: dict[Name, NonNegative] = Field(
        default_factory=dict, description="Paid to these suppliers whatever the award"
    )
    title: Name | None = None
    unit: Label | None = Field(None, examples=["t"])
    good: Name | None = Field(None, description="A standing offer counts only if it names the same")
    closes_at: AwareDatetime | None = Field(
        None, description="Makes it a tender, which takes sealed bids until then"
    )
    description: Description | None = Field(None, description="For the suppliers")

    @property
    def total_cap(self) -> float | None:
        return min(filter(None, [self.buy, self.max_total]), default=None)

    def highest_price(self, supplier: str) -> float:
        """Return the most that this supplier is paid for a unit, which may be infinite."""
        prices = self.max_price
        price = prices.get(supplier) if isinstance(prices, dict) else prices
        return math.inf if price is None else price

    @property
    def has_price_cap(self) -> bool:
        """Whether `max_price` stands beside a revenue, and is not what a unit is worth."""
        return self.max_price is not None and not self.buy

    @property
    def worth_of_items(self) -> float:
        """All that is wanted of the items, at their highest prices."""
        return sum((item.buy or 0) * (item.max_price or 0) for item in self.items or ())

    def handicap(self, supplier: str, item: str = "") -> float:
        own = self.handicaps.get(supplier, 0.0)
        return own.get(item, 0.0) if isinstance(own, dict) else own

    def most_from(self, capacity: float, min_quantity: float) -> float:
        """What a supplier with these may be asked for."""
        most = min(capacity, self.max_each or capacity)
        if self.max_share and self.buy:
            most = min(most, self.max_share * self.buy * (1 + _ROUNDING))
        return most if min_quantity <= most else 0.0

    def shown(self, amount: float | str) -> str:
        """Rounded to the currency, and with it."""
        return money.shown(amount, self.currency, self.currency_decimals)


class Purchase(Settings):
    """Settings with a revenue, which `buy` and `max_price` may stand for."""

    revenue: Revenue

    _valuation_as_revenue = field_validator("revenue", mode="before")(as_revenue)

    @model_validator(mode="before")
    @classmethod
    def _revenue_of_buy(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        if data.get("items") is not None:
            return _with_revenue_of_items(data)
        buy, price = data.get("buy"), data.get("max_price")
        if buy is None and (price is None or data.get("revenue") is not None):
            return data
        if isinstance(price, dict) and buy is not None:
            raise ValueError("with buy, max_price is one number: what a unit is worth to you")
        if buy is None or price is None:
            raise ValueError(
                "buy and max_price go together; "
                "give the most that you want, and the most that a unit is worth to you"
            )
        if data.get("revenue") is not None:
            return data
        try:
            figures = parse(Settings, {key: data[key] for key in ("buy", "max_price")})
        except InputError as error:
            raise ValueError(str(error)) from None
        table = {"quantities": [figures.buy], "marginal_values": [figures.max_price]}
        return data | {"revenue": {"kind": "table", "noise": 0.0, **table}}

    @model_validator(mode="after")
    def _one_revenue(self) -> Self:
        table = self.revenue if isinstance(self.revenue, TableRevenue) else None
        figures = table and (table.quantities, table.marginal_values)
        if self.buy and figures != ([self.buy], [self.max_price]):
            raise ValueError("give either revenue, or buy and max_price")
        if self.items and figures != ([self.worth_of_items], [1]):
            raise ValueError("give either revenue or items")
        return self

    @property
    def names(self) -> list[str]:
        """The suppliers, in the order that they were given."""
        raise NotImplementedError

    @property
    def revenue_is_known(self) -> bool:
        return isinstance(self.revenue, Stated)

    @property
    def largest_scale(self) -> float:
        """The most by which consumers' types can multiply the revenue."""
        return 1

    def check_against(self, names: list[str]) -> None:
        """Raises ValueError unless the revenue, the fees and the limits suit these suppliers."""
        _check_distinct(names)
        prices = self.max_price if isinstance(self.max_price, dict) else {}
        for key, named in (
            ("fees", self.fees),
            ("max_price", prices),
            ("handicaps", self.handicaps),
        ):
            for name in sorted(named.keys() - set(names)):
                hint = suggestion(name, names)
                raise ValueError(f"{key}: {name!r} is not one of the suppliers{hint}")
        self._check_rules(names)
        self._check_owned(names)
        self._check_budget(names)
        self._check_price_cap(names)
        self._check_cap(names)

    def _check_rules(self, names: list[str]) -> None:
        rules = [rule for rule in ("max_winners", "max_share", "handicaps") if getattr(self, rule)]
        if rules and not (self.buy or self.items):
            raise ValueError(f"{rules[0]} needs items, or buy and max_price, and not a revenue")
        items = [item.name for item in self.items or ()]
        for name, own in self.handicaps.items():
            for item in sorted(own.keys() - set(items)) if isinstance(own, dict) else ():
                hint = suggestion(item, items)
                raise ValueError(f"handicaps.{name}: {item!r} is not one of the items{hint}")
        if self.items and len(names) > MOST_BIDDERS:
            raise ValueError(f"an auction of several items allows {MOST_BIDDERS} suppliers")
        if (self.max_winners or self.handicaps) and len(names) > MOST_SUPPLIERS:
            raise ValueError(f"max_winners and handicaps allow {MOST_SUPPLIERS:,} suppliers")

    def _check_owned(self, names: list[str]) -> None:
        """Units may be owned of a supplier that takes no part now, if the revenue knows it."""
        revenue, others = self.revenue, sorted(self.owned.keys() - set(names))
        if isinstance(revenue, Stated):
            revenue.check_names(names + others)
        for name in others:
            if not (self.revenue_is_known and isinstance(revenue, Stated) and revenue.knows(name)):
                raise ValueError(
                    f"owned: {name!r} is not one of the suppliers, and the revenue does not say "
                    f"what its units are worth{suggestion(name, names)}"
                )

    def _check_budget(self, names: list[str]) -> None:
        if self.budget is None:
            return
        unpriced = [name for name in names if math.isinf(self.highest_price(name))]
        if unpriced and not self.items:
            raise ValueError(
                f"budget needs a max_price for every supplier, and there is none for "
                f"{listed(unpriced)}. A limit on the payments alone would make lying pay"
            )
        if sum(self.fees.values()) >= self.budget:
            raise ValueError("the fees leave nothing of the budget; raise it, or lower them")

    def _check_price_cap(self, names: list[str]) -> None:
        if not self.has_price_cap:
            return
        if len(names) > MOST_SUPPLIERS:
            raise ValueError(f"max_price beside a revenue allows {MOST_SUPPLIERS:,} suppliers")
        prices = np.array([self.highest_price(name) for name in names])
        is_limited = self.total_cap or self.max_each or (self.budget and prices.all())
        if is_limited or not isinstance(self.revenue, Formula):
            return
        last_values = sum(w * d.marginal(w * NO_LIMIT) for d, w in self.revenue.over(names).ridges)
        if (last_values * self.largest_scale > prices).any():
            raise ValueError(
                "every further unit is worth more than max_price, so the purchase has no end; "
                "set max_total, max_each or a budget"
            )

    def _check_cap(self, names: list[str]) -> None:
        """With unequal weights, a cap on the total is cleared as one more part of a sum."""
        if self.total_cap is None or len(names) <= MAX_SUMMED_SUPPLIERS:
            return
        known = self.revenue.over(names) if isinstance(self.revenue, Formula) else None
        if not (known and known.is_single and not np.ptp(known.weights) and known.weights.any()):
            raise ValueError(f"max_total with weights allows {MAX_SUMMED_SUPPLIERS:,} suppliers")


class Terms(Purchase):
    suppliers: list[Name] = Field(min_length=1, max_length=MAX_SUPPLIERS)
    consumers: Consumers | None = None

    @property
    def names(self) -> list[str]:
        return self.suppliers

    @property
    def revenue_is_known(self) -> bool:
        exact = isinstance(self.revenue, Stated) and not self.revenue.noise
        return exact and self.method == "adaptive"

    @property
    def largest_scale(self) -> float:
        return self.consumers.largest_sum if self.consumers else 1

    def as_tried(self, points: list[list[float]]) -> NDArray[Any]:
        """Trials in whole steps get integers, which they can count and slice by."""
        is_whole = self.quantity_step is not None and float(self.quantity_step).is_integer()
        if is_whole and self.revenue.observes != "gradients" and np.max(points) <= _LARGEST_COUNT:
            return np.rint(points).astype(int)
        return np.array(points)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check_against(self.suppliers)
        if self.items and (self.method == "paper" or self.consumers):
            raise ValueError("an auction of several items takes neither method paper nor consumers")
        if isinstance(self.revenue, ValuationRevenue) and self.method == "paper":
            raise ValueError("method paper does not work with a valuation; use adaptive")
        if self.total_cap and self.method == "paper":
            raise ValueError("method paper does not work with max_total or buy; use adaptive")
        if self.has_price_cap and self.method == "paper":
            raise ValueError("method paper does not work with max_price; use adaptive")
        if self.min_suppliers > len(self.suppliers):
            raise ValueError(
                "min_suppliers is more than the number of suppliers; "
                "lower it, or list more suppliers"
            )
        queries = 0 if self.revenue_is_known else self.max_revenue_queries
        if len(self.suppliers) * max(self.max_reports, queries) > MAX_ANSWERS:
            raise ValueError(
                f"suppliers times max_reports or max_revenue_queries is over {MAX_ANSWERS:,}"
            )
        if not self.revenue_is_known:
            self._check_oracle()
        return self

    def _check_oracle(self) -> None:
        least, count = MIN_BUDGET, len(self.suppliers)
        if self.revenue.observes != "gradients":
            if self.method == "paper":
                raise ValueError("method: paper needs a revenue that observes gradients")
            if count > MAX_MEASURED_SUPPLIERS or self.max_revenue_queries > MAX_EVALUATIONS:
                raise ValueError(
                    f"a revenue that observes {self.revenue.observes} allows "
                    f"{MAX_MEASURED_SUPPLIERS} suppliers and {MAX_EVALUATIONS:,} "
                    "max_revenue_queries at most"
                )
            least = count * (2 if self.revenue.observes == "values" else 1) + 10
        if self.method == "paper":
            least = 2 * len(self.paper.quantiles)
            if self.max_reports < least:
                raise ValueError(f"max_reports must be at least {least} for these quantiles")
        if self.max_revenue_queries < least:
            raise ValueError(f"max_revenue_queries must be at least {least} for this revenue")


class AuctionRequest(Terms):
    """Terms that may come over the network: they name no file and no code."""

    revenue: RemoteRevenue

    # A request with buy and max_price needs no revenue.
    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE], "required": ["suppliers"]})


def _with_revenue_of_items(data: dict[str, Any]) -> dict[str, Any]:
    """The items' revenue counts money: all that is wanted, at the highest prices."""
    for key in ("buy", "max_price", "owned"):
        if data.get(key) not in (None, {}):
            raise ValueError(f"give either items or {key}; each item has its own buy and max_price")
    try:
        listing = parse(Settings, {"items": data["items"]})
    except InputError as error:
        raise ValueError(str(error)) from None
    _check_distinct([item.name for item in listing.items or ()], "items")
    for item in listing.items or ():
        if item.buy is None or item.max_price is None:
            raise ValueError(f"items[{item.name!r}]: buy and max_price are both required")
    table = {"quantities": [listing.worth_of_items], "marginal_values": [1.0]}
    return data | {"revenue": data.get("revenue") or {"kind": "table", "noise": 0.0, **table}}


def _check_distinct(names: list[str], key: str = "suppliers") -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise ValueError(f"{key}: duplicate name {name!r}")
        seen.add(name)
