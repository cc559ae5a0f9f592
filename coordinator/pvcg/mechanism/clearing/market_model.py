"""A market with all of its curves known or fitted, as it is stored, and the way to its awards.

Fitting may change from release to release; the meaning of a `MarketModel` may not.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pvcg.mechanism.clearing.iterates import Iterate, pay_iterate
from pvcg.mechanism.clearing.lots import Lots, envelope, falls
from pvcg.mechanism.clearing.payments import pay
from pvcg.mechanism.clearing.problem import Cap, Orders, Problem
from pvcg.mechanism.clearing.solution import Awards, Solution
from pvcg.mechanism.clearing.solvers import convex
from pvcg.mechanism.clearing.solvers.caps import on_total
from pvcg.mechanism.clearing.solvers.choice import best_purchase, needs_search, solve
from pvcg.mechanism.clearing.solvers.searching import Progress, unseen
from pvcg.mechanism.clearing.solvers.single_index import Clearing
from pvcg.mechanism.clearing.solvers.surfaces import clearing as surfaces
from pvcg.mechanism.clearing.solvers.whole_units import round_down
from pvcg.mechanism.clearing.twins import twins_for
from pvcg.mechanism.curves import Curve, Supply
from pvcg.mechanism.ridges import RidgeSum
from pvcg.mechanism.surface import Surface
from pvcg_shared.arrays import Floats


class PriceCap(NamedTuple):
    """The most that each supplier is paid for a unit, which is infinite if there is no such price.

    `most_of_each` is the buyer's limit on one supplier, and `budget` that on all at these prices.
    """

    prices: Floats
    most_of_each: float
    budget: float | None = None


@dataclass(frozen=True)
class MarketModel:
    """The costs, the revenue and the buyer's limits, and the solution once it has been found."""

    costs: Sequence[Curve]
    revenue: RidgeSum | Surface
    step: float | None = None
    max_total: float | None = None
    lots: Lots | None = None
    discounts: bool = False  # whether a marginal cost may fall by more than rounding
    price_cap: PriceCap | None = None
    orders: Orders | None = None
    more_caps: Sequence[Cap] = ()
    solution: Solution | None = None
    iterate: Iterate | None = None  # what the paper's method awards, in place of the optimum

    @cached_property
    def supply(self) -> Supply:
        return Supply.from_curves(self.costs)

    @property
    def all_lots(self) -> Lots:
        return self.lots or Lots.none(len(self.costs))

    @property
    def ridges(self) -> RidgeSum:
        """The revenue, where that is known to be no surface."""
        assert isinstance(self.revenue, RidgeSum)
        return self.revenue

    @cached_property
    def is_convex(self) -> bool:
        return not (self.lots or self.orders or (self.discounts and falls(self.supply).any()))

    @property
    def has_items(self) -> bool:
        return self.orders is not None and self.orders.contents is not None

    @property
    def needs_search(self) -> bool:
        return bool(self.price_cap) or needs_search(self._without_twins)

    @cached_property
    def problem(self) -> Problem:
        plain = self._without_twins
        if not self.price_cap:
            return plain
        limits = np.full(len(self.costs), self.price_cap.most_of_each)
        if isinstance(self.revenue, Surface):
            limits = np.minimum(limits, self.revenue.ground.limits)
        limits = round_down(limits, self.step) if self.step else limits
        return replace(plain, twins=twins_for(plain, self.price_cap.prices, limits))

    @cached_property
    def _without_twins(self) -> Problem:
        market = self.supply, self.revenue, self.all_lots, self.step, self.caps(self.step)
        return Problem(*market, orders=self.orders, discounts=self.discounts)

    def caps(self, step: float | None = None) -> list[Cap]:
        """Return the limits on weighted totals. Those that count all units alike become one."""
        caps, ones = list(self.more_caps), np.ones(len(self.costs))
        if self.max_total is not None:
            caps.append(Cap(ones, self.max_total))
        if isinstance(self.revenue, Surface):
            caps.append(Cap(ones, self.revenue.ground.most_in_all))
        if self.price_cap and self.price_cap.budget is not None and self.price_cap.prices.any():
            caps.append(Cap(self.price_cap.prices, self.price_cap.budget))
        uneven = [cap for cap in caps if np.ptp(cap.weights)]
        most = on_total([cap for cap in caps if not np.ptp(cap.weights) and cap.weights.any()])
        if most is None or np.isinf(most):
            return uneven
        return [Cap(ones, float(round_down(np.array(most), step)) if step else most), *uneven]

    def exactly_for(self, revenue: RidgeSum | Surface) -> "MarketModel":
        """Return the same costs and limits, to be cleared at their optimum for another revenue."""
        return replace(self, revenue=revenue, solution=None, iterate=None)

    def cost(self, quantities: Floats, supply: Supply | None = None) -> Floats:
        """Return each quantity's whole cost. `supply` stands in for the model's curves."""
        areas = (supply or self.supply).cost(quantities)
        return self.lots.costs(quantities, areas) if self.lots else areas

    def relaxed(self, supply: Supply | None = None) -> Supply:
        """Return the convex costs that come nearest from below, as far as they could be bought."""
        supply = supply or self.supply
        if not self.is_convex:
            if self.max_total and self.all_lots.price_lists:
                # A break that the cap puts out of reach would lower the price of every unit.
                supply = supply.up_to(np.full(supply.count, self.max_total))
            supply = envelope(supply, self.all_lots)
        if self.price_cap:
            supply = supply.up_to(supply.reach_at_or_below(self.price_cap.prices))
        return supply

    def within_price_cap(self, quantities: Floats, payments: Floats) -> Floats:
        """Return a sketch's payments, which know of no twins, as the highest prices limit them."""
        if not self.price_cap:
            return payments
        prices = np.where(quantities > 0, self.price_cap.prices, 0)
        return np.minimum(payments, prices * quantities)

    def relaxed_problem(self) -> Problem:
        no_lots = Lots.none(len(self.costs))
        return Problem(self.relaxed(), self.revenue, no_lots, caps=self.caps())


