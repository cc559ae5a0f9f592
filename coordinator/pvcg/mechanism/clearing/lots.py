"""The parts of a cost that a marginal curve cannot express, and the convex cost that lies below.

A cost is the area under the supplier's curve, plus a fixed cost if it sells anything. An all-units
price list replaces that area. A minimum and a pack size forbid some quantities.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from pvcg.mechanism.curves import DUST, Supply
from pvcg_shared.arrays import Bools, Floats


class PriceList(NamedTuple):
    """All-units prices. The tier in which a quantity lies sets the price of every unit of it.

    A tier runs from the end of the one before to its own end. Exactly at a break the cheaper price
    holds, so that a best purchase always exists.
    """

    ends: Floats
    prices: Floats

    @property
    def starts(self) -> Floats:
        return np.append(0, self.ends[:-1])

    def price(self, quantities: Floats) -> Floats:
        below, above = (self.ends[:-1].searchsorted(quantities * (1 + d)) for d in (-DUST, DUST))
        return np.minimum(self.prices[below], self.prices[above])


class Lots(NamedTuple):
    """What each quantity's offer says beside its curve.

    It sells nothing, or at least its minimum, and then bears its fixed cost. Where `packs` is
    above zero, it sells only multiples of that.
    """

    fixed_costs: Floats
    minimums: Floats
    price_lists: Mapping[int, PriceList] = {}
    packs: Floats | None = None

    @classmethod
    def none(cls, count: int) -> Self:
        return cls(np.zeros(count), np.zeros(count))

    @classmethod
    def if_any(
        cls,
        fixed_costs: Sequence[float],
        minimums: Sequence[float],
        price_lists: Sequence[PriceList | None] = (),
        packs: Sequence[float] = (),
    ) -> Self | None:
        """Return the lots, or None if every cost is just the area under its curve."""
        listed = {k: own for k, own in enumerate(price_lists) if own}
        packed = np.array(packs, float) if any(packs) else None
        lots = cls(np.array(fixed_costs, float), np.array(minimums, float), listed, packed)
        return lots if listed or any(packs) or lots.bound.any() else None

    @property
    def bound(self) -> Bools:
        """The quantities that have a fixed cost or a minimum."""
        return (self.fixed_costs > 0) | (self.minimums > 0)

    def costs(self, quantities: Floats, areas: Floats) -> Floats:
        """Return the whole cost of each quantity, given the area under its curve."""
        costs = areas.copy()
        for k, price_list in self.price_lists.items():
            costs[..., k] = quantities[..., k] * price_list.price(quantities[..., k])
        return costs + self.fixed_costs * (quantities > 0)


def falls(supply: Supply) -> Bools:
    """Mark the segments that begin below the price at which the one before ended."""
    found = np.zeros(len(supply.owner), bool)
    found[1:] = (supply.owner[1:] == supply.owner[:-1]) & (supply.low[1:] < supply.high[:-1])
    return found


def envelope(supply: Supply, lots: Lots) -> Supply:
    """Return the greatest convex costs that are nowhere above the true ones."""
    supply = supply.select((lots.minimums <= supply.capacities)[supply.owner])
    is_uneven = np.bincount(supply.owner[falls(supply)], minlength=supply.count) > 0
    is_uneven[list(lots.price_lists)] = True
    rising = _below_rising_curves(supply.select(~is_uneven[supply.owner]), lots)
    uneven = np.flatnonzero(is_uneven & (supply.capacities > 0))
    return rising.joined(*(_below_blocks(supply, lots, int(k)) for k in uneven))


def _below_rising_curves(supply: Supply, lots: Lots) -> Supply:
    """Up to where the marginal cost meets the average cost, the envelope is that average."""
    supply = supply.with_first_block(lots.minimums, supply.cost(lots.minimums))
    owner, start, end = supply.owner, supply.start, supply.end
    above = supply.costs_before + lots.fixed_costs[owner] - supply.low * start
    slope = (supply.high - supply.low) / (end - start)
    with np.errstate(all="ignore"):
        meets = np.where(above > 0, np.sqrt(start**2 + 2 * above / slope), start)
    within = (meets < end) & (start >= lots.minimums[owner])
    cheapest = supply.capacities.copy()
    np.minimum.at(cheapest, owner[within], meets[within])
    cheapest *= lots.bound
    return supply.with_first_block(cheapest, supply.cost(cheapest) + lots.fixed_costs).rising()


def _below_blocks(supply: Supply, lots: Lots, supplier: int) -> Supply:
    """Return the lower hull of one supplier's costs at its minimum and at its later corners."""
    own, minimum = supply.curve(supplier), lots.minimums[supplier]
    corners = np.unique(np.maximum(own.quantities, minimum))
    corners = corners[corners > 0]
    price_list = lots.price_lists.get(supplier)
    costs = corners * price_list.price(corners) if price_list else own.total(corners)
    points = zip(corners.tolist(), (costs + lots.fixed_costs[supplier]).tolist(), strict=True)
    ends, totals = np.array(_lower_hull(points)).T
    prices = np.maximum.accumulate(np.diff(totals) / np.diff(ends))
    return Supply(supply.count, np.full(len(prices), supplier), ends[:-1], ends[1:], prices, prices)


def _lower_hull(points: Iterator[tuple[float, float]]) -> list[tuple[float, float]]:
    hull = [(0.0, 0.0)]
    for x, y in points:
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) / (x1 - x0) < (y - y0) / (x - x0):
                break
            hull.pop()
        hull.append((x, y))
    return hull
