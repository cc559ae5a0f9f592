"""Marginal curves.

A marginal cost c′ or marginal revenue φ′ is a polyline that starts at quantity 0. A repeated
quantity is a jump, so blocks and piecewise-linear curves are one type. `Supply` holds every
supplier's curve in flat arrays, a row for each segment, so that clearing never loops over them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from pvcg_shared.arrays import Bools, Floats, Ints

DUST = 1e-12  # a quantity within this share of a corner is at it, as 3 × 0.1 is at 0.3


class Demand(Protocol):
    """A concave revenue φ of the weighted total y, with φ(0) = 0."""

    def marginal(self, y: Floats, /) -> Floats:
        """What the next unit after y is worth."""

    def total(self, y: Floats, /) -> Floats:
        """φ(y)."""

    def polyline(self) -> "Curve | None":
        """φ′ itself if it has corners, or None if it is a smooth formula."""


@dataclass(frozen=True)
class Scaled:
    """A multiple of another demand."""

    demand: Demand
    factor: float

    def marginal(self, y: Floats, /) -> Floats:
        return self.factor * self.demand.marginal(y)

    def total(self, y: Floats, /) -> Floats:
        return self.factor * self.demand.total(y)

    def polyline(self) -> "Curve | None":
        curve = self.demand.polyline()
        return curve and Curve(curve.quantities, self.factor * curve.marginals)


@dataclass(frozen=True)
class Further:
    """What another demand gains by more, once it has the weighted total `held`."""

    demand: Demand
    held: float

    def marginal(self, y: Floats, /) -> Floats:
        return self.demand.marginal(y + self.held)

    def total(self, y: Floats, /) -> Floats:
        return self.demand.total(y + self.held) - self.demand.total(np.array(self.held))

    def polyline(self) -> "Curve | None":
        if not (curve := self.demand.polyline()):
            return None
        later, first = curve.quantities > self.held, curve.marginal(np.array([self.held]))
        quantities = np.append(0, curve.quantities[later] - self.held)
        return Curve(quantities, np.append(first, curve.marginals[later]))


@dataclass(frozen=True)
class Curve:
    """One polyline. As a demand, it is worth nothing past its last quantity."""

    quantities: Floats
    marginals: Floats

    @classmethod
    def from_blocks(cls, ends: ArrayLike, marginals: ArrayLike) -> Self:
        edges = np.concatenate([[0.0], np.asarray(ends, float)])
        return cls(np.repeat(edges, 2)[1:-1], np.repeat(np.asarray(marginals, float), 2))

    @classmethod
    def empty(cls) -> Self:
        return cls(np.zeros(1), np.zeros(1))

    @cached_property
    def _areas(self) -> Floats:
        heights = (self.marginals[1:] + self.marginals[:-1]) / 2
        return np.concatenate([[0.0], np.cumsum(np.diff(self.quantities) * heights)])

    def marginal(self, y: Floats, /) -> Floats:
        return np.where(y < self.quantities[-1], np.interp(y, self.quantities, self.marginals), 0)

    def total(self, y: Floats, /) -> Floats:
        y = np.clip(y, 0, self.quantities[-1])
        left = np.searchsorted(self.quantities, y, side="right") - 1
        height = (self.marginals[left] + np.interp(y, self.quantities, self.marginals)) / 2
        areas: Floats = self._areas[left] + (y - self.quantities[left]) * height
        return areas

    def polyline(self) -> "Curve":
        return self

    def up_to(self, limit: float) -> "Curve":
        if limit >= self.quantities[-1]:
            return self
        after = max(int(np.searchsorted(self.quantities, limit)), 1)
        around = slice(after - 1, after + 1)
        last = np.interp(limit, self.quantities[around], self.marginals[around])
        return Curve(np.r_[self.quantities[:after], limit], np.r_[self.marginals[:after], last])


@dataclass(frozen=True)
class Supply:
    """Segments in order of supplier, then quantity. Only `nonconvex` lets a price fall."""

    count: int
    owner: Ints
    start: Floats
    end: Floats
    low: Floats
    high: Floats

    @classmethod
    def from_curves(cls, curves: Sequence[Curve]) -> Self:
        sizes = [len(curve.quantities) for curve in curves]
        return cls.from_points(
            np.repeat(np.arange(len(curves)), sizes),
            np.concatenate([curve.quantities for curve in curves]),
            np.concatenate([curve.marginals for curve in curves]),
        )

    @classmethod
    def from_points(cls, owner: Ints, quantities: Floats, marginals: Floats) -> Self:
        """From polylines laid end to end."""
        # Each polyline starts again at 0, so a rise in quantity never crosses two suppliers.
        left = np.flatnonzero(quantities[1:] > quantities[:-1])
        ends = quantities[left], quantities[left + 1], marginals[left], marginals[left + 1]
        return cls(int(owner[-1]) + 1, owner[left], *ends)

    @classmethod
    def from_blocks(cls, owner: Ints, ends: Floats, prices: Floats) -> Self:
        start = np.concatenate([[0.0], np.where(owner[1:] == owner[:-1], ends[:-1], 0)])
        return cls(int(owner[-1]) + 1, owner, start, ends, prices, prices)

    @classmethod
    def side_by_side(cls, markets: Sequence["Supply"]) -> Self:
        """All their suppliers, numbered on from one market to the next."""
        firsts = np.cumsum([0, *(market.count for market in markets)])
        rows = [
            (market.owner + first, market.start, market.end, market.low, market.high)
            for market, first in zip(markets, firsts, strict=False)
        ]
        return cls(int(firsts[-1]), *map(np.concatenate, zip(*rows, strict=True)))

    def select(self, keep: np.ndarray) -> "Supply":
        columns = (self.owner, self.start, self.end, self.low, self.high)
        return Supply(self.count, *(column[keep] for column in columns))

    def renumbered(self, numbers: Ints, count: int) -> "Supply":
        """Return the same segments, with `numbers` giving each supplier's new number."""
        return replace(self, count=count, owner=numbers[self.owner])

    def joined(self, *later: "Supply") -> "Supply":
        """Return these segments and the later ones, which continue each supplier's curve."""
        rows = [(s.owner, s.start, s.end, s.low, s.high) for s in (self, *later)]
        columns: list[Any] = list(map(np.concatenate, zip(*rows, strict=True)))
        together = Supply(self.count, *columns)
        return together.select(np.argsort(together.owner, kind="stable")) if later else self

    def beyond(self, quantities: Floats) -> "Supply":
        """Return what is left of each curve past its supplier's quantity."""
        rest = self.select(self.end > quantities[self.owner])
        start = np.maximum(rest.start, quantities[rest.owner])
        low = rest.low + (rest.high - rest.low) * ((start - rest.start) / (rest.end - rest.start))
        return replace(rest, start=start, low=low)

    def raised(self, amounts: Floats) -> "Supply":
        """With each supplier's marginal cost higher by its own amount."""
        added = amounts[self.owner]
        return replace(self, low=self.low + added, high=self.high + added)

    def with_first_block(self, ends: Floats, costs: Floats) -> "Supply":
        """With each supplier's units up to its end as one block, of that cost in all."""
        rest = self.beyond(ends)
        has = np.flatnonzero((ends > 0) & (self.capacities > 0))
        prices = costs[has] / ends[has]
        return Supply(self.count, has, np.zeros(len(has)), ends[has], prices, prices).joined(rest)

    def rising(self) -> "Supply":
        """Without the fall that rounding can leave after a first block."""
        first = np.searchsorted(self.owner, self.owner)
        floor = self.high[first]
        floor[first == np.arange(len(first))] = -np.inf
        return replace(self, low=np.maximum(self.low, floor), high=np.maximum(self.high, floor))

    def up_to(self, limits: Floats) -> "Supply":
        """With each supplier cut off at its limit."""
        kept = self.select(self.start < limits[self.owner] * (1 - DUST))
        end = np.minimum(kept.end, limits[kept.owner])
        high = kept.low + (kept.high - kept.low) * ((end - kept.start) / (kept.end - kept.start))
        return replace(kept, end=end, high=high)

    def within(self, limits: Floats) -> "Supply":
        """As `up_to`, with only the suppliers that have a positive limit, numbered anew."""
        kept = self.up_to(limits)
        owner = (np.cumsum(limits > 0) - 1)[kept.owner]
        return replace(kept, count=int(np.count_nonzero(limits)), owner=owner)

    @cached_property
    def offering(self) -> "Supply":
        """The suppliers that have a segment, numbered anew."""
        return self.within(self.capacities)

    def curve(self, supplier: int) -> Curve:
        rows = self.owner == supplier
        quantities = np.column_stack([self.start[rows], self.end[rows]]).ravel()
        return Curve(quantities, np.column_stack([self.low[rows], self.high[rows]]).ravel())

    def per_supplier(self, amounts: Floats) -> Floats:
        return np.bincount(self.owner, amounts, self.count).astype(float, copy=False)

    def reach(self, filled: Floats) -> Floats:
        """Each supplier's quantity when its segments are filled to these shares."""
        # A full segment gives its own end, so that a sold-out supplier sells exactly its capacity.
        full = np.zeros(self.count)
        np.maximum.at(full, self.owner, self.end * (filled >= 1))
        rows = np.flatnonzero((filled > 0) & (filled < 1))
        parts = filled[rows] * (self.end[rows] - self.start[rows])
        return full + np.bincount(self.owner[rows], parts, self.count)

    @cached_property
    def capacities(self) -> Floats:
        return self.reach(np.ones(len(self.owner)))

    def shares(self, quantities: Floats) -> Floats:
        """The inverse of `reach`."""
        return np.clip((quantities[self.owner] - self.start) / (self.end - self.start), 0, 1)

    def area(self, since: Floats | float, until: Floats) -> Floats:
        """Each supplier's cost of filling its segments from one share to another."""
        height = self.low + (self.high - self.low) * ((since + until) / 2)
        return self.per_supplier((until - since) * (self.end - self.start) * height)

    def cost(self, quantities: Floats) -> Floats:
        return self.area(0.0, self.shares(quantities))

    def last_segment(self, begun: Callable[[Ints], Bools], owners: Ints | None = None) -> Ints:
        """Each supplier's last segment that passes a test, or else its first.

        `begun` takes a segment for each supplier, and may give a row for each of many cases.
        `owners` says whose curve each entry is on; by default, each supplier's in turn. All of
        them must have a segment.
        """
        found, last = self._extents
        if owners is not None:
            found, last = found[owners], last[owners]
        for power in reversed(range(max(int((last - found).max()).bit_length(), 1))):
            further = np.minimum(found + 2**power, last)
            found = np.where(begun(further), further, found)
        return found

    def marginal(self, quantities: Floats, owners: Ints | None = None) -> Floats:
        """Marginal costs, for each row of quantities. See `last_segment` for the `owners`."""
        segment = self.last_segment(lambda at: self.start[at] <= quantities, owners)
        return self._marginal_in(segment, quantities)

    def costs(self, quantities: Floats, owners: Ints | None = None) -> Floats:
        """As `cost`, for each row of quantities. See `last_segment` for the `owners`."""
        short = quantities * (1 - DUST)  # so that rounding reaches no dearer segment
        segment = self.last_segment(lambda at: self.start[at] < short, owners)
        marginal = self._marginal_in(segment, quantities)
        last_part = (quantities - self.start[segment]) * (self.low[segment] + marginal) / 2
        return np.asarray(self.costs_before[segment] + last_part)

    def costs_at(self, quantities: Floats) -> Floats:
        """As `costs`, where some suppliers may have no segment."""
        costs = np.zeros(quantities.shape)
        if (offering := self.capacities > 0).any():
            costs[..., offering] = self.offering.costs(quantities[..., offering])
        return costs

    def _marginal_in(self, segment: Ints, quantities: Floats) -> Floats:
        start, low = self.start[segment], self.low[segment]
        share = (quantities - start) / (self.end[segment] - start)
        return np.asarray(low + share * (self.high[segment] - low))

    @cached_property
    def costs_before(self) -> Floats:
        """Its supplier's cost at the start of each segment."""
        # Summed for each supplier apart, lest one vast cost swallow the digits of another.
        areas = (self.end - self.start) * (self.low + self.high) / 2
        before = np.zeros(len(areas))
        for first, last in zip(*self._extents, strict=True):
            if last > first:
                np.cumsum(areas[first:last], out=before[first + 1 : last + 1])
        return before

    @cached_property
    def _extents(self) -> tuple[Ints, Ints]:
        bounds = np.searchsorted(self.owner, np.arange(self.count + 1))
        return bounds[:-1], bounds[1:] - 1

    def offered(self, prices: Floats) -> Floats:
        """What each supplier would sell at its own price: every unit that costs less."""
        return self.reach(self.filled_at(prices))

    def reach_at_or_below(self, prices: Floats) -> Floats:
        """Return where each rising curve passes its supplier's price, or 0 if it begins above."""
        rows = self.select(self.low <= prices[self.owner])
        share = np.where(rows.high <= prices[rows.owner], 1, rows.filled_at(prices))
        ends = np.where(share < 1, rows.start + share * (rows.end - rows.start), rows.end)
        reach = np.zeros(self.count)
        np.maximum.at(reach, rows.owner, ends)
        return reach

    def filled_at(self, prices: Floats) -> Floats:
        above = prices[self.owner] - self.low
        width = self.high - self.low
        ramp = np.clip(above, 0, width) / np.where(width > 0, width, 1)
        return np.where(width > 0, ramp, above > 0)
