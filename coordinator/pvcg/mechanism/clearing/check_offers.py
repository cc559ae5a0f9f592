"""The checker's own reading of the offers: which quantities they allow, and what those cost."""

import numpy as np

from pvcg.mechanism.clearing.problem import Orders, Problem
from pvcg.mechanism.surface import Surface
from pvcg_shared.arrays import Bools, Floats, Ints

_AT_CORNER = 1e-12  # a quantity within this share of a corner is at it, as 3 × 0.1 is at 0.3
_AT_LIMIT = 2e-9  # of a minimum, a capacity, a step or a discount's threshold


class StatedOffers:
    """Prices purchases. Those that differ from the award in few places are priced quickly."""

    def __init__(self, problem: Problem, award: Floats) -> None:
        self._problem, self._count = problem, problem.supply.count
        supply = problem.supply
        self._bounds = np.append(0, np.cumsum(np.bincount(supply.owner, minlength=self._count)))
        self._before = self._costs_before()
        self._award = award[: self._count]
        self._award_costs, self._award_is_allowed = self._lines(np.arange(self._count), self._award)

    def with_twins(self, purchases: Floats) -> Floats:
        return np.asarray(purchases.reshape(len(purchases), -1, self._count).sum(axis=1))

    def most_paid(self) -> Floats | float:
        """Return what each supplier's award comes to at the buyer's highest price."""
        if (twins := self._problem.twins) is None:
            return np.inf
        with np.errstate(invalid="ignore"):
            return np.where(self._award > 0, twins.prices * self._award, 0)

    def costs(self, purchases: Floats) -> tuple[Floats, Bools]:
        """Return each supplier's cost and then each twin's, and whether each supplier's part of
        each purchase is allowed."""
        problem, real = self._problem, purchases[:, : self._count]
        costs = np.tile(self._award_costs, (len(real), 1))
        is_allowed = np.tile(self._award_is_allowed, (len(real), 1))
        changed = np.nonzero(real != self._award)
        costs[changed], is_allowed[changed] = self._lines(changed[1], real[changed])
        totals = self.with_twins(purchases)
        if isinstance(problem.revenue, Surface):
            is_allowed &= totals <= problem.revenue.ground.limits * (1 + _AT_LIMIT)
        if problem.twins:
            twins, has_twin = purchases[:, self._count :], np.isfinite(problem.twins.prices)
            is_allowed &= totals <= problem.twins.limits * (1 + _AT_LIMIT)
            is_allowed &= (twins == 0) | (has_twin & (twins > 0) & _is_whole(twins, problem.step))
            costs = np.hstack([costs, twins * np.where(has_twin, problem.twins.prices, 0)])
        if problem.orders:
            return self._orders(problem.orders, real, costs, is_allowed)
        return costs, is_allowed

    def _lines(self, places: Ints, quantities: Floats) -> tuple[Floats, Bools]:
        """Return the cost of these quantities, each by its own offer, and whether it is allowed."""
        costs, is_allowed = np.zeros(len(places)), quantities == 0
        sold = np.flatnonzero((quantities > 0) & (self._bounds[places + 1] > self._bounds[places]))
        supply, lots = self._problem.supply, self._problem.lots
        place, quantity = places[sold], quantities[sold]
        row = self._segment(place, quantity * (1 - _AT_CORNER))
        start, end, low = supply.start[row], supply.end[row], supply.low[row]
        into = np.minimum(quantity, end) - start
        mean_price = low + (supply.high[row] - low) * (into / (end - start)) / 2
        cost = self._before[row] + into * mean_price
        for listed, (ends, prices) in lots.price_lists.items():
            own = quantity[place == listed, None]
            has_begun = own >= np.append(0, ends[:-1]) * (1 - _AT_CORNER)
            goes_on = own <= np.append(ends[:-1], np.inf) * (1 + _AT_CORNER)
            cost[place == listed] = np.where(has_begun & goes_on, own * prices, np.inf).min(axis=1)
        costs[sold] = cost + lots.fixed_costs[place]
        is_within = quantity <= end * (1 + _AT_LIMIT)
        is_within &= quantity >= lots.minimums[place] * (1 - _AT_LIMIT)
        is_within &= _is_whole(quantity, self._problem.step)
        if lots.packs is not None:
            is_within &= _is_whole(quantity, lots.packs[place])
        is_allowed[sold] = is_within
        return costs, is_allowed

    def _segment(self, places: Ints, quantities: Floats) -> Ints:
        """Find each offer's first segment that reaches the quantity, or else its last."""
        first, last = self._bounds[places], self._bounds[places + 1] - 1
        while (is_open := first < last).any():
            middle = (first + last) >> 1
            is_short = self._problem.supply.end[middle] < quantities
            first = np.where(is_short & is_open, middle + 1, first)
            last = np.where(is_short, last, middle)
        return first

    def _costs_before(self) -> Floats:
        """Return the cost up to each segment. No sum crosses from one offer into another."""
        supply, sizes = self._problem.supply, np.diff(self._bounds)
        before = np.zeros(len(supply.owner))
        before[1:] = ((supply.end - supply.start) * (supply.low + supply.high))[:-1] / 2
        firsts = self._bounds[:-1][sizes > 0]
        before[firsts] = 0
        for size in np.unique(sizes[sizes > 1]).tolist():
            rows = self._bounds[:-1][sizes == size, None] + np.arange(size)
            before[rows] = before[rows].cumsum(axis=1)
        return before

    def _orders(
        self, orders: Orders, real: Floats, lines: Floats, is_allowed: Bools
    ) -> tuple[Floats, Bools]:
        costs = np.zeros((len(real), len(orders.fixed_costs)))
        is_whole_allowed = np.zeros(costs.shape, bool)
        for supplier, fixed_cost in enumerate(orders.fixed_costs):
            own = orders.owners == supplier
            is_line = own & ~orders.packages
            charges = (real[:, is_line] > 0) @ self._problem.lots.fixed_costs[is_line]
            listed = lines[:, is_line].sum(axis=1) - charges
            rate = np.zeros(len(real))
            for discount in sorted(orders.discounts.get(supplier, ()), key=lambda each: each.rate):
                rate[listed >= discount.threshold * (1 - _AT_LIMIT)] = discount.rate
            sells_lines = (real[:, is_line] > 0).any(axis=1)
            packages = (real[:, own & orders.packages] > 0).sum(axis=1)
            as_package = lines[:, own & orders.packages].sum(axis=1)
            costs[:, supplier] = (
                listed * (1 - rate) + charges + fixed_cost * sells_lines + as_package
            )
            is_one_offer = packages + sells_lines <= 1
            is_whole_allowed[:, supplier] = is_allowed[:, own].all(axis=1) & is_one_offer
        return costs, is_whole_allowed


def _is_whole(quantities: Floats, steps: Floats | float | None) -> Bools | bool:
    """A step of zero allows any quantity."""
    if steps is None:
        return True
    counts = quantities / np.where(np.asarray(steps) > 0, steps, np.inf)
    is_multiple = np.abs(counts - np.rint(counts)) <= _AT_LIMIT + _AT_CORNER * counts
    return np.asarray(is_multiple & ((counts == 0) | (counts > 1 / 2)))
