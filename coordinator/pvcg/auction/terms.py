"""How an auction is to be run."""

from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, StringConstraints, model_validator

from pvcg.auction.prior import Consumers
from pvcg.mechanism.paper.settings import PaperSettings
from pvcg.revenue.specs import Formula, RemoteRevenue, Revenue
from pvcg_shared import money
from pvcg_shared.schema import Name, NonNegative, Positive, Spec
from pvcg_shared.wire import MAX_REPORTS

MAX_SUPPLIERS = 10_000
MAX_ANSWERS = 5_000_000  # suppliers × reports, and suppliers × revenue queries
MAX_EVALUATIONS = 2_000
MAX_MEASURED_SUPPLIERS = 200
MIN_BUDGET = 8
_WEEK = 7 * 24 * 3600
_EXAMPLE: Any = {
    "suppliers": ["s1", "s2"],
    "revenue": {"kind": "power", "scale": 500, "exponent": 0.5},
}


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
    min_suppliers: Annotated[int, Field(strict=True, ge=1, le=MAX_SUPPLIERS)] = 1
    timeout_seconds: Annotated[Positive, Field(le=3600)] = Field(10, description="For each call")
    retries: Annotated[int, Field(strict=True, ge=0, le=20)] = 5
    paper: PaperSettings = PaperSettings()
    currency: Annotated[str, StringConstraints(pattern="^[A-Za-z]{3,8}$", to_upper=True)] = "USD"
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
    title: Name | None = None
    unit: Annotated[Name, Field(max_length=32)] | None = Field(None, examples=["t"])

    def shown(self, amount: float | str) -> str:
        """Rounded to the currency, and with it."""
        return money.shown(amount, self.currency, self.currency_decimals)


class Terms(Settings):
    suppliers: list[Name] = Field(min_length=1, max_length=MAX_SUPPLIERS)
    revenue: Revenue
    consumers: Consumers | None = None

    @property
    def revenue_is_known(self) -> bool:
        exact = isinstance(self.revenue, Formula) and not self.revenue.noise
        return exact and self.method == "adaptive"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_distinct(self.suppliers)
        if isinstance(self.revenue, Formula):
            self.revenue.check_names(self.suppliers)
        if self.min_suppliers > len(self.suppliers):
            raise ValueError("min_suppliers is more than the number of suppliers")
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

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})


def check_distinct(names: list[str]) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise ValueError(f"suppliers: duplicate name {name!r}")
        seen.add(name)
