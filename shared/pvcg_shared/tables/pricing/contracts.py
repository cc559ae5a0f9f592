"""One winner supplies everything: only whole bids count, and their totals must add up."""

import math
from collections.abc import Hashable, Mapping, Sequence

from pvcg_shared.errors import InputError
from pvcg_shared.tables.cells.sheets import Sheet
from pvcg_shared.tables.columns.across import Turned
from pvcg_shared.tables.phrases import quoted
from pvcg_shared.tables.pricing.tiers import Bid
from pvcg_shared.tables.remedies import (
    give,
    leave_out,
    refusal,
    spelled,
)
from pvcg_shared.tables.rows.entries import Entry
from pvcg_shared.tables.rows.splits import is_goods

_CENT = 0.01  # by which each line of a bid may be rounded


def items_by_row(sheet: Sheet, unused: Sequence[int], is_across: bool) -> Mapping[int, Hashable]:
    """What each row prices, as far as the table says."""
    if is_across:
        return {row: row for row in sheet.rows}
    goods = [sheet.unchecked_text(place) for place in unused if is_goods(sheet.headings[place])]
    return dict(zip(sheet.rows, goods[0], strict=True)) if goods else {}


def incomplete(name: str, entries: Sequence[Entry], items: Mapping[int, Hashable]) -> list[str]:
    """The bidders that give no price for an item that another does. `name` is the file's."""
    if not items:
        if len({tuple(sorted(block.amount for block in each.blocks)) for each in entries}) > 1:
            raise _not_one_job(name, "their rows are not for the same quantities")
        return []
    priced = {entry.name: [items[block.row] for block in entry.blocks] for entry in entries}
    amounts = {(items[block.row], block.amount) for entry in entries for block in entry.blocks}
    everything = {item for item, _ in amounts}
    if twice := [bidder for bidder, own in priced.items() if len(set(own)) < len(own)]:
        raise _not_one_job(name, f"{twice[0]!r} prices an item twice")
    if len(amounts) > len(everything):
        raise _not_one_job(name, "they price an item for different quantities")
    lacking = [bidder for bidder, own in priced.items() if len(own) < len(everything)]
    if len(lacking) == len(priced):
        problem = "no bidder prices every item, so none can have the contract"
        raise refusal(f"{name}: {problem}", give(each="HEADING").when("To clear the items apart"))
    return lacking


def _not_one_job(name: str, cause: str) -> InputError:
    return refusal(
        f"{name}: {spelled(one_contract=None)} compares bids for the same job, but {cause}. Give "
        "each bidder the same rows",
        leave_out("one_contract").when("If they are not for one job"),
    )


def left_out(name: str, bidders: Sequence[str]) -> str:
    return (
        f"{name}: {quoted(bidders)} gave no price for some item, and so took no part. If it is "
        "included in the other prices, enter 0 for it"
    )


def check_totals(table: Turned, entries: Sequence[Entry], bids: Sequence[Bid]) -> list[str]:
    """Refuses if a bidder's items come to none of its totals. Cautions if only to a subtotal."""
    cautions = []
    for entry, bid in zip(entries, bids, strict=True):
        stated, [total] = table.totals[entry.name], bid.marginals
        fits = [math.isclose(total, each, abs_tol=_CENT * len(entry.blocks)) for each in stated]
        if not stated or fits[0] or fits[-1]:
            continue
        problem = (
            f"{table.sheet.file.name}: the items of {entry.name!r} come to {total:,.10g}, but its "
            f"total is given as {stated[0]:,.10g}"
        )
        if any(fits):
            cautions.append(f"{problem}. What is added after the items, such as tax, was left out")
        elif heading := table.totals_heading:
            overrule = give(ignore=[heading]).when("To go by the unit prices instead")
            raise refusal(f"{problem}. Correct the table", overrule)
        else:
            raise InputError(f"{problem}. Correct the table")
    return cautions
