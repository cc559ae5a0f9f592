"""All suppliers' curves merged into one staircase, Y(λ) = Σ w_k s_k(λ).

The staircase is a polyline in (quantity, price) with two vertices for each distinct price: one
before the blocks at that price and one after. So even pieces are flat and odd pieces rise. A
*position* is a piece and the share of it that is filled; unlike a price, it also says how much of
a tied block is sold.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pvcg.mechanism.curves import Demand, Supply
from pvcg_shared.arrays import Bools, Floats, Ints

_FLAT = 1e-13  # a segment that rises by less than this share of its price is a block
_TINY = 1e-200  # the least rise that is a slope, even at a price of zero
_SPAN = 1e16  # slopes within this ratio can share one compensated sum
_WIDE = 1e3  # times the dust; only in a piece this wide is a share snapped to its ends
_LARGEST_BASE = 1e9  # leaves a share at least seven digits; see `_crossing`
_PROBES, _PROBES_IN_ALL = 255, 1024  # in a round of a search: for one row, and for all together
_DUST = 1e-13  # this share of the total quantity is rounding error


class Position(NamedTuple):
    piece: Ints
    share: Floats
    price: Floats


class MeritOrder:
    def __init__(self, supply: Supply, weights: Floats) -> None:
        """`supply` has at least one segment, and only segments of positive weight."""
        self.supply = supply
        scale = weights[supply.owner]
        low, high = supply.low / scale, supply.high / scale
        sizes = (supply.end - supply.start) * scale
        ramps = np.flatnonzero(high - low > _FLAT * np.abs(low) + _TINY)
        slopes = sizes[ramps] / (high[ramps] - low[ramps])
        events = np.concatenate([low, high[ramps]])
        del scale, low, high
        order, rank, self._prices, last_event = _rank(events)
        del events

        self._first = 2 * rank[: len(sizes)]
        self._first[ramps] += 1
        self._last = self._first + 1
        self._last[ramps] = 2 * rank[len(sizes) :]
        sizes[ramps] = 0
        self.widths = np.zeros(2 * len(self._prices) - 1)
        self.widths[::2] = np.bincount(rank[: len(sizes)], sizes, len(self._prices))
        if len(ramps):
            changes = np.zeros(len(rank))
            changes[ramps], changes[len(sizes) :] = slopes, -slopes
            changes = changes[order]
            del order, rank, slopes, sizes
            slope = _open_slopes(changes)[last_event[:-1]]
            self.widths[1::2] = np.maximum(slope, 0) * np.diff(self._prices)

    def price(self, vertex: Ints) -> Floats:
        return self._prices.take(vertex >> 1)

    def filled(self, piece: Ints, share: Floats) -> Floats:
        """The share of each segment sold at one position, or at a position for each segment."""
        filled = (self._last <= piece).astype(float)
        rows = np.flatnonzero((self._first <= piece) & (piece < self._last))
        piece = np.broadcast_to(piece, filled.shape)[rows]
        share = np.broadcast_to(share, filled.shape)[rows]
        floor, left = self.price(self._first[rows]), self.price(piece)
        span = self.price(self._last[rows]) - floor
        climbed = left - floor + share * (self.price(piece + 1) - left)
        filled[rows] = np.where(span > 0, climbed / np.where(span > 0, span, 1), share)
        return filled

    def own_quantity(self, suppliers: Ints) -> Callable[[Ints], Floats]:
        """Maps vertices, a row for each of these selling suppliers, to what each sells there."""
        supply, stride = self.supply, len(self.widths) + 2
        keys = supply.owner.astype(np.int64) * stride + self._first
        base = suppliers[:, None].astype(np.int64) * stride
        opening = np.searchsorted(keys, base)

        def at(vertex: Ints) -> Floats:
            row = np.maximum(np.searchsorted(keys, base + vertex) - 1, opening)
            first, last = self._first[row], self._last[row]
            floor = self.price(first)
            span = self.price(last) - floor
            ramp = np.clip(self.price(vertex) - floor, 0, span) / np.where(span > 0, span, 1)
            share = np.where(vertex >= last, 1.0, ramp)
            quantity: Floats = supply.start[row] + share * (supply.end[row] - supply.start[row])
            return quantity

        return at

    def meet(
        self, demand: Demand, quantity: Callable[[Ints], Floats], since: int, until: Ints
    ) -> Position:
        """Where each staircase, given by its quantity at any vertex, meets demand.

        Each is known to have met it by its vertex in `until`, unless that is past the last one.
        """
        end = len(self.widths)

        def enough(vertex: Ints) -> Bools:
            return demand.marginal(quantity(vertex)) <= self.price(vertex)

        stop = first_true(enough, np.full(len(until), since), until)[:, None]
        piece = np.clip(stop - 1, since, end - 1)
        y, p = quantity(piece), self.price(piece)
        dy, dp = np.maximum(quantity(piece + 1) - y, 0), self.price(piece + 1) - p
        share = _crossing(demand, y, dy, p, dp)
        price = np.where(stop > end, np.maximum(demand.marginal(y + dy), p + dp), p + share * dp)
        # Only after the price is known, since on a steep piece even dust may raise that far.
        dust, is_wide = _DUST * y, dy > _WIDE * _DUST * y
        share[is_wide & (share * dy <= dust)] = 0
        share[is_wide & ((1 - share) * dy <= dust)] = 1
        return Position(piece[:, 0], share[:, 0], price[:, 0])


def first_true(test: Callable[[Ints], Bools], low: Ints, high: Ints, probes: int = 0) -> Ints:
    """For each row, the least integer in [low, high) that passes a monotone test, or else high.

    Few rows are probed at many places a round, because a round costs the same either way.
    """
    probes = probes or max(1, min(_PROBES, _PROBES_IN_ALL // len(low)))
    steps = np.arange(1, probes + 1)
    while (span := high - low).any():
        stride = span // (probes + 1) + 1
        places = np.minimum(low[:, None] + stride[:, None] * steps, high[:, None]) - 1
        failed = (~test(np.maximum(places, 0))).sum(axis=1)
        low = np.minimum(low + stride * failed, high)
        high = np.where(failed < probes, np.minimum(low + stride - 1, high), high)
    return low


def _crossing(demand: Demand, y: Floats, dy: Floats, p: Floats, dp: Floats) -> Floats:
    """The share t of each piece at which the price p + t·dp reaches φ′(y + t·dy)."""

    # Searching the bits of base + t finds t as finely as quantity and price can tell, however
    # small it is. A narrow piece has a large base, and so few bits to search.
    with np.errstate(all="ignore"):
        base = np.floor(np.fmin(np.fmin(y / dy, np.abs(p) / dp) / 2, _LARGEST_BASE)).clip(0) + 0.0

    def enough(bits: Ints) -> Bools:
        t = bits.view(np.float64) - base
        return demand.marginal(y + t * dy) <= p + t * dp

    low, high = base[:, 0].view(np.int64), (base[:, 0] + 1).view(np.int64)
    share: Floats = first_true(enough, low, high).view(np.float64)[:, None] - base
    return share


def _rank(values: Floats) -> tuple[Ints, Ints, Floats, Ints]:
    """Sorting order, each value's rank, the distinct values, and where each last stands."""
    order = np.argsort(values)
    ordered = values[order]
    closes = np.append(ordered[1:] != ordered[:-1], True)
    rank = np.empty(len(values), np.int32)
    rank[order] = np.cumsum(closes, dtype=np.int32) - closes
    return order, rank, ordered[closes], np.flatnonzero(closes)


