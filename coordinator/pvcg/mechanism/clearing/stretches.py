"""Cuts each offer into the convex stretches from which `modes` are made."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pvcg.mechanism.clearing.lots import falls
from pvcg.mechanism.clearing.problem import Problem
from pvcg.mechanism.clearing.solvers.whole_units import round_down, round_up
from pvcg.mechanism.curves import Supply
from pvcg.mechanism.surface import Surface
from pvcg_shared.arrays import Bools, Floats, Ints

# An offer's place, a stretch's two ends, the cost at the first, and its segments' four columns.
_Stretch = tuple[int, float, float, float, Floats]
_NO_SEGMENTS = np.zeros((0, 4))


@dataclass(frozen=True)
class Stretches:
    """Convex parts of the offers. Each offer's first stretch is to sell nothing.

    By its offer, a stretch runs from `start` to `end`. The terms allow `least` to `most` of it.
    It costs `base` at its least, and `pieces` has its marginal cost from there on.
    """

    owner: Ints
    start: Floats
    end: Floats
    least: Floats
    most: Floats
    base: Floats
    pieces: Supply

    @property
    def is_first(self) -> Bools:
        return np.asarray(np.diff(self.owner, prepend=-1) > 0)

    def costs(self, quantities: Floats) -> Floats:
        return self.base + self.pieces.up_to(quantities).cost(quantities)

    def lowest_costs(self) -> Floats:
        at_a_loss = self.pieces.filled_at(np.zeros(len(self.owner)))
        return self.base + self.pieces.area(0.0, at_a_loss)

    def kept(self, keep: Bools) -> "Stretches":
        pieces = self.pieces.select(keep[self.pieces.owner])
        pieces = pieces.renumbered(np.cumsum(keep) - 1, int(keep.sum()))
        ranges = self.start[keep], self.end[keep], self.least[keep], self.most[keep]
        return Stretches(self.owner[keep], *ranges, self.base[keep], pieces)

    def between(self, least: Floats, most: Floats) -> "Stretches":
        pieces = self.pieces.beyond(least).up_to(most)
        return replace(self, least=least, most=most, base=self.costs(least), pieces=pieces)

    def without_segments(self, is_unwanted: Bools, steps: Floats) -> "Stretches":
        """Stop each stretch at its first unwanted segment, or at the next whole step."""
        most = self.most.copy()
        np.minimum.at(most, self.pieces.owner[is_unwanted], self.pieces.start[is_unwanted])
        most = np.minimum(whole(round_up, most, steps[self.owner]), self.most)
        shorter = self.between(self.least, most)
        return replace(shorter, end=np.minimum(self.end, np.maximum(most, self.start)))

    def from_zero(self) -> tuple[Supply, Floats]:
        """Return rising curves that begin at zero, and what they leave of each stretch's cost."""
        pieces, has_least = self.pieces, self.least > 0
        prices = np.where(self.most > self.least, np.inf, 0)
        np.minimum.at(prices, pieces.owner, pieces.low)
        prices = np.minimum(prices, self.base / np.where(has_least, self.least, 1))[has_least]
        ends, fixed_costs = self.least[has_least], self.base.copy()
        fixed_costs[has_least] -= prices * ends
        first = Supply(pieces.count, np.flatnonzero(has_least), 0 * ends, ends, prices, prices)
        return first.joined(pieces), fixed_costs


def stretches_of(problem: Problem, at_corners: Bools | None = None) -> Stretches:
    """Return the stretches in which the terms allow some quantity."""
    *figures, segments = zip(*_each_stretch(problem, at_corners), strict=True)
    owner, start, end, base = map(np.array, figures)
    mode = np.repeat(np.arange(len(owner)), [len(each) for each in segments])
    pieces = Supply(len(owner), mode, *np.concatenate(segments).T).beyond(start).up_to(end)
    end = np.minimum(end, _limits(problem)[owner])
    found, steps = Stretches(owner, start, end, start, end, base, pieces), problem.steps[owner]
    least = np.maximum(whole(round_up, start, steps), steps * (start > 0))
    most = whole(round_down, end, steps)
    is_sold = (least <= most) & (most > 0)
    return found.between(least, most).kept(found.is_first | is_sold)


def whole(rounded: Callable[[Floats, Floats], Floats], quantities: Floats, steps: Floats) -> Floats:
    """Round each quantity to its own step, unless that is zero."""
    return np.where(steps > 0, rounded(quantities, np.where(steps > 0, steps, 1)), quantities)


def _limits(problem: Problem) -> Floats:
    limits = problem.supply.capacities
    if isinstance(problem.revenue, Surface):
        limits = np.minimum(limits, problem.revenue.ground.limits)
    return np.minimum(limits, problem.twins.limits) if problem.twins else limits


def _each_stretch(problem: Problem, at_corners: Bools | None) -> Iterator[_Stretch]:
    supply, lots = problem.supply, problem.lots
    table = np.column_stack([supply.start, supply.end, supply.low, supply.high])
    is_cut = falls(supply) if at_corners is None else falls(supply) | at_corners[supply.owner]
    bounds = np.searchsorted(supply.owner, np.arange(supply.count + 1))
    at_minimums, before = supply.cost(lots.minimums), supply.costs_before
    for place, (first, stop) in enumerate(pairwise(bounds.tolist())):
        yield place, 0.0, 0.0, 0.0, _NO_SEGMENTS
        minimum, fixed = float(lots.minimums[place]), float(lots.fixed_costs[place])
        if stop == first:
            continue
        if price_list := lots.price_lists.get(place):
            for start, end, price in zip(price_list.starts, *price_list, strict=True):
                if (least := max(start, minimum)) <= end:
                    tier = np.array([[0, end, price, price]]) if end else _NO_SEGMENTS
                    yield place, least, end, fixed + least * price, tier
            continue
        cuts = first + np.flatnonzero(is_cut[first:stop] & (supply.start[first:stop] > minimum))
        start, base = minimum, at_minimums[place]
        for since, until in pairwise([first, *cuts.tolist(), stop]):
            if since > first:
                start, base = supply.start[since], before[since]
            yield place, start, supply.end[until - 1], fixed + base, table[since:until]
