"""Exact PVCG when every quantity is a whole number of steps.

Rounding the divisible optimum would lose truthfulness, which needs the true optimum over what can
be awarded. So each cost is first made linear between whole steps and cleared as if divisible,
which gives a price λ. With equal weights that optimum can be made whole at no loss. With unequal
weights the problem is a knapsack: any allocation falls short of the divisible surplus by

    Σ_k [c_k(x_k) − λ·w_k·x_k − its least value]  +  [max_y (φ(y) − λy) − (φ(wᵀx) − λ·wᵀx)],

where no term is negative. A rounded allocation bounds this sum, which leaves each supplier a few
candidates; a dynamic programme over the undominated pairs (wᵀx, cost) then picks the best.
"""

import numpy as np

from coordinator.mechanism import clearing
from coordinator.mechanism.clearing import Clearing
from coordinator.mechanism.curves import Demand, Supply
from coordinator.mechanism.merit_order import first_true
from shared.arrays import Bools, Floats, Ints
from shared.errors import InputError

MAX_STATES = 20_000_000
_WHOLE = 1e-9  # 0.3 / 0.1 is three steps


def clear(supply: Supply, demand: Demand, weights: Floats, step: float) -> Clearing:
    stepped = _in_steps(supply, step)
    quantities, price = _solve(stepped, demand, weights, step)
    total = np.array([weights @ quantities])
    totals, prices = np.full(supply.count, total[0]), np.full(supply.count, price)
    added, awarded = np.zeros(supply.count), stepped.shares(quantities)
    for seller in np.flatnonzero(weights * quantities > 0):
        rest = stepped.select(stepped.owner != seller)
        without, prices[seller] = _solve(rest, demand, weights, step)
        totals[seller] = weights @ without
        added[seller] = np.delete(stepped.area(awarded, stepped.shares(without)), seller).sum()
    revenue = float(demand.total(total)[0])
    lost = revenue - demand.total(totals)
    payments = np.maximum(lost + added, 0)
    quantities = np.minimum(quantities, supply.capacities)
    return Clearing(quantities, payments, supply.cost(quantities), lost, revenue, price, prices)


def allocate(supply: Supply, demand: Demand, weights: Floats, step: float) -> Floats:
    return np.minimum(_solve(_in_steps(supply, step), demand, weights, step)[0], supply.capacities)


def round_down(quantities: Floats, step: float) -> Floats:
    whole: Floats = np.floor(quantities / step + _WHOLE) * step
    return whole


def round_to_steps(quantities: Floats, capacities: Floats, step: float) -> Floats:
    nearest = np.minimum(np.rint(quantities / step) * step, round_down(capacities, step))
    return np.asarray(np.minimum(nearest, capacities))


def _in_steps(supply: Supply, step: float) -> Supply:
    """Costs that agree with these at every whole step; a step with a corner in it is one block."""
    limits = round_down(supply.capacities, step)
    owners, edges, lows, highs = [], [], [], []
    bounds = np.searchsorted(supply.owner, np.arange(supply.count + 1))
    for owner in np.flatnonzero(limits > 0):
        rows = slice(bounds[owner], bounds[owner + 1])
        end, low, high = supply.end[rows], supply.low[rows], supply.high[rows]
        start, slope = supply.start[rows], (high - low) / (end - supply.start[rows])
        corners = np.floor(end / step + _WHOLE)
        knots = np.unique(np.minimum(np.r_[0, corners, corners + 1] * step, limits[owner]))
        row = np.minimum(np.searchsorted(end, knots), len(end) - 1)
        into = knots - start[row]
        before = np.r_[0, np.cumsum((end - start) * (low + high) / 2)][row]
        mean = np.diff(before + into * (low[row] + slope[row] * into / 2)) / np.diff(knots)
        # Between corners the curve is straight, and stays a ramp that passes the same costs.
        rise = np.where(np.diff(knots) > 1.5 * step, slope[row[1:]] * np.diff(knots) / 2, 0)
        prices = np.maximum.accumulate(np.column_stack([mean - rise, mean + rise]).ravel())
        owners.append(np.full(len(mean), owner))
        edges.append(np.column_stack([knots[:-1], knots[1:]]))
        lows.append(prices[::2])
        highs.append(prices[1::2])
    if not owners:
        return supply.select(np.zeros(len(supply.owner), bool))
    start, end = np.concatenate(edges).T
    return Supply(supply.count, np.concatenate(owners), start, end, *map(np.hstack, (lows, highs)))


def _solve(supply: Supply, demand: Demand, weights: Floats, step: float) -> tuple[Floats, float]:
    relaxed, price = clearing.optimum(supply, demand, weights)
    if not np.isfinite(price):
        return _round(supply, np.zeros(supply.count), relaxed, step), price
    prices = price * weights
    favourite = _round(supply, prices, relaxed, step)
    start = _fill(supply, demand, weights, round_down(relaxed, step), relaxed, step)
    search = _Search(supply, demand, weights, step, relaxed, price, favourite)
    return search.improve(start), price


def _round(supply: Supply, prices: Floats, relaxed: Floats, step: float) -> Floats:
    """The whole quantity next to `relaxed` that each supplier would prefer at these prices."""
    down = round_down(relaxed, step)
    up = np.minimum(down + step, supply.capacities)
    extra = supply.area(supply.shares(down), supply.shares(up))
    return np.where(extra < prices * (up - down) * (1 - 1e-12), up, down)


