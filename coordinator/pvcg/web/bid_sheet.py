"""The sheet that a supplier downloads, fills in and uploads."""

import csv
import io

from starlette.datastructures import FormData

from pvcg.auction.items.bids import ItemsBid
from pvcg.auction.items.reading import read_items_bid
from pvcg.auction.offers import Bid
from pvcg.auction.reading import read_bid
from pvcg.service.ledger import as_text
from pvcg.service.tenders import Tender
from pvcg.web import bid_form, tables
from pvcg.web.session import Visit
from pvcg_shared.errors import InputError
from pvcg_shared.tables.cells.files import TableFile
from pvcg_shared.tables.options import FileOptions

_OF_A_LINE = ("From quantity", "Unit price", "Maximum quantity", "Minimum quantity", "Pack size")
_OF_THE_ORDER = ("order_", "discount_", "package")  # how those fields' names begin


def blank_sheet(tender: Tender) -> str:
    """Return it as CSV, with the byte-order mark without which Excel garbles names."""
    empty = ["0", *[""] * (len(_OF_A_LINE) - 1)]
    rows = [list(_OF_A_LINE), empty]
    if tender.items:
        rows = [["Item", "Unit", *_OF_A_LINE]]
        rows += [[as_text(item.name), as_text(item.unit or ""), *empty] for item in tender.items]
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return "\ufeff" + text.getvalue()


def with_sheet(visit: Visit, tender: Tender) -> FormData:
    """Return the form with the sheet's lines in it. Typed terms of the order stay as they are."""
    bid = _read(visit, tender)
    if not bid_form.fits_the_form(bid):
        raise InputError("The rows cannot hold all of this table. Use the sheet's own columns.")
    read = bid_form.filled_in(bid, bid_form.listed_items(tender))
    kept = [
        (field, text)
        for field, text in visit.form.multi_items()
        if field.startswith(_OF_THE_ORDER) and not read.get(field)
    ]
    return FormData([*read.multi_items(), *kept])


def _read(visit: Visit, tender: Tender) -> Bid | ItemsBid:
    file, pasted = tables.upload(visit, "sheet_file"), visit.text("sheet_text")
    if not (file or pasted):
        raise InputError("Choose your filled-in sheet first.")
    file = file or TableFile("the pasted rows", pasted.encode(), "utf-8")
    options = FileOptions(all_units=True)  # each row shows this choice, and it can be changed
    if tender.items:
        return read_items_bid(file, options, tender.items, tender.currency)
    named = {"unit": tender.unit, "currency": tender.currency}
    return read_bid(file, options, named, "the tender")
