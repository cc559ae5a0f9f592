"""States a problem as a mixed-integer programme that minimises the costs less the worth.

Each mode has an amount, and a switch if it has a least amount or a fixed cost. A cost that is not a
straight line is a column that must lie above some of its tangents, and a ridge of the revenue is
one that must lie below some of its own. `tangents_at` gives more of them wherever a solution shows
that they are needed. That is outer approximation (Duran and Grossmann, 1986).

A supplier with order discounts has all of its lines once for each rate, of which one copy may be
used. That takes more columns than one copy would, but leaves far less to branch on.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pvcg.mechanism.clearing.modes import Modes
from pvcg.mechanism.clearing.problem import Discount, Orders, Problem
from pvcg.mechanism.clearing.solvers.integer.builder import Builder, Row, Sum, total
from pvcg.mechanism.curves import Curve, Demand
from pvcg.mechanism.ridges import RidgeSum
from pvcg_shared.arrays import Bools, Floats

_FEW_CORNERS = 40  # a curve with no more points than this gets a tangent at each from the start
_FIRST_SHARES = np.geomspace(1 / 256, 1, 9)  # of its range, at which any other curve gets one
_SHORT_OF_BREAK = 1e-7  # of a quantity; see `_dearer_ends`
_SPACING = 1e-3  # of a divisible quantity, between the tangents that are added together
_LAST_DIGITS = 5e-16  # of a whole quantity, which rounding may have put just past a corner
_LEAST_TOTAL = 1e-12  # of a ridge's largest total; a tangent at zero may be vertical


class Amount(NamedTuple):
    """How much one mode sells, and the switch that must be on for that, if it has one."""

    mode: int
    quantity: Sum
    switch: int | None
    order: int | None  # the switch of the whole order that it is part of
    more: int | None  # the column for what it sells beyond its least


class _BentCost(NamedTuple):
    column: int
    amount: Amount
    curve: Curve


class _BentWorth(NamedTuple):
    column: int
    total: Sum
    demand: Demand
    least: float  # the smallest total above zero that needs a tangent


class Formulation:
    """Money is counted in `unit`s, so that the solver's tolerances mean the same in any market."""

    def __init__(self, problem: Problem, unit: float) -> None:
        revenue = problem.ridges
        self._problem, self._unit, self.builder = problem, unit, Builder()
        orders = problem.orders
        discounted = np.isin(problem.owners, list(orders.discounts) if orders else [])
        # A threshold needs costs as they are. A column that only lies above one could be padded.
        self.modes = modes = Modes(problem, at_corners=discounted)
        self._least, self._most = _dearer_ends(modes, problem.steps, discounted)
        self._bounds = np.append(modes.off, len(modes.owner))
        self._segments = np.searchsorted(modes.curves.owner, np.arange(len(modes.owner) + 1))
        self.one = self.builder.column(1, 1)
        self.amounts: list[Amount] = []
        self._bent_costs: list[_BentCost] = []
        self._bent_worths: list[_BentWorth] = []
        costs = self._add_orders(orders) if orders else self._add_lines(range(problem.supply.count))
        self.quantities: list[Sum] = [{} for _ in range(problem.supply.count)]
        for mode, quantity, *_ in self.amounts:
            self.quantities[modes.owner[mode]] |= quantity
        for weights, limit in problem.caps:
            self.builder.shared(self.weighted(weights / (limit or 1)), float(limit > 0))
        harm = self.weighted(revenue.unit_harm / unit)
        self.objective = total((1, costs), (1, harm), (-1, self._add_worth(revenue)))
        self.builder.rows += self._first_tangents()

    @property
    def is_exact(self) -> bool:
        """Whether the programme needs no further tangents."""
        return not self._bent_worths and not self._bent_costs

    def weighted(self, weights: Floats) -> Sum:
        return total(*((weights[k], self.quantities[k]) for k in np.flatnonzero(weights)))

    def quantities_at(self, columns: Floats) -> Floats:
        """Return the quantities in a solution, each within the mode that its switches choose."""
        quantities = np.zeros(self._problem.supply.count)
        for mode, quantity, switch, *_ in self.amounts:
            if switch is None or columns[switch] > 1 / 2:
                amount = np.clip(_value(quantity, columns), self._least[mode], self._most[mode])
                quantities[self.modes.owner[mode]] += amount
        return quantities

    def columns_of(self, modes: Bools) -> list[int]:
        """Return the columns that must be zero if these modes are not to be used."""
        return [c for mode, quantity, *_ in self.amounts if modes[mode] for c in quantity]

    def _add_orders(self, orders: Orders) -> Sum:
        costs, winners, builder = [], [], self.builder
        for supplier, fixed_cost in enumerate(orders.fixed_costs):
            own = orders.owners == supplier
            lines, tiers = (
                np.flatnonzero(own & ~orders.packages),
                orders.discounts.get(supplier, ()),
            )
            packages = np.flatnonzero(own & orders.packages)
            fixed_cost = min(fixed_cost, 2 * self.modes.most_spent)
            if not (fixed_cost or tiers or len(packages) or orders.max_winners):
                costs.append((1.0, self._add_lines(lines.tolist())))
                continue
            switches = [builder.switch() for _ in packages]
            pairs = zip(packages.tolist(), switches, strict=True)
            costs += [(1.0, self._add_lines([package], switch)) for package, switch in pairs]
            for threshold, rate in _useful(tiers, self.modes.most_spent):
                switches.append(switch := builder.switch())
                first, whole = len(self.amounts), self._add_lines(lines.tolist(), switch)
                listed = total((1, whole), (-1, self._fixed_costs(self.amounts[first:])))
                self._add_own_caps(own, self.amounts[first:], switch)
                if rate:
                    builder.shared(total((threshold / self._unit, {switch: 1}), (-1, listed)))
                costs += [(1, whole), (-rate, listed), (fixed_cost / self._unit, {switch: 1})]
            builder.at_most(dict.fromkeys(switches, 1.0), 1)
            winners += switches
        if orders.max_winners:
            builder.shared(dict.fromkeys(winners, 1.0), orders.max_winners)
        return total(*costs)

    def _add_own_caps(self, own: Bools, amounts: Sequence[Amount], switch: int) -> None:
        """Repeat each cap that concerns this supplier alone, for one copy of its lines.

        That changes no solution. But a switch that is half on then allows only half the capacity,
        which makes the programme's bounds far tighter.
        """
        for weights, limit in self._problem.caps:
            if limit and not weights[~own].any():
                shares = weights[self.modes.owner] / limit
                used = total(*((shares[mode], quantity) for mode, quantity, *_ in amounts))
                self.builder.shared(total((1, used), (-1, {switch: 1})))

    def _fixed_costs(self, amounts: Sequence[Amount]) -> Sum:
        """Return the lines' own fixed costs, which count towards no discount."""
        fixed_costs = self._problem.lots.fixed_costs[self.modes.owner] / self._unit
        return {
            s: fixed_costs[mode]
            for mode, _, s, *_ in amounts
            if s is not None and fixed_costs[mode]
        }

    def _add_lines(self, places: Sequence[int], order: int | None = None) -> Sum:
        """Add these quantities, which may be sold only if `order` is on. Return their cost."""
        modes, costs = self.modes, []
        for place in places:
            own = range(self._bounds[place], self._bounds[place + 1])
            usable = [mode for mode in own if self._least[mode] <= self._most[mode] > 0]
            is_free = len(usable) == 1 and not (self._least[usable] + modes.fixed_costs[usable])[0]
            is_free &= not self._problem.lots.fixed_costs[place]
            switches = [order] if is_free else [self.builder.switch() for _ in usable]
            if usable and not is_free:
                one_at_most = {switch: 1.0 for switch in switches if switch is not None}
                if order is not None:
                    self.builder.at_most(one_at_most | {order: -1})
                elif len(usable) > 1:
                    self.builder.at_most(one_at_most, 1)
            costs += [
                (1.0, self._add_mode(*each, order)) for each in zip(usable, switches, strict=True)
            ]
        return total(*costs)

    def _add_mode(self, mode: int, switch: int | None, order: int | None) -> Sum:
        """Return the mode's cost. Its amount is its least, if it is on, and a column for more."""
        modes, builder = self.modes, self.builder
        least, most = self._least[mode], self._most[mode]
        quantity: Sum = {switch: least} if switch is not None and least else {}
        more = None
        if most > least:
            size = self._problem.steps[modes.owner[mode]]
            count = np.rint((most - least) / size) if size else 1.0
            more = builder.column(count, is_integer=bool(size))
            quantity[more] = size or most - least
            if switch is not None:
                builder.at_most({more: 1, switch: -count})
        self.amounts.append(amount := Amount(mode, quantity, switch, order, more))
        curve = modes.curves.select(np.arange(*self._segments[mode : mode + 2])).curve(mode)
        prices = curve.up_to(most).marginals[2 * (modes.least[mode] > 0) :]
        if not len(prices) or prices[0] == prices[-1]:
            return self._line(amount, curve, least, prices[0] if len(prices) else 0)
        self._bent_costs.append(_BentCost(column := builder.column(np.inf, -np.inf), amount, curve))
        return {column: 1}

    def _line(self, amount: Amount, curve: Curve, through: float, price: float) -> Sum:
        """Return the cost along a line of this slope that meets the mode's curve at one point."""
        at_zero = curve.total(np.array(through)) - price * through
        at_zero += self.modes.fixed_costs[amount.mode]
        on = self.one if amount.switch is None else amount.switch
        return total((price / self._unit, amount.quantity), (float(at_zero) / self._unit, {on: 1}))

    def _add_worth(self, revenue: RidgeSum) -> Sum:
        most = self.modes.best(self._most, self.modes.allowed)
        worth, steps = [], self._problem.steps
        for demand, weights in revenue.ridges:
            if not (
                largest := min(float(weights @ most), _most_under_caps(self._problem, weights))
            ):
                continue
            first, last = demand.marginal(np.array([0, largest * (1 - _LEAST_TOTAL)]))
            if first == last:
                worth.append((first / self._unit, self.weighted(weights)))
                continue
            least = max((weights * steps)[weights * most > 0].min(), _LEAST_TOTAL * largest)
            share, column = self.builder.column(1), self.builder.column(np.inf, -np.inf)
            self.builder.equal(self.weighted(weights / largest) | {share: -1})
            self._bent_worths.append(_BentWorth(column, {share: largest}, demand, least))
            worth.append((1.0, {column: 1.0}))
        return total(*worth)

    def _first_tangents(self) -> Iterator[Row]:
        for cost in self._bent_costs:
            least, most = self._least[cost.amount.mode], self._most[cost.amount.mode]
            for at in _first_points(cost.curve, least, most):
                yield self._under_cost(cost, at)
        for worth in self._bent_worths:
            [largest] = worth.total.values()
            for at in _first_points(worth.demand.polyline(), 0, largest):
                yield self._over_worth(worth, at)

    def tangents_at(self, columns: Floats, tolerance: float, nearby: Floats) -> list[Row]:
        """Return tangents for each curve that this solution misjudges by more than its share of
        the tolerance: at the solution, and so many steps or shares to either side of it."""
        rows = []
        allowed = tolerance / (len(self._bent_costs) + len(self._bent_worths) or 1)
        for cost in self._bent_costs:
            mode, quantity, switch, *_ = cost.amount
            if (on := 1.0 if switch is None else columns[switch]) <= _LEAST_TOTAL:
                continue
            at = np.clip(_value(quantity, columns) / on, self._least[mode], self._most[mode])
            true = on * (cost.curve.total(at) + self.modes.fixed_costs[mode])
            if true - self._unit * columns[cost.column] > allowed:
                spacing = self._problem.steps[self.modes.owner[mode]] or _SPACING * at
                points = np.clip(at + spacing * nearby, self._least[mode], self._most[mode])
                rows += [self._under_cost(cost, x) for x in np.unique(points)]
        for worth in self._bent_worths:
            at = max(_value(worth.total, columns), 0)
            if self._unit * columns[worth.column] - worth.demand.total(np.array(at)) > allowed:
                points = np.maximum(at + max(worth.least, _SPACING * at) * nearby, 0)
                rows += [self._over_worth(worth, x) for x in np.unique(points)]
        return rows

    def _under_cost(self, cost: _BentCost, at: float) -> Row:
        """In whole steps, the chord over one step lies under the cost at every other step too."""
        mode, curve = cost.amount.mode, cost.curve
        most = self._most[mode]
        if step := self._problem.steps[self.modes.owner[mode]]:
            at = min(np.floor(at / step + _SHORT_OF_BREAK) * step, most - step)
            price = np.diff(curve.total(np.array([at, at + step]) * (1 - _LAST_DIGITS)))[0] / step
            at *= 1 - _LAST_DIGITS
        else:
            price = np.interp(min(at, most * (1 - _LEAST_TOTAL)), curve.quantities, curve.marginals)
        return self._line(cost.amount, curve, at, price) | {cost.column: -1}, -np.inf, 0

    def _over_worth(self, worth: _BentWorth, at: float) -> Row:
        """No total lies between zero and the least, so the chord there lies above the ridge."""
        demand = worth.demand
        if at < worth.least:
            at, value = 0, demand.total(np.array(worth.least)) / worth.least
        else:
            value = demand.marginal(np.array(at))
        at_zero = float(demand.total(np.array(at)) - value * at) / self._unit
        return (
            total((-float(value) / self._unit, worth.total)) | {worth.column: 1},
            -np.inf,
            at_zero,
        )


