"""How an auction is to be run."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    AwareDatetime,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from pvcg.auction.prior import Consumers
from pvcg.mechanism.clearing.solvers.caps import as_index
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
from pvcg_shared.schema import Currency, Label, Name, NonNegative, Positive, Spec, parse, suggestion
from pvcg_shared.wire import MAX_REPORTS

MAX_SUPPLIERS = 10_000
MAX_ANSWERS = 5_000_000  # suppliers × reports, and suppliers × revenue queries
MAX_EVALUATIONS = 2_000
MAX_MEASURED_SUPPLIERS = 200
MIN_BUDGET = 8
_LARGEST_COUNT = 2**53  # a larger integer would not survive JSON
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
    buy: Positive | None = Field(None, description="In place of a revenue: at most this quantity,")
    max_price: NonNegative | None = Field(None, description="worth this much for each unit")
    max_total: Positive | None = Field(None, description="Buy no more than this in all")
    max_each: Positive | None = Field(None, description="Buy no more than this from one supplier")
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

    def most_from(self, capacity: float, min_quantity: float) -> float:
        """What a supplier with these may be asked for."""
        most = min(capacity, self.max_each or capacity)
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
        if not isinstance(data, dict) or (data.get("buy"), data.get("max_price")) == (None, None):
            return data
        if None in (data.get("buy"), data.get("max_price")):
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
        return self

    def check_against(self, names: list[str]) -> None:
        """That the revenue, the fees and the cap suit these suppliers."""
        _check_distinct(names)
        if isinstance(self.revenue, Stated):
            self.revenue.check_names(names)
        for name in sorted(self.fees.keys() - set(names)):
            raise ValueError(f"fees: {name!r} is not one of the suppliers{suggestion(name, names)}")
        self._check_cap(names)

    def _check_cap(self, names: list[str]) -> None:
        """With unequal weights, a cap on the total is cleared as one more part of a sum."""
        if isinstance(self.revenue, ValuationRevenue):  # its search keeps any cap
            return
        known = self.revenue.over(names) if isinstance(self.revenue, Formula) else None
        if self.total_cap is None or (known and as_index(known, self.total_cap)):
            return
        if self.quantity_step:
            raise ValueError("max_total with quantity_step needs a known revenue of equal weights")
        if len(names) > MAX_SUMMED_SUPPLIERS:
            raise ValueError(f"max_total with weights allows {MAX_SUMMED_SUPPLIERS:,} suppliers")


class Terms(Purchase):
    suppliers: list[Name] = Field(min_length=1, max_length=MAX_SUPPLIERS)
    consumers: Consumers | None = None

    @property
    def revenue_is_known(self) -> bool:
        exact = isinstance(self.revenue, Stated) and not self.revenue.noise
        return exact and self.method == "adaptive"

    @property
    def largest_scale(self) -> float:
        """The most by which consumers' types can multiply the revenue."""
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
        if isinstance(self.revenue, ValuationRevenue) and self.method == "paper":
            raise ValueError("method paper does not work with a valuation; use adaptive")
        if self.total_cap and self.method == "paper":
            raise ValueError("method paper does not work with max_total or buy; use adaptive")
        if self.total_cap and self.quantity_step and not self.revenue_is_known:
            raise ValueError("max_total with quantity_step needs a revenue without noise")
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


def _check_distinct(names: list[str]) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise ValueError(f"suppliers: duplicate name {name!r}")
        seen.add(name)