def _fill(
    supply: Supply, demand: Demand, weights: Floats, down: Floats, relaxed: Floats, step: float
) -> Floats:
    """A good whole allocation: round up the cheapest fractions, for as long as that pays."""
    up = np.where(relaxed > down + _WHOLE * step, down + step, down)
    extra = supply.area(supply.shares(down), supply.shares(up))
    rows = np.flatnonzero(up > down)
    rows = rows[np.argsort(extra[rows] / np.maximum(weights[rows], 1e-200), kind="stable")]
    totals = weights @ down + np.r_[0, np.cumsum(weights[rows] * step)]
    taken = rows[: int(np.argmax(demand.total(totals) - np.r_[0, np.cumsum(extra[rows])]))]
    down[taken] = up[taken]
    return down


class _Search:
    def __init__(
        self,
        supply: Supply,
        demand: Demand,
        weights: Floats,
        step: float,
        relaxed: Floats,
        price: float,
        favourite: Floats,
    ) -> None:
        self._supply, self._demand, self._weights, self._step = supply, demand, weights, step
        self._price, self._favourite = price, favourite
        self._centre = np.array([weights @ relaxed])
        self._anchor = supply.shares(favourite)

    def improve(self, start: Floats) -> Floats:
        gap = self._regret(start).sum() + self._demand_regret(np.array([self._weights @ start]))[0]
        scale = float(self._demand.total(self._centre)[0]) + np.abs(self._supply.cost(start)).sum()
        gap -= 1e-13 * scale
        if gap <= 0:
            return start
        # Most optima are far better than the rounding, and a smaller bound is far cheaper.
        for bound in (gap / 64, gap / 8, gap):
            if (best := self._within(bound)) is not None:
                return best
        return start

    def _regret(self, quantities: Floats) -> Floats:
        cost = self._supply.area(self._anchor, self._supply.shares(quantities))
        return cost - self._price * self._weights * (quantities - self._favourite)

    def _demand_regret(self, totals: Floats) -> Floats:
        gain = self._demand.total(np.maximum(totals, 0)) - self._demand.total(self._centre)
        return np.asarray(self._price * (totals - self._centre) - gain)

    def _reach(self, bound: float, direction: int) -> Ints:
        """How many steps each supplier can move this way before its regret passes the bound."""
        room = self._supply.capacities - self._favourite if direction > 0 else self._favourite
        most = np.minimum(np.rint(room / self._step), 2**52).astype(np.int64) * (self._weights > 0)

        def too_far(moves: Ints) -> Bools:
            moved = self._favourite + direction * self._step * (moves.T + 1)
            return np.array([self._regret(row) > bound for row in moved]).T

        return first_true(too_far, np.zeros_like(most), most, probes=1)

    def _within(self, bound: float) -> Floats | None:
        """The best allocation, if its shortfall is within the bound."""
        down, up = self._reach(bound, -1), self._reach(bound, 1)
        unit = self._weights * self._step
        free = np.flatnonzero(down + up)
        free = free[np.argsort((down + up)[free], kind="stable")]
        totals, regrets = np.array([self._weights @ self._favourite]), np.zeros(1)
        history = []
        for place, supplier in enumerate(free):
            if len(totals) * float(down[supplier] + up[supplier] + 1) > MAX_STATES:
                raise InputError("quantity_step is too small for an exact search; leave it out")
            moves = np.arange(-down[supplier], up[supplier] + 1)
            totals = np.add.outer(totals, moves * unit[supplier]).ravel()
            regrets = np.add.outer(regrets, self._regrets_of(int(supplier), moves)).ravel()
            later = free[place + 1 :]
            least, most = totals - unit[later] @ down[later], totals + unit[later] @ up[later]
            floor = self._demand_regret(np.clip(self._centre, least, most))
            kept = np.flatnonzero(regrets + floor <= bound)
            kept = kept[_undominated(totals[kept], regrets[kept] + self._price * totals[kept])]
            totals, regrets = totals[kept], regrets[kept]
            history.append((supplier, moves, kept))
        shortfall = regrets + self._demand_regret(totals)
        if not (shortfall <= bound).any():
            return None
        state, best = int(np.argmin(shortfall)), self._favourite.copy()
        for supplier, moves, kept in reversed(history):
            state, move = divmod(int(kept[state]), len(moves))
            best[supplier] += moves[move] * self._step
        return np.asarray(np.rint(best / self._step) * self._step)

    def _regrets_of(self, supplier: int, moves: Ints) -> Floats:
        curve, base = self._supply.curve(supplier), self._favourite[supplier : supplier + 1]
        change = moves * self._step
        cost = curve.total(base + change) - curve.total(base)
        regrets: Floats = cost - self._price * self._weights[supplier] * change
        return regrets


def _undominated(totals: Floats, costs: Floats) -> Ints:
    """The states that no other beats with as large a total at no more cost."""
    order = np.lexsort((costs, -totals))
    cheapest = np.minimum.accumulate(np.r_[np.inf, costs[order]])[:-1]
    slack = 1e-14 * np.abs(costs).max(initial=0)
    return np.asarray(order[costs[order] < cheapest - slack])
