"""Exact Procurement-VCG for revenue φ(wᵀx) and convex costs, in O(N log N).

The allocation x* maximises φ(wᵀx) − Σ c_k(x_k); z_i does the same without supplier i. One price
λ = φ′(y) decides each optimum, so all n + 1 are points on one merit order, and the formula in
`payments` becomes a running sum along it. Sums are taken from x* onwards, never from zero: a
payment is a small difference of two large surpluses.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pvcg.mechanism.clearing.solution import Awards, MeritSolution
from pvcg.mechanism.clearing.solvers.merit_order import MeritOrder, Position
from pvcg.mechanism.curves import Demand, Supply
from pvcg_shared.arrays import Floats, Ints

_DOMINANT = 1e3  # taking out a share this much larger than the rest would cost too many digits


@dataclass(frozen=True)
class Clearing(Awards):
    """The awards of a convex market, with the price that decides them and that without each."""

    price: float
    prices_without: Floats


def optimum(supply: Supply, demand: Demand, weights: Floats) -> tuple[Floats, float]:
    """The quantities that maximise the surplus, and their price λ."""
    best = _Optimum(supply, demand, weights)
    return best.quantities, best.price


def clear(supply: Supply, demand: Demand, weights: Floats) -> Clearing:
    found, price = _solve(supply, demand, weights)
    costs, revenue = supply.cost(found.award), demand.total(np.array([weights @ found.award]))
    awards = found.award, found.payments, costs, found.revenue_lost, float(revenue[0])
    return Clearing(*awards, price, found.prices)


def solve(supply: Supply, demand: Demand, weights: Floats) -> MeritSolution:
    return _solve(supply, demand, weights)[0]


def _optimum_without(supply: Supply, demand: Demand, weights: Floats, supplier: int) -> Floats:
    return optimum(supply.select(supply.owner != supplier), demand, weights)[0]


def _solve(supply: Supply, demand: Demand, weights: Floats) -> tuple[MeritSolution, float]:
    best = _Optimum(supply, demand, weights)
    sold = weights * best.quantities
    total, prices = sold.sum(keepdims=True), np.full(supply.count, best.price)
    lost, payments, replaced = np.zeros((3, supply.count))
    sellers = np.flatnonzero(sold > 0)
    if len(sellers):
        replaced[sellers], added, prices[sellers] = best.replace(sellers)
        totals = total + (replaced - sold)[sellers]
        lost[sellers] = demand.total(total) - demand.total(np.maximum(totals, 0))
        # Both bounds hold exactly; applying them removes rounding from very small payments.
        bounds = best.price * sold[sellers], prices[sellers] * sold[sellers]
        payments[sellers] = np.clip(lost[sellers] + added, *bounds)
    found = MeritSolution(
        best.quantities,
        {},
        prices=prices,
        replaced=replaced,
        payments=payments,
        revenue_lost=lost,
        solve_without=partial(_optimum_without, supply, demand, weights),
    )
    return found, best.price


class _Optimum:
    def __init__(self, supply: Supply, demand: Demand, weights: Floats) -> None:
        self._demand, self._weights = demand, weights
        self.quantities: Floats = np.zeros(supply.count)
        useful = weights[supply.owner] > 0
        if not useful.all():
            # A unit that adds no revenue is still worth taking if it has a negative cost.
            self.quantities = supply.select(~useful).offered(self.quantities)
            supply = supply.select(useful)
        if not useful.any():
            self.price = float(demand.marginal(np.zeros(1))[0])
            return
        self._order = order = MeritOrder(supply, weights)
        totals = np.concatenate([[0.0], np.cumsum(order.widths)])
        self._at = order.meet(demand, totals.__getitem__, 0, np.array([len(totals)]))
        self.price = float(self._at.price[0])
        self._filled = order.filled(self._at.piece, self._at.share)
        self.quantities += supply.reach(self._filled)

    def replace(self, sellers: Ints) -> tuple[Floats, Floats, Floats]:
        """For each seller's absence: the others' added weighted quantity, its cost, and λ_i."""
        order, since = self._order, int(self._at.piece[0])
        weights, awards = self._weights[sellers, None], self.quantities[sellers, None]
        rest = (self._weights * self.quantities).sum() - weights * awards
        own = order.own_quantity(sellers)
        beyond = np.concatenate([[0.0], np.cumsum(order.widths[since:])])
        beyond -= self._at.share[0] * order.widths[since]

        def others(vertex: Ints) -> Floats:
            added = beyond[np.maximum(vertex - since, 0)] - weights * (own(vertex) - awards)
            total: Floats = rest + np.maximum(added, -rest)
            return total

        # Once twice its capacity has been added, the others have more than replaced a seller.
        ample = np.searchsorted(beyond, 2 * weights[:, 0] * order.supply.capacities[sellers])
        at = order.meet(self._demand, others, since, since + ample)
        at.share[:] = np.where(at.piece == since, np.maximum(at.share, self._at.share), at.share)
        quantity, cost = self._climb(at)
        own_quantity, own_cost = self._own_climb(sellers, at)
        quantity, cost = quantity - own_quantity, cost - own_cost
        swamped = own_quantity > _DOMINANT * np.maximum(quantity, (weights * awards)[:, 0])
        for row in np.flatnonzero(swamped):
            quantity[row], cost[row], at.price[row] = self._replace_directly(sellers[row])
        return quantity, cost, at.price

    def _climb(self, to: Position) -> tuple[Floats, Floats]:
        """The weighted quantity and the cost between the optimum and each later position."""
        order, since = self._order, int(self._at.piece[0])
        pieces = np.arange(since, to.piece.max() + 1)
        opening = np.where(pieces == since, self._at.share[0], 0)

        def span(piece: Ints, start: Floats, stop: Floats | float) -> tuple[Floats, Floats]:
            width, low = order.widths[piece] * (stop - start), order.price(piece)
            return width, width * (low + (order.price(piece + 1) - low) * (start + stop) / 2)

        rows = to.piece - since
        whole, partial = span(pieces, opening, 1.0), span(to.piece, opening[rows], to.share)
        quantity, cost = (
            np.concatenate([[0.0], np.cumsum(passed)])[rows] + last
            for passed, last in zip(whole, partial, strict=True)
        )
        return quantity, cost

    def _own_climb(self, sellers: Ints, to: Position) -> tuple[Floats, Floats]:
        """Each seller's own part of `_climb`."""
        supply = self._order.supply
        piece, share = np.full(supply.count, self._at.piece[0]), np.zeros(supply.count)
        piece[sellers], share[sellers] = to.piece, to.share
        filled = self._order.filled(piece[supply.owner], share[supply.owner])
        quantity = supply.per_supplier((filled - self._filled) * (supply.end - supply.start))
        return (self._weights * quantity)[sellers], supply.area(self._filled, filled)[sellers]

    def _replace_directly(self, seller: int) -> tuple[float, float, float]:
        supply = self._order.supply.select(self._order.supply.owner != seller)
        without = _Optimum(supply, self._demand, self._weights)
        added = np.delete(self._weights * (without.quantities - self.quantities), seller).sum()
        cost = supply.area(supply.shares(self.quantities), supply.shares(without.quantities)).sum()
        return float(added), float(cost), without.price
