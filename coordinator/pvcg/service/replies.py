"""What an operator is answered. `pvcg.Client` reads the same types, so this must load quickly."""

from datetime import UTC, datetime
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, Field

from pvcg.storage.statuses import Status
from pvcg_shared.schema import later

Moment = Annotated[
    datetime, BeforeValidator(lambda t: datetime.fromtimestamp(t, UTC) if type(t) is float else t)
]


UserRole = Literal["auditor", "buyer", "admin"]


class User(BaseModel, from_attributes=True):
    name: str
    role: UserRole
    created_at: Moment


class UserCredential(User):
    credential: str = Field(
        description="Its token for the API and the dashboard. Shown once", repr=False
    )


class Party(BaseModel):
    name: str
    created_at: Moment
    url: str | None = Field(None, description="Null for a supplier that dials out")
    checked_at: Moment | None = Field(None, description="When a supplier was last called")
    problem: str | None = Field(None, description="Why that call failed")
    heard_at: Moment | None = Field(None, description="When it last answered, or was dialling")
    email: str | None = Field(None, description="Where its notices are mailed")
    has_offer: bool = False
    offered_good: str | None = Field(None, description="The good that its standing offer names")
    unsettled_awards: int = 0
    remarks: list[str] = Field(default=[], description="From the check, on adding or changing it")


class Credential(Party):
    credential: str = Field(description="Opens its statements and inbox. Shown once", repr=False)


class Invited(BaseModel):
    name: str
    invitation: str = Field(
        description="Shown once. Whoever uses it first becomes this supplier", repr=False
    )
    link: str | None = Field(default=None, description="The same, for a browser", repr=False)
    url: str
    expires_at: Moment
    mailed_to: str | None = Field(default=None, description="If the link is being mailed too")
    remarks: list[str]

    def __str__(self) -> str:
        return self.invitation


class SupplierCheck(BaseModel):
    name: str
    capacity: float | None = None
    fixed_cost: float = 0
    min_quantity: float = 0
    unit: str | None = None
    currency: str | None = None
    problem: str | None = None


class AuctionCheck(BaseModel):
    ready: bool = Field(description="Every supplier answered, and no two are one agent")
    suppliers: list[SupplierCheck]
    twins: list[str] = Field(description="Suppliers that seem to be one agent")
    problems: list[str] = Field(description="All of the above, in words")
    max_payment: float | None = Field(
        default=None,
        description="The most that these terms can cost, with fees; null if that cannot be known",
    )
    irreplaceable: list[str] = Field(
        default=[], description="Without one of these, the others cannot supply what is wanted"
    )
    remarks: list[str] = Field(default=[], description="What else to know before starting")
    bought_before: dict[str, float] = Field(
        default={}, description="On this valuation, if the terms have no `owned`. Give it as that"
    )


EFFORT_GROWTH = 4  # each time that a paused auction is continued, unless another effort is given
MOST_EFFORT = 1_000_000


class AuctionSummary(BaseModel, from_attributes=True):
    id: str
    title: str | None
    status: Status
    epoch: int = Field(description="Epochs of reports so far")
    planned_epochs: int | None
    method: str
    supplier_count: int
    currency: str
    currency_decimals: int
    total_payment: float | None = Field(description="As awarded")
    total_owed: str | None = Field(description="Once it is settled, corrections included")
    error: str | None
    created_at: Moment
    finished_at: Moment | None
    settled_at: Moment | None
    closes_at: Moment | None = Field(default=None, description="Of a tender, as it stands now")
    waiting_for: str | None = Field(default=None, description="What holds it up, in words")
    paused: str | None = Field(
        default=None, description="Why it is running without a result, and waits to be continued"
    )
    effort: int = Field(default=1, description="Multiplies the work that its search may do")

    @property
    def next_effort(self) -> int:
        """The effort with which it is continued by default."""
        return min(EFFORT_GROWTH * self.effort, MOST_EFFORT)


class AuctionProgress(AuctionSummary):
    bidders: list[str] = Field(default=[], description="Those that have bid in a tender")
    open_questions: int = Field(default=0, description="From suppliers, while a tender is open")
    remarks: list[str] = Field(default=[], description="On terms that may be a mistake")
    awaiting_types: list[str] = Field(description="Consumers that have yet to submit a type")
    present_suppliers: list[str] = Field(
        description="Until the first question: those that answered"
    )
    awaiting_suppliers: list[str] = Field(description="Until the first question: the others")


class Allocation(BaseModel):
    quantities: dict[str, float]
    items: dict[str, dict[str, float]] | None = later(None, "With several: by supplier and item")


class AwardState(BaseModel, from_attributes=True):
    name: str
    quantity: float
    payment: float
    fee: float = Field(default=0, description="Owed beside the payment, whatever is delivered")
    state: Literal["pending", "acknowledged", "abandoned"]
    attempts: int
    problem: str | None = Field(description="Why the last attempt to send it failed")
    items: dict[str, float] | None = later(None, "With several items: what it sells of each")
    delivered_items: dict[str, float] | None = later(None, "Those that are recorded so far")
    delivered: float | None
    owed: str | None = Field(
        description="For that delivery, with the fee; in the ledger once settled"
    )
    remark: str | None = Field(default=None, description="On a delivery that is short or in excess")


class Entry(BaseModel, from_attributes=True):
    id: int
    auction_id: str
    party: str
    kind: Literal["payment", "forfeit", "fee", "correction", "charge"] = Field(
        description="A charge comes from a consumer. The rest add up to what a supplier is owed"
    )
    amount: str = Field(description="An exact decimal, which may be negative", examples=["46.35"])
    currency: str
    awarded: float | None
    delivered: float | None
    created_at: Moment
    reason: str | None = Field(description="Of a correction")


class Settlement(BaseModel):
    settled_at: Moment | None
    currency: str
    total_payments: str = Field(description="What the suppliers are owed, corrections included")
    total_fees: str = Field(default="0", description="The part of that which is fees")
    total_charges: str
    entries: list[Entry] = Field(description="In a preview, each id is 0")
    fingerprint: str = Field(description="Of the entries, to settle only what was previewed")


class Balance(BaseModel):
    party: str
    currency: str
    owed: str = Field(description="By the ledger. A consumer's charges count as negative")
    paid: str
    balance: str = Field(description="What is still to pay")

    def is_exceeded_by(self, payout: Decimal) -> bool:
        return payout > max(Decimal(self.balance), Decimal(0))


class Payout(BaseModel, from_attributes=True):
    id: int
    party: str
    currency: str
    amount: str
    reference: str
    created_at: Moment


class TenderEvent(BaseModel):
    """One entry of a tender's record, as the client reads it."""

    id: int
    at: Moment
    kind: str
    supplier: str | None
    text: str | None
    answers: int | None


class Event(BaseModel, from_attributes=True):
    id: int
    at: Moment
    actor: str
    action: str
    auction_id: str | None
    details: str
