"""Reading the ledger, and the record of who did what."""

import csv
import io
from collections.abc import Sequence
from typing import Literal

from pydantic import BaseModel, Field

from pvcg.service.parties import Moment
from pvcg.service.resources import Resources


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


class Event(BaseModel, from_attributes=True):
    id: int
    at: Moment
    actor: str
    action: str
    auction_id: str | None
    details: str


def read_ledger(resources: Resources, auction_id: str | None = None) -> list[Entry]:
    if auction_id:
        resources.auctions.get(auction_id)
    return [Entry.model_validate(row) for row in resources.awards.ledger(auction_id)]


def as_text(cell: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the cell as a formula."""
    return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@", "'")) else cell


def ledger_csv(entries: Sequence[Entry]) -> str:
    """With a byte-order mark, without which Excel garbles names."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(Entry.model_fields), quoting=csv.QUOTE_ALL)
    writer.writeheader()
    for entry in entries:
        typed = {"party": as_text(entry.party), "reason": as_text(entry.reason or "")}
        writer.writerow(entry.model_dump(mode="json") | typed)
    return "\ufeff" + text.getvalue()
