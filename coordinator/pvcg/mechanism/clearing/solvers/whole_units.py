"""Exact PVCG when every quantity is a whole number of steps.

Supplier k has weight w_k, cost c_k and quantity x_k; φ is the revenue of the total y = wᵀx.

Rounding the divisible optimum would lose truthfulness, which needs the true optimum over what can
be awarded. So each cost is first made linear between whole steps and cleared as if divisible,
which gives a price λ. With equal weights that optimum can be made whole at no loss. With unequal
weights the problem is a knapsack: any allocation falls short of the divisible surplus by

    Σ_k [c_k(x_k) − λ·w_k·x_k − its least value]  +  [max_y (φ(y) − λy) − (φ(wᵀx) − λ·wᵀx)],

where no term is negative. Call each term a *regret*, and their sum the *shortfall*. A rounded
allocation bounds the shortfall, which leaves each supplier a few candidates; a dynamic programme
over the undominated pairs (wᵀx, cost) then picks the best.
"""

import numpy as np

from pvcg.mechanism.clearing.solution import Changes, Solution
from pvcg.mechanism.clearing.solvers import single_index as clearing
from pvcg.mechanism.clearing.solvers.merit_order import first_true
from pvcg.mechanism.clearing.solvers.searching import OutOfWork
from pvcg.mechanism.curves import DUST, Demand, Supply
from pvcg_shared.arrays import Bools, Floats, Ints

MAX_STATES = 20_000_000  # bounds the search's memory: an array of this many floats is 160 MB
_STEP_TOLERANCE = 1e-9  # in steps; 0.3 / 0.1 is just under 3, and must count as three steps
_LAST_DIGITS = 5e-16  # the same, as a share, for millions of steps
_MOST_STEPS = 2**52  # a float still counts this many steps exactly
_TINY_WEIGHT = 1e-200  # stands in for a weight of zero in a division
# Most optima are far better than the rounding, and a smaller bound is far cheaper. So the search
# first tries these shares of the rounding's shortfall; the last one keeps it exact.
_BOUND_SHARES = (1 / 64, 1 / 8, 1)
# Relative differences that are taken for rounding error, so that noise does not decide a tie.
_PRICE_TIE = 1e-12  # between a step's cost and its price
_SURPLUS_TIE = 1e-13  # between two allocations
_COST_TIE = 1e-14  # between two states of the search


def solve(supply: Supply, demand: Demand, weights: Floats, step: float) -> Solution:
    stepped = in_steps(supply, step)

    def best_of(offers: Supply) -> Floats:
        return np.minimum(optimum(offers, demand, weights, step)[0], supply.capacities)

    award, changes = best_of(stepped), {}
    for winner in np.flatnonzero(award).tolist():
        changes[winner] = Changes.between(award, best_of(stepped.select(stepped.owner != winner)))
    return Solution(award, changes)


def allocate(supply: Supply, demand: Demand, weights: Floats, step: float) -> Floats:
    """Return the best whole purchase alone."""
    return np.minimum(optimum(in_steps(supply, step), demand, weights, step)[0], supply.capacities)


def round_down(quantities: Floats, step: Floats | float) -> Floats:
    steps = quantities / step
    return np.asarray(np.floor(steps + (_STEP_TOLERANCE + _LAST_DIGITS * np.abs(steps))) * step)


def round_up(quantities: Floats, step: Floats | float) -> Floats:
    return 0 - round_down(-quantities, step)  # unlike a negation, this never gives −0


def holds_a_step(least: Floats, most: Floats, step: Floats | float) -> Bools:
    """Whether one or more whole steps make a quantity in this range."""
    return round_up(np.maximum(least, step), step) <= round_down(most, step)


def round_to_steps(quantities: Floats, capacities: Floats, step: float) -> Floats:
    nearest = np.minimum(np.rint(quantities / step) * step, round_down(capacities, step))
    return np.asarray(np.minimum(nearest, capacities))


def nearest_totals(total: float, weights: Floats, step: float) -> Floats:
    """Weighted totals at or on both sides of this one, with none of whole steps between them."""
    positive = np.unique(weights[weights > 0])
    if len(positive) != 1:
        return np.array([total])
    weighted_step = step * float(positive[0])
    return np.array([rounded(np.array(total), weighted_step) for rounded in (round_down, round_up)])


