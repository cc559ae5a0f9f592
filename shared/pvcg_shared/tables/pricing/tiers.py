"""Turns a supplier's blocks into its cost, once it is settled what they mean."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from itertools import accumulate, pairwise
from typing import Literal, NamedTuple

import numpy as np

from pvcg_shared import blocks
from pvcg_shared.schema import NO_LIMIT
from pvcg_shared.tables.rows.entries import Block, Entry

Counting = Literal[
    "ends",  # an amount is where its block ends
    "sizes",  # it is its block's own size, and the blocks are in order
    "bids",  # it is its block's own size, and the blocks are to be sorted by price
    "starts",  # it is where its price starts to hold
    "points",  # it is a point of a sloped curve
    "contract",  # it is an item's quantity, and all the items are sold together
]
Tiers = Literal[
    "rising",  # a price holds for its own tier's units, and may not fall
    "further",  # the same, but it may fall
    "levelled",  # the same, but where it falls it is levelled
    "all",  # it holds for all the units bought
]
PRICE_FALLS = "the price falls here"
_IN_A_TABLE = {
    blocks.FALLS: PRICE_FALLS,
    blocks.RISES: "the value rises here, but no unit may be worth more than the one before",
}


class Meaning(NamedTuple):
    counting: Counting
    tiers: Tiers = "rising"
    is_total: bool = False  # a price is for its row's whole quantity
    is_demand: bool = False


class Bid(NamedTuple):
    """A cost or a demand, by its blocks' ends or by points. No price is levelled yet."""

    quantities: list[float]
    marginals: list[float]
    meaning: Meaning
    stated: dict[str, float]

    @property
    def capacity(self) -> float:
        return min(self.quantities[-1], self.stated.get("capacity", self.quantities[-1]))

    def cost(self, quantity: float) -> float | None:
        """None if so much cannot be had."""
        if not self.stated.get("min_quantity", 0) <= quantity <= self.capacity:
            return None
        fixed, ends = self.stated.get("fixed_cost", 0), np.array(self.quantities)
        if self.meaning.counting == "points":
            corners = np.minimum(ends, quantity)
            heights = np.where(
                ends > quantity, np.interp(quantity, ends, self.marginals), self.marginals
            )
            return fixed + float(np.trapezoid(heights, corners))
        if self.meaning.tiers == "all":
            within = (np.append(0, ends[:-1]) <= quantity) & (quantity <= ends)
            return fixed + quantity * float(np.array(self.marginals)[within].min())
        return fixed + float(np.diff(np.minimum(ends, quantity), prepend=0) @ self.marginals)


