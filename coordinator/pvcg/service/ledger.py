"""Reading the ledger, and writing it as CSV."""

import csv
import io
from collections.abc import Sequence

from pydantic import BaseModel

from pvcg.service.replies import Entry
from pvcg.service.resources import Resources

_TYPED = {"party", "reason"}  # the columns that hold what users wrote


def read_ledger(
    resources: Resources, auction_id: str | None = None, limit: int | None = None, offset: int = 0
) -> tuple[list[Entry], int]:
    """Give those entries, oldest first, and how many there are in all."""
    if auction_id:
        resources.auctions.get(auction_id)
        rows = resources.awards.ledger(auction_id)
        rows, total = rows[offset:][:limit], len(rows)
    else:
        rows, total = resources.awards.ledger_part(limit, offset), resources.accounts.entry_count()
    return [Entry.model_validate(row) for row in rows], total


def as_text(cell: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the cell as a formula."""
    return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@", "'")) else cell


def as_csv(kind: type[BaseModel], rows: Sequence[BaseModel]) -> str:
    """With a byte-order mark, without which Excel garbles names."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(kind.model_fields), quoting=csv.QUOTE_ALL)
    writer.writeheader()
    for row in rows:
        cells = row.model_dump(mode="json")
        writer.writerow(cells | {key: as_text(cells[key] or "") for key in _TYPED & cells.keys()})
    return "\ufeff" + text.getvalue()
