"""Each quantity's cost as a few convex *modes*, of which it is in exactly one.

Its first mode is to sell nothing. Each other one is a stretch of quantities on which the marginal
cost never falls and the cost never jumps. A *choice* gives every quantity's mode, and leaves a
convex market. A stretch includes both of its ends, and may be a single quantity. So a quantity at
a break lies in two modes, and a search for the best choice takes the cheaper one.

Under a price cap every mode goes on, at the twin's price, to the limit that the two share. So a
solver sees one quantity, and `Modes.purchase` parts it again.

A mode's cost is worked out from its own prices alone, and what cannot be worth buying is left out.
So a forbidding price in one tier never enters the sums for another.
"""

from functools import cached_property

import numpy as np

from pvcg.mechanism.clearing.problem import Problem
from pvcg.mechanism.clearing.solvers.merit_order import first_true
from pvcg.mechanism.clearing.solvers.whole_units import round_up
from pvcg.mechanism.clearing.stretches import Stretches, stretches_of, whole
from pvcg.mechanism.clearing.twins import real_parts, with_twin_tails
from pvcg.mechanism.curves import DUST, Supply
from pvcg.mechanism.ridges import RidgeSum
from pvcg_shared.arrays import Bools, Floats, Ints

_HALVINGS = 255  # of a segment's length; what is left then is lost in rounding
_HOPELESS = 1e6  # times a surface's size; no purchase under it is worth such a cost
_NEAR = 1e-9  # of a quantity or a step: a solver's rounding may leave it so far outside its mode


class Modes:
    """Arrays have an entry for each mode, in order of quantity and then of amount.

    A mode sells from `least` to `most`. It costs its fixed cost, plus the area under its own
    curve in `curves`, which rises and begins at zero.
    """

    def __init__(self, problem: Problem, at_corners: Bools | None = None) -> None:
        """The quantities marked `at_corners` get a mode for each of their prices."""
        self._problem = problem
        found = stretches_of(problem, at_corners)
        if problem.twins:
            found = with_twin_tails(real_parts(found, problem), problem.twins)
        self.most_spent = _most_spent(found, problem)
        found = _worth_having(found, problem, self.most_spent)
        self.owner, self.least, self.most = found.owner, found.least, found.most
        self._start, self._end = found.start, found.end
        self.off = np.searchsorted(self.owner, np.arange(problem.supply.count))
        self.curves, self.fixed_costs = found.from_zero()
        # A mode that can go down to nothing at no cost makes the first one needless.
        is_free = (self.least == 0) & (self._end > 0) & (self.fixed_costs == 0)
        self.allowed: Bools = np.ones(len(self.owner), bool)
        self.allowed[self.off[self.owner[is_free]]] = False

    def without(self, supplier: int) -> Bools:
        """Return the modes that are allowed if this supplier is absent."""
        is_own = self._problem.owners == supplier
        allowed: Bools = self.allowed & ~is_own[self.owner]
        allowed[self.off[is_own]] = True
        return allowed

    def supply(self, choice: Ints, curves: Supply | None = None) -> Supply:
        """Return the convex market that a choice leaves, from the modes' curves or from these."""
        curves, chosen = curves or self.curves, np.zeros(len(self.owner), bool)
        chosen[choice] = True
        return curves.select(chosen[curves.owner]).renumbered(self.owner, len(choice))

    def costs(self, quantities: Floats, allowed: Bools) -> Floats:
        """Return each quantity's cost in its cheapest mode, which is infinite if none holds it."""
        return -self.best(-self._costs_by_mode(quantities), allowed)

    def choice_at(self, quantities: Floats, allowed: Bools) -> Ints:
        """Return the cheapest allowed mode that holds each quantity."""
        costs = np.where(allowed, self._costs_by_mode(quantities), np.inf)
        return np.asarray(np.lexsort((costs, self.owner))[self.off])

    def purchase(self, quantities: Floats, allowed: Bools) -> Floats:
        """Return the purchase that a solver's quantities stand for, with no rounding left that
        would pass a minimum, a break or a capacity."""
        choice = self.choice_at(quantities, allowed)
        real = np.clip(quantities, self._start[choice], self._end[choice]) * (quantities > 0)
        if not (twins := self._problem.twins):
            return real
        rest = quantities - real
        return np.append(real, rest * (np.isfinite(twins.prices) & (rest > _NEAR * quantities)))

    def _costs_by_mode(self, quantities: Floats) -> Floats:
        own = quantities[..., self.owner]
        near = np.maximum(DUST * own, _NEAR * self._problem.steps[self.owner])
        holds = (own >= self.least - near) & (own <= self.most + near)
        costs = self.curves.costs_at(np.minimum(own, self.most)) + self.fixed_costs
        return np.where(own == 0, 0, np.where(holds, costs, np.inf))

    @cached_property
    def worth_buying(self) -> Floats:
        """For each mode, a quantity that some best purchase does not pass, whoever else sells.

        No unit is worth more than it would be if its supplier sold alone. So this depends only on
        the terms and on the mode's own cost, and leaving out what lies beyond moves no optimum.
        """
        curves, most = self.curves, self.least.copy()
        start, length = curves.start, curves.end - curves.start

        def halfway_is_worth_it(halvings: Ints) -> Bools:
            share = 0.5 ** (halvings[:, 0] + 1)
            value = _value_alone(self._problem, self.owner[curves.owner], start + share * length)
            return np.asarray(value > curves.low + share * (curves.high - curves.low))[:, None]

        if len(start):
            none = np.zeros(len(start), int)
            halvings = first_true(halfway_is_worth_it, none, none + _HALVINGS, probes=1)
            ends = np.where(halvings > 0, start + length * 0.5**halvings, curves.end)
            np.maximum.at(most, curves.owner, np.where(halvings < _HALVINGS, ends, 0))
        most = np.minimum(most, _room(self._problem)[self.owner])
        if self._problem.orders:  # an order that is padded to reach a discount still has an end
            spare = np.maximum(self.most_spent - curves.costs_at(self.least) - self.fixed_costs, 0)
            prices = np.zeros(len(most))
            is_more = (curves.start == self.least[curves.owner]) & (curves.low > 0)
            prices[curves.owner[is_more]] = curves.low[is_more]
            with np.errstate(divide="ignore", invalid="ignore"):
                most = np.fmin(most, self.least + np.where(prices > 0, spare / prices, np.inf))
        steps = self._problem.steps[self.owner]
        most = np.clip(whole(round_up, most, steps), self.least, self.most)
        # Rounding up may have added a step at a forbidding price.
        before = np.maximum(most - steps, self.least)
        last_cost = curves.costs_at(most) - curves.costs_at(before)
        worth, worth_before = (_worth_alone(self._problem, self.owner, x) for x in (most, before))
        is_padding = _may_pay_to_add(self._problem)[self.owner]
        last_worth = np.where(is_padding, self.most_spent, worth * (1 + _NEAR) - worth_before)
        return np.where(last_cost > last_worth, before, most)

    def profits(self, unit_values: Floats, curves: Supply) -> Floats:
        """Return the most that each mode could gain, if paid so much for each of its units.

        `curves` are the modes' own, cut off anywhere from their least on.
        """
        prices = unit_values[self.owner]
        filled = np.maximum(curves.filled_at(prices), curves.end <= self.least[curves.owner])
        sold = curves.per_supplier(filled * (curves.end - curves.start))
        return np.asarray(prices * sold - curves.area(0.0, filled) - self.fixed_costs)

    def best(self, amounts: Floats, allowed: Bools) -> Floats:
        """Return each quantity's largest amount among its allowed modes, for each row."""
        return np.maximum.reduceat(np.where(allowed, amounts, -np.inf), self.off, axis=-1)