class MisfitError(Exception):
    """The figures cannot mean that."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def priced(entry: Entry, meaning: Meaning) -> Bid:
    bid = _divisible(entry, meaning)
    if not entry.is_indivisible:
        return bid
    if bid.capacity >= NO_LIMIT:
        raise MisfitError(entry.first_row, "an offer that cannot be split needs a last quantity")
    least = max(bid.capacity, bid.stated.get("min_quantity", 0))
    return bid._replace(stated=bid.stated | {"min_quantity": least})


def _divisible(entry: Entry, meaning: Meaning) -> Bid:
    listed = entry.blocks or [Block(0, 0, entry.first_row)]
    tiers = _TIERS[meaning.counting](listed, meaning)
    ends, prices = [tier.amount for tier in tiers], [tier.price for tier in tiers]
    stated = entry.stated
    if least := _least(listed, meaning):
        stated = stated | {"min_quantity": max(least, stated.get("min_quantity", 0))}
    if meaning.is_demand and min(prices) < 0:
        row = tiers[prices.index(min(prices))].row
        raise MisfitError(row, "marginal_value is negative; revenue must not fall")
    if len(tiers) == 1:
        return Bid(ends, prices, meaning, stated)

    def refuse(index: int, problem: str, advice: str) -> MisfitError:
        return MisfitError(tiers[index].row, _IN_A_TABLE.get(problem, problem))

    rising = not meaning.is_demand
    if meaning.counting == "points":
        blocks.check_turns(prices, rising, refuse)
        return Bid(ends, list(accumulate(prices, max if rising else min)), meaning, stated)
    blocks.check_ends(ends[: -1 if meaning.counting == "starts" else None], refuse)
    if meaning.tiers == "all":
        ends = _breaks(listed, ends, prices, meaning)
    elif meaning.tiers == "rising":
        prices = blocks.monotone(ends, prices, rising, envelope=False, refuse=refuse)
    return Bid(ends, prices, meaning, stated)


# Each of these gives tiers whose amount is where they end, and whose price is for one unit.


def _by_ends(listed: Sequence[Block], meaning: Meaning) -> list[Block]:
    tiers = sorted(listed, key=lambda block: block.amount)
    if meaning.is_total and meaning.tiers != "all":
        tiers = [tier for tier in tiers if tier.amount or tier.price] or tiers[:1]
        added = [
            b._replace(amount=b.amount - a.amount, price=b.price - a.price)
            for a, b in pairwise([Block(0, 0, 0), *tiers])
        ]
        prices = [_per_unit(block, meaning).price for block in added]
        return [tier._replace(price=price) for tier, price in zip(tiers, prices, strict=True)]
    return [_per_unit(tier, meaning) for tier in tiers]


def _by_sizes(listed: Sequence[Block], meaning: Meaning) -> list[Block]:
    tiers = [_per_unit(block, meaning) for block in listed if block.amount > 0] or [listed[0]]
    if len(tiers) == 1:
        return tiers
    if meaning.counting == "bids":
        tiers.sort(key=lambda tier: tier.price, reverse=meaning.is_demand)
    # As decimals, so that 0.1 and 0.7 reach a minimum of 0.8.
    ends = accumulate(_decimal(tier.amount) for tier in tiers)
    return [Block(float(end), t.price, t.row) for t, end in zip(tiers, ends, strict=True)]


def _by_starts(listed: Sequence[Block], meaning: Meaning) -> list[Block]:
    """The last tier runs to its own end, to an end that all the rows share, or without one."""
    tiers = sorted((_per_unit(block, meaning) for block in listed), key=lambda tier: tier.amount)
    for tier, after in pairwise(tiers):
        if tier.amount == after.amount:
            raise MisfitError(after.row, "two prices start at this quantity")
    stated = {tier.end for tier in tiers if tier.end is not None}
    if len(stated) == 1 and min(stated) > tiers[-1].amount:  # a capacity
        ends = [*(tier.amount for tier in tiers[1:]), min(stated)]
    else:
        unit = _last_digit(listed)
        ends = [_end_before(after, tier, unit, meaning) for tier, after in pairwise(tiers)]
        ends.append(NO_LIMIT if tiers[-1].end is None else tiers[-1].end)
    if ends[-1] < tiers[-1].amount:
        raise MisfitError(tiers[-1].row, "this tier ends before it starts")
    found = [Block(end, tier.price, tier.row) for tier, end in zip(tiers, ends, strict=True)]
    is_needless = len(ends) > 1 and ends[-1] == ends[-2] and meaning.tiers != "all"
    return found[:-1] if is_needless else found


def _end_before(after: Block, tier: Block, unit: Decimal, meaning: Meaning) -> float:
    """Of 1 to 99 and 100 to 499, the first holds 99 units, and the second starts at 100."""
    if tier.end is None:
        return after.amount
    if not 0 <= _decimal(after.amount) - _decimal(tier.end) <= unit:
        problem = f"this tier starts at {after.amount:.15g}, but the last ends at {tier.end:.15g}"
        raise MisfitError(after.row, problem)
    return after.amount if meaning.tiers == "all" else tier.end


def _by_points(listed: Sequence[Block], meaning: Meaning) -> list[Block]:
    """A curve is flat up to its first point."""
    if meaning.is_total:
        raise MisfitError(listed[0].row, "the price at a point cannot be a total")
    points = list(listed)
    if any(a.amount > b.amount for a, b in pairwise(points)):
        sign = -1 if meaning.is_demand else 1
        points.sort(key=lambda point: (point.amount, sign * point.price))
    return [points[0]._replace(amount=0.0), *points] if points[0].amount > 0 else points


def _as_contract(listed: Sequence[Block], meaning: Meaning) -> list[Block]:
    total = sum(_decimal(b.price) * (1 if meaning.is_total else _decimal(b.amount)) for b in listed)
    return [Block(1.0, float(total), listed[0].row)]


_TIERS: dict[Counting, Callable[[Sequence[Block], Meaning], list[Block]]] = {
    "ends": _by_ends,
    "sizes": _by_sizes,
    "bids": _by_sizes,
    "starts": _by_starts,
    "points": _by_points,
    "contract": _as_contract,
}


def _least(listed: Sequence[Block], meaning: Meaning) -> float:
    """The least quantity that the table gives a price for."""
    if meaning.counting == "starts":
        return min(block.amount for block in listed)
    return 1.0 if meaning.counting == "contract" else 0.0


def _per_unit(block: Block, meaning: Meaning) -> Block:
    if not (meaning.is_total and block.price):
        return block
    if not block.amount:
        raise MisfitError(block.row, "a total needs a quantity of its own that is more than 0")
    return block._replace(price=block.price / block.amount)


def _breaks(
    listed: Sequence[Block], ends: Sequence[float], prices: Sequence[float], meaning: Meaning
) -> list[float]:
    """A break itself is cleared at the cheaper of its two prices.

    Where the table gives it the dearer one, it moves into the cheaper tier by one in the table's
    last digit. So after "up to 100" a discount starts at 101, and nobody is paid under its list.
    """
    unit, moved = _last_digit(listed), []
    for end, (price, next_price) in zip(ends, pairwise(prices), strict=False):
        if meaning.counting == "starts":
            shift = -1 if next_price > price else 0
        else:
            shift = 1 if next_price < price else 0
        moved.append(float(_decimal(end) + shift * unit))
    return [*moved, ends[-1]]


def _last_digit(listed: Sequence[Block]) -> Decimal:
    figures = [figure for block in listed for figure in (block.amount, block.end or 0)]
    exponents = [int(_decimal(figure).normalize().as_tuple().exponent) for figure in figures]
    return Decimal(10) ** min(0, *exponents)


def _decimal(figure: float) -> Decimal:
    return Decimal(repr(float(figure)))
