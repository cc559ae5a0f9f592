"""The messages that a coordinator exchanges with suppliers and revenue oracles."""

from collections.abc import Callable, Sequence
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, StrictFloat, ValidationError, WrapValidator

from pvcg_shared.schema import NonNegative, Number

MAX_REPORTS = 10_000
MAX_PARTS = 1_000  # a score for each of ImageNet's classes

# What one trial measured: a value, or parts that add up to it. None if it failed.
Trial = float | list[float] | None

AuctionId = Annotated[str, Field(min_length=1, max_length=128, examples=["7f3a9c1e5b2d4086"])]
Epoch = Annotated[int, Field(strict=True, ge=0, le=1_000_000, examples=[1])]


class Message(BaseModel):
    """Unknown fields are ignored, so that either side can be newer."""

    model_config = ConfigDict(frozen=True, hide_input_in_errors=True)


class Capacity(Message):
    capacity: NonNegative = Field(examples=[4.0])


class CostQuestion(Message):
    auction_id: AuctionId
    epoch: Epoch
    quantities: list[NonNegative] = Field(max_length=MAX_REPORTS, examples=[[0.25, 0.5]])


class CostReports(Message):
    marginal_costs: list[Number] = Field(examples=[[2.1, 3.9]])


class Award(Message):
    auction_id: AuctionId
    quantity: NonNegative = Field(examples=[1.0])
    payment: Number = Field(examples=[46.35])


class RevenueQuestion(Message):
    auction_id: AuctionId
    epoch: Epoch
    index: Epoch = Field(0, description="The place of the first point within its epoch")
    suppliers: list[str] = Field(examples=[["s1", "s2"]])
    points: list[list[NonNegative]] = Field(examples=[[[0.5, 1.0]]])


class Gradients(Message):
    gradients: list[list[Number]]


def _one_complaint(entry: object, validate: Callable[[object], object]) -> object:
    """In place of pydantic's complaint for each member of a union."""
    try:
        return validate(entry)
    except ValidationError:
        raise ValueError("must be a number, a list of numbers, or null") from None


# NaN and infinities pass here, since they mark a failed trial and not a faulty reply.
_Measured = Annotated[StrictFloat | list[StrictFloat | None] | None, WrapValidator(_one_complaint)]


class Values(Message):
    values: Sequence[_Measured] = Field(
        description="For each point a value or a list of parts; null if its trial failed"
    )


class Health(Message):
    status: str = "ok"


class Problem(Message):
    detail: str = Field(examples=["suppliers[0]: is required"])
