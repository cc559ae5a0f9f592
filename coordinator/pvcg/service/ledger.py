"""Reading the ledger, and writing it as CSV."""

import csv
import io
from collections.abc import Sequence

from pvcg.service.replies import Entry
from pvcg.service.resources import Resources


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
