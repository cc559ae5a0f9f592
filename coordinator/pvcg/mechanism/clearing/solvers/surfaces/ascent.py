"""Climbs from many purchases at once, each to the nearest peak of its surplus.

A step takes the revenue as linear, and lets every supplier answer that price exactly, with a pull
back to where it stands. So blocks, corners and bounds are met exactly. This is the accelerated
proximal gradient method (Beck and Teboulle, 2009), with its momentum dropped whenever a step loses
(O'Donoghue and Candès, 2015). No row has a say in another's path.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pvcg.mechanism.clearing.problem import Cap
from pvcg.mechanism.clearing.solvers.caps import are_kept, trimmed
from pvcg.mechanism.clearing.solvers.sums.market import Response, respond
from pvcg.mechanism.curves import Supply
from pvcg.mechanism.surface import Surface
from pvcg_shared.arrays import Floats, Ints

_FIRST_PULL = 0.3  # the revenue's curvature, in shares of its size over a usual purchase
_TIGHTER, _LOOSER, _WEAKEST_PULL = 3.0, 0.75, 1e-7
_ROUNDING = 1e-14  # of the revenue's size
_NUMBERS_AT_ONCE = 100_000  # rows × suppliers; more would only miss the processor's cache
_CAP_STEPS, _CAP_ERROR = 60, 1e-12


class Effort(NamedTuple):
    tolerance: float  # a climb ends at a step that promises less, in shares of the revenue's size
    steps: int


GLANCE, ROUGH = Effort(1e-6, 12), Effort(1e-6, 60)
CLOSE, EXACT = Effort(1e-9, 250), Effort(1e-14, 1500)


class Stretches(NamedTuple):
    """For each row and supplier: whose curve gives its cost, and where on that it must stay."""

    owners: Ints
    least: Floats
    most: Floats

    def rows(self, rows: Ints | slice) -> "Stretches":
        return Stretches(self.owners[rows], self.least[rows], self.most[rows])

    def nearest(self, quantities: Floats) -> Floats:
        return np.minimum(np.maximum(quantities, self.least), self.most)


class Ascent:
    def __init__(self, curves: Supply, revenue: Surface, caps: Sequence[Cap]) -> None:
        self._curves, self._revenue, self._caps = curves, revenue, caps
        usual, self._size = revenue.ground.usual, revenue.ground.size
        self._stiffness = self._size / (usual * usual.sum())

    def climb(self, within: Stretches, starts: Floats, effort: Effort) -> tuple[Floats, Floats]:
        """Each row's peak, and its surplus. In each row, the least must keep the caps."""
        peaks, surpluses = np.empty(starts.shape), np.empty(len(starts))
        at_once = max(_NUMBERS_AT_ONCE // starts.shape[1], 1)
        for first in range(0, len(starts), at_once):
            rows = slice(first, first + at_once)
            peaks[rows], surpluses[rows] = self._climb(within.rows(rows), starts[rows], effort)
        return peaks, surpluses

    def _climb(self, within: Stretches, starts: Floats, effort: Effort) -> tuple[Floats, Floats]:
        best = trimmed(within.nearest(starts), self._caps, within.least)
        surpluses = self._revenue.total(best) - self._costs(best, within)
        rows, anchors = np.arange(len(best)), best.copy()
        pulls, runs = np.full(len(best), _FIRST_PULL), np.zeros(len(best))
        rounding = _ROUNDING * self._size
        for _ in range(effort.steps):
            level, prices = self._revenue.total_and_gradient(anchors)
            pull = pulls[:, None] * self._stiffness
            moved = self._answer(within, prices, anchors, pull)
            step = moved - anchors
            promised = (pull * step**2).sum(axis=1) / 2
            revenue = self._revenue.total(moved)
            is_sound = revenue >= level + (prices * step).sum(axis=1) - promised - rounding
            surplus = revenue - self._costs(moved, within)
            gains = surplus > surpluses[rows]

            # A sound step with no momentum must gain, unless rounding is all that is left.
            is_stalled = is_sound & ~gains & (runs <= 1)
            last = best[rows]
            here = np.where(gains[:, None], moved, last)
            best[rows], surpluses[rows] = here, np.maximum(surplus, surpluses[rows])
            runs = (runs + 1) * (gains & is_sound)
            momentum = np.maximum(runs - 1, 0) / (runs + 2)
            anchors = within.nearest(here + momentum[:, None] * (here - last))
            pulls = np.maximum(pulls * np.where(is_sound, _LOOSER, _TIGHTER), _WEAKEST_PULL)

            is_promising = (promised > effort.tolerance * self._size) & ~is_stalled
            going = np.flatnonzero(~is_sound | is_promising)
            if not len(going):
                break
            within = within.rows(going)
            rows, anchors, pulls, runs = rows[going], anchors[going], pulls[going], runs[going]
        return best, surpluses

    def _costs(self, quantities: Floats, within: Stretches) -> Floats:
        costs = self._curves.costs(quantities, within.owners)
        return np.asarray((costs * (quantities > 0)).sum(axis=1))

    def _respond(
        self, within: Stretches, prices: Floats, anchors: Floats, pull: Floats
    ) -> Response:
        wanted, slopes = respond(self._curves, prices, anchors, pull, within.owners)
        quantities = within.nearest(wanted)
        return Response(quantities, slopes * ((wanted > within.least) & (wanted < within.most)))

    def _answer(self, within: Stretches, prices: Floats, anchors: Floats, pull: Floats) -> Floats:
        """Return what the suppliers sell at these prices, less what it takes to keep the caps."""
        quantities = self._under(self._caps, within, prices, anchors, pull).quantities
        return trimmed(quantities, self._caps, within.least)

    def _under(
        self, caps: Sequence[Cap], within: Stretches, prices: Floats, anchors: Floats, pull: Floats
    ) -> Response:
        """Keep the first cap by its shadow price, and at each such price the later caps too."""
        if not caps:
            return self._respond(within, prices, anchors, pull)
        found = self._under(caps[1:], within, prices, anchors, pull)
        if len(over := np.flatnonzero(~are_kept(found.quantities, caps[:1], _CAP_ERROR))):
            capped = within.rows(over), prices[over], anchors[over], pull[over]
            found.quantities[over], found.slopes[over] = self._at_cap(caps, *capped)
        return found

    def _at_cap(
        self, caps: Sequence[Cap], within: Stretches, prices: Floats, anchors: Floats, pull: Floats
    ) -> Response:
        """Find the first cap's shadow price by Newton's method, or by halving where that strays."""
        (weights, limit), *later = caps
        low = shadow = np.zeros(len(prices))
        eagerness = prices + pull * anchors - self._curves.marginal(within.least, within.owners)
        high = (eagerness * (within.most > 0) / np.where(weights > 0, weights, np.inf)).max(axis=1)
        last_excess = np.full(len(prices), np.inf)
        for _ in range(_CAP_STEPS):
            found = self._under(later, within, prices - shadow[:, None] * weights, anchors, pull)
            excess = found.quantities @ weights - limit
            if (is_met := np.abs(excess) <= _CAP_ERROR * limit).all():
                break
            low, high = np.where(excess > 0, shadow, low), np.where(excess > 0, high, shadow)
            with np.errstate(divide="ignore", invalid="ignore"):
                newton = shadow + excess / (found.slopes @ weights**2)
            # While a later cap binds too, the slopes overstate the response and Newton creeps.
            is_sound = (newton > low) & (newton < high) & (np.abs(excess) < last_excess / 2)
            shadow = np.where(is_met, shadow, np.where(is_sound, newton, (low + high) / 2))
            last_excess = np.abs(excess) if later else last_excess
        return found


def climb_each(
    supplies: list[Supply],
    revenue: Surface,
    starts: Floats,
    caps: Sequence[Cap] | None,
    effort: Effort,
) -> Floats:
    """Return the best peak above any of these starts, for each market of convex costs.

    `caps` are those of a problem, which include the revenue's own.
    """
    curves, count = Supply.side_by_side(supplies), len(supplies)
    most = np.minimum(curves.capacities.reshape(count, -1), revenue.ground.limits)
    if not most.any():
        return most
    owners = np.where(most > 0, np.arange(most.size).reshape(most.shape), curves.owner[0])
    within = Stretches(owners, np.zeros(most.shape), most)
    ascent = Ascent(
        curves, revenue, caps or [Cap(np.ones(most.shape[1]), revenue.ground.most_in_all)]
    )
    market = np.repeat(np.arange(count), len(starts))
    peaks, surpluses = ascent.climb(within.rows(market), np.tile(starts, (count, 1)), effort)
    best = surpluses.reshape(count, -1).argmax(axis=1)
    return np.asarray(peaks.reshape(count, len(starts), -1)[np.arange(count), best])
