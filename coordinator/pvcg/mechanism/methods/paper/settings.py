"""The paper's parameters. The first seven defaults are those of its table."""

from typing import Annotated, Literal

from pydantic import Field

from pvcg_shared.schema import Positive, Spec

Share = Annotated[float, Field(strict=True, ge=0, le=1)]


class PaperSettings(Spec):
    learning_rate: Positive = 0.1
    max_epochs: Annotated[int, Field(strict=True, ge=1, le=2500)] = 50
    local_learning_rate: Positive = 0.001
    max_local_epochs: Annotated[int, Field(strict=True, ge=1, le=100_000)] = 10_000
    momentum: Annotated[float, Field(strict=True, ge=0, lt=1)] = 0.9
    rapid_adjustment: Share = 0.1
    spline_df: Annotated[int, Field(strict=True, ge=4, le=30)] = 6
    quantiles: list[Annotated[Share, Field(gt=0)]] = Field(
        default=[0.25, 0.5, 0.75, 1.0], min_length=1, max_length=100
    )
    outlier_threshold: Positive = 3.0
    convergence_tolerance: Positive = 0.05
    optimizer: Literal["exact", "gradient"] = "exact"