def _value(expression: Sum, columns: Floats) -> float:
    return float(sum(coefficient * columns[column] for column, coefficient in expression.items()))


def _useful(discounts: Sequence[Discount], most: float) -> list[Discount]:
    """Return no discount at all, and each in reach that beats those with lower thresholds."""
    useful = [Discount(0, 0)]
    for discount in sorted(discounts):
        if discount.rate > useful[-1].rate and discount.threshold <= most:
            useful.append(discount)
    return useful


def _first_points(curve: Curve | None, least: float, most: float) -> Floats:
    if curve and len(curve.quantities) <= _FEW_CORNERS:
        corners = np.unique(np.clip([least, most, *curve.quantities], least, most))
        return np.unique([*corners, *(corners[1:] + corners[:-1]) / 2])
    return np.append(least, least + (most - least) * _FIRST_SHARES)


def _most_under_caps(problem: Problem, weights: Floats) -> float:
    """Return a bound on this weighted total, from any one cap that counts all of its parts."""
    counted, most = weights > 0, np.inf
    for cap in problem.caps:
        if counted.any() and cap.weights[counted].all():
            most = min(most, cap.limit * (weights[counted] / cap.weights[counted]).max())
    return most


def _dearer_ends(modes: Modes, steps: Floats, discounted: Bools) -> tuple[Floats, Floats]:
    """Return each mode's range, stopped short of any break at which another mode is cheaper.

    Exactly at a break the cheaper price holds. The programme would pick the dearer one there, if
    that took the order over a discount's threshold.
    """
    least, most = modes.least.copy(), modes.worth_buying.copy()
    meet = np.flatnonzero((modes.least[1:] == modes.most[:-1]) & (modes.least[1:] > 0))
    meet = meet[discounted[modes.owner[meet]] & (modes.owner[meet] == modes.owner[meet + 1])]
    ending, beginning = (modes.curves.costs_at(x) + modes.fixed_costs for x in (modes.most, least))
    gaps = np.where(steps[modes.owner] > 0, steps[modes.owner], _SHORT_OF_BREAK * modes.most)
    for mode in meet:
        rise, same = beginning[mode + 1] - ending[mode], _LEAST_TOTAL * abs(ending[mode])
        if rise > same:
            least[mode + 1] += gaps[mode]
        elif rise < -same:
            most[mode] = min(most[mode], modes.most[mode] - gaps[mode])
    return least, most
