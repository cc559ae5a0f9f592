"""Reads a supplier's bid from its table."""

from typing import Any

from pvcg.auction.offers import Bid
from pvcg_shared.costs import Offer, PiecewiseLinearCost, TableCost
from pvcg_shared.schema import parse
from pvcg_shared.tables.bids import open_head
from pvcg_shared.tables.cells.files import TableFile
from pvcg_shared.tables.columns.headings import named
from pvcg_shared.tables.columns.layout import COSTS
from pvcg_shared.tables.offers import LOT, with_stated
from pvcg_shared.tables.options import FileOptions
from pvcg_shared.tables.reader import Reader
from pvcg_shared.tables.remarks import withheld_remarks

# The headings of the sheet that a supplier can download, and fill in.
_OWN_SHEET = {"from": "From quantity", "capacity": "Maximum quantity"}


def as_own_sheet(file: TableFile, options: FileOptions) -> FileOptions:
    """Return the options, with the roles of the columns if the table is our own sheet."""
    with withheld_remarks():
        headings = open_head(file, COSTS, options).top.headings
    if options.column or not all(named(headings, heading) for heading in _OWN_SHEET.values()):
        return options
    return options.model_copy(update={"column": _OWN_SHEET})


def read_bid(file: TableFile, options: FileOptions, stated: dict[str, Any], source: str) -> Bid:
    """`stated` has any capacity, fixed cost, minimum, unit and currency, as `source` gives them."""
    reader = Reader(as_own_sheet(file, options), lambda _: file)
    lot: dict[str, float] = {key: stated[key] for key in LOT if key in stated}
    keys = with_stated(reader.costs(file.name), lot, file.name)
    if "capacity" in stated:
        keys["capacity"] = min(
            stated["capacity"], keys.get("capacity", keys["cost"]["quantities"][-1])
        )
    reader.remark_on_warnings()
    offer = parse(Offer, keys, file.name)
    if options.all_or_nothing:
        keys["min_quantity"] = offer.indivisible().min_quantity
    if keys.pop("capacity", None) is not None:
        assert isinstance(offer.cost, TableCost | PiecewiseLinearCost)
        keys["cost"] |= offer.cost.up_to(offer.limit)
    return parse(
        Bid, keys | reader.own_units(stated.get("currency"), stated.get("unit"), source), file.name
    )
