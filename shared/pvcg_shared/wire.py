"""The messages that a coordinator exchanges with suppliers and revenue oracles."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StrictBool,
    StrictFloat,
    ValidationError,
    WrapValidator,
)

from pvcg_shared.schema import Label, NonNegative, Number, Token

CAPACITY, MARGINAL_COSTS, AWARDS = "/v1/capacity", "/v1/marginal-costs", "/v1/awards"
KEYS_PATH = "/.well-known/jwks.json"
MAX_REPORTS = 10_000
MAX_PARTS = 1_000  # a score for each of ImageNet's classes

# What one trial measured: a value, or parts that add up to it. None if it failed.
Trial = float | list[float] | None

AuctionId = Annotated[str, Field(min_length=1, max_length=128, examples=["7f3a9c1e5b2d4086"])]
Signed = Annotated[str, Field(max_length=8192, pattern=r"^[\w.-]+$", description="A compact JWS")]
Epoch = Annotated[int, Field(strict=True, ge=0, le=1_000_000, examples=[1])]


def _or_none(entry: object, validate: Callable[[object], object]) -> object:
    try:
        return validate(entry)
    except ValidationError:
        return None


# An agent may have had a field of its own by such a name. It then just counts as not signing.
_OR_NONE = WrapValidator(_or_none)


class Message(BaseModel):
    """Unknown fields are ignored, so that either side can be newer."""

    model_config = ConfigDict(frozen=True, hide_input_in_errors=True)


class Capacity(Message):
    capacity: NonNegative = Field(examples=[4.0])
    fixed_cost: NonNegative = Field(default=0, description="Borne if it sells anything")
    min_quantity: NonNegative = Field(default=0, description="It sells nothing, or this at least")
    public_key: Annotated[str | None, Field(pattern="^[A-Za-z0-9_-]{43}$"), _OR_NONE] = Field(
        default=None, description="The x of the Ed25519 key that signs its reports"
    )
    unit: Annotated[Label | None, _OR_NONE] = Field(default=None, description="Of its quantities")
    currency: Annotated[Label | None, _OR_NONE] = Field(default=None, description="Of its costs")


class CostQuestion(Message):
    auction_id: AuctionId
    epoch: Epoch
    quantities: list[NonNegative] = Field(max_length=MAX_REPORTS, examples=[[0.25, 0.5]])
    commitment: Signed | None = None
    title: str | None = None
    unit: str | None = None
    currency: str | None = None


class CostReports(Message):
    marginal_costs: list[Number] = Field(examples=[[2.1, 3.9]])
    signature: Annotated[Signed | None, _OR_NONE] = None
    declined: Annotated[StrictBool | None, _OR_NONE] = Field(
        default=None, description="With no marginal costs: it takes no part in this auction"
    )


class Award(Message):
    auction_id: AuctionId
    quantity: NonNegative = Field(examples=[1.0])
    payment: Number = Field(examples=[46.35])
    fee: NonNegative | None = Field(default=None, description="Owed too, whatever is delivered")
    receipt: Signed | None = None
    settlement: Signed | None = Field(default=None, description="In a repeat, once it is settled")


class InboxCall(Message):
    id: str
    route: str = Field(examples=[MARGINAL_COSTS])
    body: Any = Field(description="That route's request, or null")


class Inbox(Message):
    calls: list[InboxCall]


class Joining(Message):
    credential: Annotated[Token, Field(min_length=32)] | None = Field(
        default=None, description="A random one of the supplier's own, so that a repeat is harmless"
    )


class Joined(Message):
    name: str
    credential: str


class KeySet(Message):
    """A JWK set, newest first."""

    keys: list[dict[str, str | list[str]]]


class HeldReceipt(Message):
    auction_id: str
    commitment: str | None
    receipt: str | None
    signed_epochs: list[int]


class HeldReceipts(Message):
    """What a supplier hands to an auditor. It holds no costs."""

    public_key: str | None
    auctions: list[HeldReceipt]


class HeldBid(Message):
    """The reply to a bid, as its supplier kept it for an auditor. Only the receipt is needed."""

    receipt: Signed
    bid_list: str | None = Field(default=None, description="As the supplier got it at the close")


Count = Annotated[int, Field(strict=True, ge=0, le=2**53)]


class RevenueQuestion(Message):
    auction_id: AuctionId
    epoch: Epoch
    index: Epoch = Field(0, description="The place of the first point within its epoch")
    suppliers: list[str] = Field(examples=[["s1", "s2"]])
    points: list[list[Count | NonNegative]] = Field(
        examples=[[[0.5, 1.0]]], description="Integers, for trials in whole steps"
    )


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