def sketch(model: MarketModel, last: Floats | None = None) -> Clearing:
    """Clear the market quickly, with convex costs and no steps. `last` is where it stood before."""
    if isinstance(model.revenue, RidgeSum):
        return convex.clear(model.relaxed(), model.revenue, model.caps())
    return surfaces.sketch(model.relaxed_problem(), last)


# The cached properties that do not depend on the solution.
_WORKED_OUT = ("supply", "problem", "_without_twins")


def solved(model: MarketModel, effort: int = 1, on_progress: Progress = unseen) -> MarketModel:
    """Return the model with its solution, so that the optima are looked for only once."""
    if model.solution:
        return model
    found = replace(model, solution=solve(model.problem, effort, on_progress))
    vars(found).update({name: vars(model)[name] for name in _WORKED_OUT if name in vars(model)})
    return found


def solution_of(model: MarketModel) -> Solution:
    return model.solution or solve(model.problem)


def clear(model: MarketModel) -> Awards:
    """Return the awards unchecked. Any that a user sees come through `auction.checking`."""
    best = pay(model.problem, solution_of(model))
    return pay_iterate(model.supply, model.ridges, best, model.iterate) if model.iterate else best


def rough_payments(model: MarketModel, near: Floats) -> Floats:
    """Return the payments under a surface, from a quick search near this purchase."""
    return pay(model.problem, surfaces.solve(model.problem, near)).payments


def optimum_without(model: MarketModel, supplier: int) -> Floats:
    """Return what is really bought without this supplier, as the payment to it assumed."""
    if model.iterate and model.iterate.without is not None:
        return np.array(model.iterate.without[supplier])
    if model.solution or model.needs_search:
        return model.problem.real(solution_of(model).without(supplier))
    others = model.supply.select(model.supply.owner != supplier)
    return best_purchase(replace(model.problem, supply=others))


def revenue_lost_by(model: MarketModel, awards: Floats, place: int, delivered: float) -> float:
    """Return the worth that is lost if one quantity alone is delivered short.

    Any twins' units stay in place, as they did when the payment was worked out.
    """
    bought = model.problem.with_twins(solution_of(model).award) if model.price_cap else awards
    purchases = np.array([bought, bought], float)
    purchases[1, place] += delivered - awards[place]
    promised, received = model.revenue.total(np.maximum(purchases, 0))
    return max(float(promised - received), 0.0)