def in_steps(supply: Supply, step: float) -> Supply:
    """Costs that agree with these at every whole step; a step with a corner in it is one block."""
    limits = round_down(supply.capacities, step)
    owners, edges, lows, highs = [], [], [], []
    bounds = np.searchsorted(supply.owner, np.arange(supply.count + 1))
    for owner in np.flatnonzero(limits > 0):
        rows = slice(bounds[owner], bounds[owner + 1])
        end, low, high = supply.end[rows], supply.low[rows], supply.high[rows]
        start = supply.start[rows]
        slope = (high - low) / (end - start)

        # The new segments run between knots: the whole steps on either side of each corner.
        steps_to_corner = np.floor(end / step * (1 + DUST))
        around_corners = np.r_[0, steps_to_corner, steps_to_corner + 1] * step
        knots = np.unique(np.minimum(around_corners, limits[owner]))
        widths = np.diff(knots)

        # The cost up to a knot is that of the segments before it, and of part of its own.
        row = np.minimum(np.searchsorted(end, knots * (1 - DUST)), len(end) - 1)
        into = knots - start[row]
        segment_costs = (end - start) * (low + high) / 2
        cost_before = np.r_[0, np.cumsum(segment_costs)][row]
        cost_within = into * (low[row] + slope[row] * into / 2)
        mean = np.diff(cost_before + cost_within) / widths

        # Between corners the curve is straight, and stays a ramp that passes the same costs.
        several_steps = widths > 1.5 * step  # two or more, whatever the rounding
        ramp = row[1:, None]
        into_ramp = np.column_stack([knots[:-1], knots[1:]]) - start[ramp]
        prices = np.where(
            several_steps[:, None], low[ramp] + slope[ramp] * into_ramp, mean[:, None]
        )
        prices = prices.ravel()
        prices = np.maximum.accumulate(prices)  # rounding must not make them fall
        owners.append(np.full(len(mean), owner))
        edges.append(np.column_stack([knots[:-1], knots[1:]]))
        lows.append(prices[::2])
        highs.append(prices[1::2])
    if not owners:
        return supply.select(np.zeros(len(supply.owner), bool))
    start, end = np.concatenate(edges).T
    return Supply(supply.count, np.concatenate(owners), start, end, *map(np.hstack, (lows, highs)))


def optimum(supply: Supply, demand: Demand, weights: Floats, step: float) -> tuple[Floats, float]:
    """The best whole allocation, and the price λ of the divisible one. Costs are `in_steps`."""
    divisible, price = clearing.optimum(supply, demand, weights)
    if not np.isfinite(price):
        return _preferred_rounding(supply, np.zeros(supply.count), divisible, step), price
    preferred = _preferred_rounding(supply, price * weights, divisible, step)
    start = _greedy_rounding(supply, demand, weights, divisible, step)
    search = _Search(supply, demand, weights, step, divisible, price, preferred)
    return search.improve(start), price


def _preferred_rounding(supply: Supply, prices: Floats, divisible: Floats, step: float) -> Floats:
    """The whole quantity next to `divisible` that each supplier would prefer at these prices."""
    down = round_down(divisible, step)
    up = np.minimum(down + step, supply.capacities)
    extra_cost = supply.area(supply.shares(down), supply.shares(up))
    extra_income = prices * (up - down)
    return np.where(extra_cost < extra_income * (1 - _PRICE_TIE), up, down)


def _greedy_rounding(
    supply: Supply, demand: Demand, weights: Floats, divisible: Floats, step: float
) -> Floats:
    """A good whole allocation: round up the cheapest fractions, for as long as that pays."""
    down = round_down(divisible, step)
    up = np.where(divisible > down + _STEP_TOLERANCE * step, down + step, down)
    extra_cost = supply.area(supply.shares(down), supply.shares(up))
    fractional = np.flatnonzero(up > down)
    cost_per_weight = extra_cost[fractional] / np.maximum(weights[fractional], _TINY_WEIGHT)
    cheapest_first = fractional[np.argsort(cost_per_weight, kind="stable")]

    # Entry m is for rounding up the first m of them.
    totals = weights @ down + np.r_[0, np.cumsum(weights[cheapest_first] * step)]
    costs = np.r_[0, np.cumsum(extra_cost[cheapest_first])]
    taken = cheapest_first[: int(np.argmax(demand.total(totals) - costs))]
    down[taken] = up[taken]
    return down


