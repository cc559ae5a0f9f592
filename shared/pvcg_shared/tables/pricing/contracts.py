"""One winner supplies everything: only whole bids count, and their totals must add up."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from functools import reduce
from operator import or_

from pvcg_shared.errors import InputError
from pvcg_shared.tables.cells.sheets import Sheet
from pvcg_shared.tables.phrases import quoted
from pvcg_shared.tables.pricing.tiers import Bid, Meaning
from pvcg_shared.tables.remedies import (
    give,
    leave_out,
    refusal,
    spelled,
)
from pvcg_shared.tables.rows.entries import Entry
from pvcg_shared.tables.rows.splits import is_goods
from pvcg_shared.tables.tabulations.across import Turned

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
    lines = {each.name: Counter((items[b.row], b.amount) for b in each.blocks) for each in entries}
    counts = {each.name: Counter(items[block.row] for block in each.blocks) for each in entries}
    job, most = reduce(or_, lines.values()), reduce(or_, counts.values())
    for item, count in most.items():  # a job may list an item twice, but then for every bidder
        if len({own[item] for own in counts.values()} - {0}) > 1:
            bidder = next(bidder for bidder, own in counts.items() if own[item] == count)
            raise _not_one_job(name, f"{bidder!r} prices an item twice, or more often than others")
    if job.total() > most.total():
        raise _not_one_job(name, "they price an item for different quantities")
    lacking = [bidder for bidder, own in lines.items() if own != job]
    if len(lacking) == len(lines):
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
        f"included in the other prices, {give(keep=[*bidders])}"
    )


def lump_sum(total: float) -> Bid:
    """Return the bid of one who gives only a total for the whole job."""
    return Bid([1.0], [total], Meaning("contract", is_total=True), {"min_quantity": 1.0})


def check_totals(table: Turned, entries: Sequence[Entry], bids: Sequence[Bid]) -> list[str]:
    """Refuses if a bidder's items come to none of its totals. Cautions if only to a subtotal."""
    cautions = []
    for entry, bid in zip(entries, bids, strict=True):
        stated, [total] = table.totals[entry.name], bid.marginals
        sums = total, total + bid.stated.get("fixed_cost", 0)
        tolerance = _CENT * len(entry.blocks)
        fits = [any(math.isclose(own, each, abs_tol=tolerance) for own in sums) for each in stated]
        if not stated or fits[0] or fits[-1]:
            continue
        problem = (
            f"{table.sheet.file.name}: the items of {entry.name!r} come to {total:,.10g}, but its "
            f"total is given as {stated[0]:,.10g}"
        )
        if any(fits):
            cautions.append(f"{problem}. What is added after the items was left out")
        elif heading := table.totals_heading:
            overrule = give(ignore=[heading]).when("To go by the unit prices instead")
            raise refusal(f"{problem}. Correct the table", overrule)
        else:
            raise InputError(f"{problem}. Correct the table")
    return cautions[:1] * (not table.has_additions)