def _open_slopes(changes: Floats) -> Floats:
    """The running sum of slopes that are each added once and later taken away.

    Even a compensated sum spans only 32 digits. So slopes of very unlike sizes are summed apart,
    and a size of which none is open counts as exactly zero.
    """
    sizes = np.abs(changes)
    largest = sizes.max()
    if largest <= _SPAN * sizes.min(where=sizes > 0, initial=np.inf):
        return _exact_cumsum(changes)
    total = np.zeros(len(changes))
    while largest > 0:
        alike = np.where(sizes > largest / _SPAN, changes, 0)
        any_open = np.cumsum(np.sign(alike)) > 0
        total += any_open * _exact_cumsum(alike)
        sizes[sizes > largest / _SPAN] = 0
        largest = sizes.max()
    return total


def _exact_cumsum(terms: Floats) -> Floats:
    """A running sum with its rounding errors added back (Knuth's two-sum). Overwrites `terms`.

    A nearly flat segment adds a huge slope and takes it away again; a plain sum would lose every
    small slope that is open meanwhile.
    """
    sums = np.cumsum(terms)
    taken = np.diff(sums)
    terms[1:] -= taken
    taken -= sums[1:]
    taken += sums[:-1]
    terms[1:] += taken
    terms[0] = 0
    sums += np.cumsum(terms, out=terms)
    return sums
