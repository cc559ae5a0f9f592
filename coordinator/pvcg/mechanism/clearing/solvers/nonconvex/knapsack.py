"""Picks among indivisible offers by meeting in the middle (Horowitz and Sahni, 1974).

Where many such offers tie in price, only their sizes decide, and branch and bound must rule out
each combination in turn. Here the suppliers are split in two halves, each half's totals are listed,
and the best pair is found. A list that grows too long is thinned. That often finds a perfect fit
all the same, and otherwise the lists are made longer.
"""

import math
from typing import NamedTuple

import numpy as np

from pvcg.mechanism.clearing.solvers.searching import OutOfWork, Work
from pvcg_shared.arrays import Floats, Ints

_FIRST_WIDTH, _WIDENING, _MOST_WIDTH = 2**13, 6, 2**24
_DECIMALS = 6
_ROUNDING = 1e-13


class Ridge(NamedTuple):
    """A concave function of the total, by its corners. No total may pass the last of them."""

    totals: Floats
    values: Floats

    @classmethod
    def under(cls, constants: Floats, slopes: Floats, most: float) -> "Ridge":
        """Return the least of these lines, from zero to `most`."""
        with np.errstate(all="ignore"):
            crossings = (constants[:, None] - constants) / (slopes - slopes[:, None])
        totals = np.unique([0, most, *crossings[(crossings > 0) & (crossings < most)]])
        return cls(totals, (constants + slopes * totals[:, None]).min(axis=1))

    @property
    def peak(self) -> float:
        return float(self.totals[self.values.argmax()])

    def at(self, totals: Floats) -> Floats:
        return np.interp(totals, self.totals, self.values, right=-np.inf)


class Options(NamedTuple):
    """What one supplier may add to the total, and what each of those gains by itself."""

    sizes: Floats
    gains: Floats


class _Half(NamedTuple):
    """Rising totals with their gains. `history` leads from each back to the options it took."""

    totals: Floats
    gains: Floats
    history: list[tuple[Ints, int]]
    is_whole: bool

    def picks(self, state: int) -> list[int]:
        picks = []
        for kept, states_before in reversed(self.history):
            option, state = divmod(int(kept[state]), states_before)
            picks.append(option)
        return picks[::-1]


def decimal_grain(quantities: Floats) -> float | None:
    """Return the largest decimal number of which all of these are whole multiples, if any."""
    for scale in 10.0 ** np.arange(_DECIMALS + 1):
        whole = np.rint(quantities * scale)
        if (np.abs(whole - quantities * scale) <= _ROUNDING * whole).all():
            return math.gcd(*map(int, whole)) / float(scale) or None
    return None


def best_picks(
    suppliers: list[Options], ridge: Ridge, target: float, work: Work
) -> tuple[list[int] | None, float]:
    """Return an option for each supplier, such that their gains and the ridge pass the target.

    Also returns a value that no pick passes, unless that is below the target.
    """
    grain = decimal_grain(np.concatenate([each.sizes for each in suppliers]))
    nearest = np.array([ridge.peak])
    if grain:  # no total may lie at the ridge's peak
        nearest = grain * (np.floor(nearest / grain) + np.array([0, 1]))
    ceiling = sum(each.gains.max() for each in suppliers) + float(ridge.at(nearest).max())
    width, middle = _FIRST_WIDTH, len(suppliers) // 2
    while ceiling > target:
        if work.states < width * len(suppliers) or width > _MOST_WIDTH:
            raise OutOfWork(ceiling)
        first = _list(suppliers, middle, ridge, target, width, work)
        second = _list(suppliers[::-1], len(suppliers) - middle, ridge, target, width, work)
        value, (one, other) = _best_pair(first, second, ridge)
        if first.is_whole and second.is_whole:
            ceiling = value
        if value > target:
            return first.picks(one) + second.picks(other)[::-1], ceiling
        width *= _WIDENING
    return None, ceiling


def _list(
    suppliers: list[Options], count: int, ridge: Ridge, target: float, width: int, work: Work
) -> _Half:
    """List the totals of the first so many suppliers from which the target may be reached."""
    ends = [(each.sizes.min(), each.sizes.max(), each.gains.max()) for each in suppliers]
    later = np.cumsum([(0, 0, 0), *ends[:0:-1]], axis=0)[::-1]
    totals, gains, peak = np.zeros(1), np.zeros(1), ridge.peak
    history, is_whole = [], True
    for (sizes, own_gains), (least, most, gain) in zip(suppliers[:count], later, strict=False):
        before = len(totals)
        totals, gains = (sizes[:, None] + totals).ravel(), (own_gains[:, None] + gains).ravel()
        work.states -= len(totals)
        best_total = np.minimum(np.maximum(peak, totals + least), totals + most)
        kept: Ints = np.flatnonzero(gains + gain + ridge.at(best_total) > target)
        kept = kept[np.argsort(totals[kept], kind="stable")]
        if len(kept) > width // _WIDENING:  # equal totals are one state
            kept = _best_in_each(kept, totals, gains, _ROUNDING * totals[kept[-1]] or 1)
        if len(kept) > width:
            kept = _best_in_each(kept, totals, gains, np.ptp(totals[kept]) / width)
            is_whole = False
        totals, gains = totals[kept], gains[kept]
        history.append((kept, before))
    return _Half(totals, gains, history, is_whole)


def _best_in_each(states: Ints, totals: Floats, gains: Floats, spacing: float) -> Ints:
    """Keep the best state in each interval of totals. The states are in order of total."""
    starts = np.flatnonzero(np.diff(np.floor(totals[states] / spacing), prepend=-1))
    return states[_first_best(gains[states], starts)]


def _first_best(values: Floats, starts: Ints) -> Ints:
    """Return the place of the first largest value in each run, given where the runs start."""
    best = np.repeat(np.maximum.reduceat(values, starts), np.diff(starts, append=len(values)))
    places = np.flatnonzero(values == best)
    return places[np.searchsorted(places, starts)]


def _best_pair(first: _Half, second: _Half, ridge: Ridge) -> tuple[float, tuple[int, int]]:
    """As the first total rises, its best partner's never does, since the ridge is concave. So the
    partners of two states bound those of all the states between them."""
    count = len(first.totals)
    if not (count and len(second.totals)):
        return -np.inf, (0, 0)
    partners = np.zeros(count + 2, np.intp)  # counted from 1, between two sentinels
    partners[0] = len(second.totals) - 1
    for level in reversed(range(count.bit_length())):
        reach = 2**level
        rows = np.arange(reach, count + 1, 2 * reach)
        lowest = partners[np.minimum(rows + reach, count + 1)]
        sizes = partners[rows - reach] - lowest + 1
        starts = np.cumsum(sizes) - sizes
        others = np.arange(sizes.sum()) - np.repeat(starts - lowest, sizes)
        totals = np.repeat(first.totals[rows - 1], sizes) + second.totals[others]
        partners[rows] = others[_first_best(second.gains[others] + ridge.at(totals), starts)]
    best = partners[1:-1]
    values = first.gains + second.gains[best] + ridge.at(first.totals + second.totals[best])
    one = int(values.argmax())
    return float(values[one]), (one, int(best[one]))