def _room(problem: Problem) -> Floats:
    """Return the most of each quantity that the caps allow, were it the only one."""
    room = np.full(problem.supply.count, np.inf)
    for weights, limit in problem.caps:
        counted = weights > 0
        room[counted] = np.minimum(room[counted], limit / weights[counted])
    return room


def _value_alone(problem: Problem, places: Ints, amounts: Floats) -> Floats:
    """Return what the next unit is worth after each of these amounts, with nothing else bought."""
    revenue = problem.ridges
    weights = revenue.weights.T[places]
    values = (revenue.marginals(amounts[:, None] * weights) * weights).sum(axis=1)
    return np.where(_may_pay_to_add(problem)[places], np.inf, values - revenue.unit_harm[places])


def _worth_alone(problem: Problem, places: Ints, amounts: Floats) -> Floats:
    """Return the most that each of these amounts is worth, with nothing else bought."""
    revenue = problem.ridges
    return np.asarray(revenue.parts(amounts[:, None] * revenue.weights.T[places]).sum(axis=1))


def _may_pay_to_add(problem: Problem) -> Bools:
    """Mark the quantities of which a unit may be bought at a loss, to reach an order's discount."""
    return np.isin(problem.owners, list(problem.orders.discounts) if problem.orders else [])


def _most_spent(found: Stretches, problem: Problem) -> float:
    """Return an amount that no supplier's order passes before its discount, in a best purchase."""
    if not problem.orders:
        return np.inf
    most = np.zeros(problem.supply.count)
    np.maximum.at(most, found.owner, np.minimum(found.most, _room(problem)[found.owner]))
    worth = problem.ridges.parts(problem.ridges.weights @ most).sum()
    within = found.between(found.least, np.maximum(most[found.owner], found.least))
    paid_back = -np.minimum(within.lowest_costs(), 0)[found.least <= most[found.owner]].sum()
    rates = [each.rate for own in problem.orders.discounts.values() for each in own]
    return float(worth + 2 * paid_back) / (1 - max(rates, default=0)) * (1 + _NEAR)


def _worth_having(found: Stretches, problem: Problem, most_spent: float) -> Stretches:
    """Leave out the modes and the segments that no best purchase needs, whoever else sells."""
    steps = problem.steps[found.owner]
    fits = found.least <= _room(problem)[found.owner] * (1 + DUST) + _NEAR * steps
    found, revenue = found.kept(fits), problem.revenue
    pieces = found.pieces
    if isinstance(revenue, RidgeSum):
        values = _value_alone(problem, found.owner[pieces.owner], pieces.start)
        found = found.without_segments(pieces.low > values, problem.steps)
        worth = _worth_alone(problem, found.owner, found.most)
        worth[_may_pay_to_add(problem)[found.owner]] = most_spent
    else:
        worth = np.full(len(found.owner), _HOPELESS * revenue.ground.size)
    is_hopeless = found.lowest_costs() > worth * (1 + _NEAR)
    return found.kept(found.is_first | ~(is_hopeless | (found.most == 0)))
