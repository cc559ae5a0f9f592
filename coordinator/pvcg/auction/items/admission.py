"""Decides whether a bid for several items can be taken, by what a tender announces alone."""

from pvcg.auction import admission
from pvcg.auction.items.bids import ItemsBid, Package
from pvcg.auction.items.listing import MOST_LINES, Item
from pvcg.auction.terms import Settings
from pvcg.mechanism.clearing.solvers.searching import MOST_BREAKS
from pvcg_shared.errors import InputError
from pvcg_shared.schema import suggestion
from pvcg_shared.units import mismatch

_WHOLE = 1e-9  # of a step


def check_bid(terms: Settings, bid: ItemsBid, suppliers: int) -> None:
    """Refuses a bid that could not be cleared in a tender of so many suppliers, or has a part
    that could never win."""
    if bid.size > MOST_LINES // suppliers or bid.breaks > MOST_BREAKS // suppliers:
        raise InputError(
            f"in this tender, a bid may have {MOST_LINES // suppliers} lines and packages, and "
            f"{MOST_BREAKS // suppliers} price breaks, at most"
        )
    if problem := why_not_taken(terms, bid) or _why_part_never_wins(terms, bid):
        raise InputError(problem)


def why_not_taken(terms: Settings, bid: ItemsBid) -> str | None:
    """Say why this bid cannot be cleared, if so. A part that can never win does no harm."""
    listed = {item.name: item for item in terms.items or ()}
    for name in [*bid.items, *(name for package in bid.packages for name in package.items)]:
        if name not in listed:
            return f"{name!r} is not one of the items{suggestion(name, listed)}"
    for name, line in bid.items.items():
        problem = mismatch(line.unit, line.currency, listed[name].unit, terms.currency)
        if problem := problem or admission.why_out_of_range(line, listed[name].buy or line.limit):
            return f"item {name!r}: {problem}"
    if any(package.price < -admission.MOST_PAID_TO_SELL for package in bid.packages):
        return f"a package's price must be at least {-admission.MOST_PAID_TO_SELL:,.0f}"
    if 0 < (bid.capacity or 0) < admission.SMALLEST:
        return f"capacity must be 0, or at least {admission.SMALLEST:g}"
    return mismatch(None, bid.currency, None, terms.currency)


def step_of(terms: Settings, item: Item) -> float | None:
    return item.quantity_step or terms.quantity_step


def is_in_steps(terms: Settings, package: Package) -> bool:
    """Whether each quantity in this package is one that the terms can buy."""
    steps = {item.name: step_of(terms, item) for item in terms.items or ()}
    counts = [amount / step for name, amount in package.items.items() if (step := steps[name])]
    return all(abs(count - max(round(count), 1)) <= _WHOLE for count in counts)


def _why_part_never_wins(terms: Settings, bid: ItemsBid) -> str | None:
    capacity = float("inf") if bid.capacity is None else bid.capacity
    for item in terms.items or ():
        if line := bid.items.get(item.name):
            if problem := admission.why_never_wins(step_of(terms, item), line):
                return f"item {item.name!r}: {problem}"
            if line.min_quantity > capacity:
                return f"item {item.name!r} can never win: its minimum is over your capacity"
    for number, package in enumerate(bid.packages, 1):
        if not is_in_steps(terms, package):
            return f"package {number} can never win: it is not in the whole steps that are bought"
        if sum(package.items.values()) > capacity * (1 + _WHOLE):
            return f"package {number} can never win: it is larger than your capacity"
    return None