class _Search:
    """The dynamic programme. It moves suppliers, in steps, from their `preferred` quantities.

    A supplier's regret is zero there, and the demand's is zero at the divisible optimum's total.
    """

    def __init__(
        self,
        supply: Supply,
        demand: Demand,
        weights: Floats,
        step: float,
        divisible: Floats,
        price: float,
        preferred: Floats,
    ) -> None:
        self._supply, self._demand, self._weights, self._step = supply, demand, weights, step
        self._price, self._preferred = price, preferred
        self._ideal_total = np.array([weights @ divisible])
        self._preferred_shares = supply.shares(preferred)

    def improve(self, start: Floats) -> Floats:
        """The best whole allocation; `start` itself, unless another is clearly better."""
        total = np.array([self._weights @ start])
        shortfall = self._supplier_regrets(start).sum() + self._demand_regret(total)[0]
        revenue = float(self._demand.total(self._ideal_total)[0])
        scale = revenue + np.abs(self._supply.cost(start)).sum()
        to_beat = shortfall - _SURPLUS_TIE * scale
        reachable = nearest_totals(self._ideal_total[0], self._weights, self._step)
        if to_beat <= max(self._demand_regret(reachable).min(), 0):
            return start
        for share in _BOUND_SHARES:
            if (best := self._best_within(share * to_beat)) is not None:
                return best
        return start

    def _supplier_regrets(self, quantities: Floats) -> Floats:
        cost = self._supply.area(self._preferred_shares, self._supply.shares(quantities))
        return cost - self._price * self._weights * (quantities - self._preferred)

    def _demand_regret(self, totals: Floats) -> Floats:
        gain = self._demand.total(np.maximum(totals, 0)) - self._demand.total(self._ideal_total)
        return np.asarray(self._price * (totals - self._ideal_total) - gain)

    def _steps_within(self, bound: float, direction: int) -> Ints:
        """How many steps each supplier can move this way before its regret passes the bound."""
        room = self._supply.capacities - self._preferred if direction > 0 else self._preferred
        most = np.minimum(np.rint(room / self._step), _MOST_STEPS).astype(np.int64)
        most *= self._weights > 0  # one that adds nothing to the total has no reason to move

        def next_is_too_far(moves: Ints) -> Bools:
            moved = self._preferred + direction * self._step * (moves.T + 1)
            return np.array([self._supplier_regrets(row) > bound for row in moved]).T

        return first_true(next_is_too_far, np.zeros_like(most), most, probes=1)

    def _steps_wanted(self, bound: float, up: Ints) -> Ints:
        """As many of these steps up as the demand could take from each supplier alone."""

        def next_is_too_much(moves: Ints) -> Bools:
            alone = self._weights * (self._preferred + self._step * (moves.T + 1))
            return (self._demand_regret(np.maximum(alone, self._ideal_total)) > bound).T

        return first_true(next_is_too_much, np.zeros_like(up), up, probes=1)

    def _best_within(self, bound: float) -> Floats | None:
        """The best allocation, if its shortfall is within the bound."""
        down, up = self._steps_within(bound, -1), self._steps_within(bound, 1)
        weighted_step = self._weights * self._step
        movable = np.flatnonzero(down + up)
        movable = movable[np.argsort((down + up)[movable], kind="stable")]  # fewest choices first
        up = self._steps_wanted(bound, up)

        # A state is a choice of moves for the suppliers so far: its total, and their regret.
        totals, regrets = np.array([self._weights @ self._preferred]), np.zeros(1)
        history = []
        for place, supplier in enumerate(movable):
            if len(totals) * float(down[supplier] + up[supplier] + 1) > MAX_STATES:
                raise OutOfWork
            moves = np.arange(-down[supplier], up[supplier] + 1)
            totals = np.add.outer(totals, moves * weighted_step[supplier]).ravel()
            regrets = np.add.outer(regrets, self._move_regrets(int(supplier), moves)).ravel()

            # Drop a state that passes the bound even if the later suppliers move at no regret.
            later = movable[place + 1 :]
            lowest_total = totals - weighted_step[later] @ down[later]
            highest_total = totals + weighted_step[later] @ up[later]
            best_total = np.clip(self._ideal_total, lowest_total, highest_total)
            kept = np.flatnonzero(regrets + self._demand_regret(best_total) <= bound)

            costs = regrets[kept] + self._price * totals[kept]  # up to a constant
            kept = kept[_undominated(totals[kept], costs)]
            totals, regrets = totals[kept], regrets[kept]
            history.append((supplier, moves, kept))

        shortfall = regrets + self._demand_regret(totals)
        if not (shortfall <= bound).any():
            return None
        # Trace the best state back. `kept` indexes a flattened table of earlier states × moves.
        state, best = int(np.argmin(shortfall)), self._preferred.copy()
        for supplier, moves, kept in reversed(history):
            state, move = divmod(int(kept[state]), len(moves))
            best[supplier] += moves[move] * self._step
        return np.asarray(np.rint(best / self._step) * self._step)

    def _move_regrets(self, supplier: int, moves: Ints) -> Floats:
        """One supplier's regret after each of these moves."""
        curve, base = self._supply.curve(supplier), self._preferred[supplier : supplier + 1]
        change = moves * self._step
        cost = curve.total(base + change) - curve.total(base)
        regrets: Floats = cost - self._price * self._weights[supplier] * change
        return regrets


def _undominated(totals: Floats, costs: Floats) -> Ints:
    """The states that no other beats with as large a total at no more cost."""
    order = np.lexsort((costs, -totals))  # the largest total first; among equals, the cheapest
    cheapest_before = np.minimum.accumulate(np.r_[np.inf, costs[order]])[:-1]
    slack = _COST_TIE * np.abs(costs).max(initial=0)
    return np.asarray(order[costs[order] < cheapest_before - slack])
