"""From fitted curves to awards.

`clear` is all that stands between the curves stored in a transcript and its payments. Fitting
may change from release to release; the meaning of a `MarketModel` may not.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from pvcg.mechanism.clearing.lots import Lots, LumpyMarket, envelope, falls
from pvcg.mechanism.clearing.solvers import convex
from pvcg.mechanism.clearing.solvers.nonconvex import clearing as nonconvex
from pvcg.mechanism.clearing.solvers.single_index import Clearing
from pvcg.mechanism.clearing.solvers.surfaces import clearing as surfaces
from pvcg.mechanism.clearing.solvers.surfaces.market import SurfaceMarket
from pvcg.mechanism.clearing.solvers.whole_units import holds_a_step
from pvcg.mechanism.curves import Curve, Supply
from pvcg.mechanism.ridges import RidgeSum
from pvcg.mechanism.surface import Surface
from pvcg_shared.arrays import Floats

Rule = Literal["optimum", "iterate", "given", "searched"]
_ROUNDING = 1e-9
_PRICE_DIGITS = 12  # fewer than a sum and a division leave intact


@dataclass(frozen=True)
class MarketModel:
    """The rule says where quantities and payments come from.

    optimum    both from the exact clearing of the curves; the only rule for a sum of ridges
    iterate    `quantities` are awarded; payments are those of the optimum (Algorithm 1)
    given      `quantities` are awarded and paid for, against the curves' leave-one-out optima
    searched   the revenue is a surface; `quantities` and `without` are the optima that were found

    With `without`, whose rows are the z_i, a payment is `revenue_lost` plus the others' added cost
    from `reference` (by default `quantities`) to its row. That serves optima found by ascent.
    `given` and `measured_revenue` stand only in transcripts of method revision 1.
    """

    costs: Sequence[Curve]
    revenue: RidgeSum | Surface
    step: float | None = None
    rule: Rule = "optimum"
    quantities: Floats | None = None
    reference: Floats | None = None
    without: Floats | None = None
    revenue_lost: Floats | None = None
    measured_revenue: float | None = None
    max_total: float | None = None
    lots: Lots | None = None
    discounts: bool = False  # whether a marginal cost may fall by more than rounding

    @cached_property
    def supply(self) -> Supply:
        return Supply.from_curves(self.costs)

    @cached_property
    def is_convex(self) -> bool:
        return self.lots is None and not (self.discounts and falls(self.supply).any())

    @property
    def ridges(self) -> RidgeSum:
        """The revenue, where that is known to be no surface."""
        assert isinstance(self.revenue, RidgeSum)
        return self.revenue

    @property
    def all_lots(self) -> Lots:
        return self.lots or Lots.none(len(self.costs))

    def exactly_for(self, revenue: RidgeSum | Surface) -> "MarketModel":
        """The same costs and limits, to be cleared at their optimum for another revenue."""
        limits: Any = {"max_total": self.max_total, "lots": self.lots, "discounts": self.discounts}
        return MarketModel(self.costs, revenue, self.step, **limits)

    def cost(self, quantities: Floats, supply: Supply | None = None) -> Floats:
        """Each supplier's, with what its lot adds. `supply` stands in for the model's curves."""
        added = self.lots.added(quantities) if self.lots else 0
        return (supply or self.supply).cost(quantities) + added

    def relaxed(self, supply: Supply | None = None) -> Supply:
        """The convex costs that come nearest from below."""
        supply = supply or self.supply
        if self.is_convex:
            return supply
        if self.max_total and self.lots and self.lots.jumps:
            # A break that the cap puts out of reach would lower the price of every unit.
            supply = supply.up_to(np.full(supply.count, self.max_total))
        return envelope(supply, self.all_lots)


def surface_market(model: MarketModel, relaxed: bool = False) -> SurfaceMarket:
    """With `relaxed`, its costs are convex and it has no steps."""
    assert isinstance(model.revenue, Surface)
    if relaxed:
        no_lots = Lots.none(len(model.costs))
        return SurfaceMarket(model.relaxed(), model.revenue, no_lots, model.max_total)
    return SurfaceMarket(model.supply, model.revenue, model.all_lots, model.max_total, model.step)


def _lumpy(model: MarketModel) -> LumpyMarket:
    return LumpyMarket(model.supply, model.all_lots, model.ridges, model.max_total, model.step)


def searched(model: MarketModel) -> MarketModel:
    """A surface's optima are kept with the model, so that they are looked for only once."""
    if not isinstance(model.revenue, Surface) or model.rule == "searched":
        return model
    award, without = surfaces.optima(surface_market(model))
    return replace(model, rule="searched", quantities=award, without=without)


def sketch(model: MarketModel, last: Floats | None = None) -> Clearing:
    """The market with convex costs and no steps, cleared quickly. `last` is where it stood."""
    if isinstance(model.revenue, RidgeSum):
        return convex.clear(model.relaxed(), model.revenue, model.max_total)
    market = surface_market(model, relaxed=True)
    return surfaces.pay(market, *surfaces.sketch(market, last))


def clear(model: MarketModel, effort: int = 1) -> Clearing:
    if isinstance(model.revenue, Surface):
        found = searched(model)
        assert found.quantities is not None and found.without is not None
        return surfaces.pay(surface_market(model), found.quantities, found.without)
    supply = model.supply
    if not model.is_convex:
        return nonconvex.clear(_lumpy(model), effort)
    best = convex.clear(supply, model.revenue, model.max_total, model.step)
    if model.quantities is None:
        return best
    demand, weights = model.revenue.index
    costs, total = supply.cost(model.quantities), np.array([weights @ model.quantities])
    revenue = float(demand.total(total)[0])
    lost, payments = best.revenue_lost, best.payments
    paid_for = model.quantities if model.reference is None else model.reference
    if model.without is not None and model.revenue_lost is not None:
        lost = model.revenue_lost
        payments = (lost + _cost_added(supply, paid_for, model.without)) * (paid_for > 0)
    elif model.rule == "given":
        lost = lost + revenue - best.revenue
        shortfall = best.surplus - (revenue - costs.sum())
        payments = (payments + costs - best.costs - shortfall) * (paid_for > 0)
    payments = np.maximum(payments, 0)
    return replace(
        best,
        quantities=model.quantities,
        payments=payments,
        costs=costs,
        revenue_lost=np.where(payments > 0, lost, 0),
        revenue=revenue if model.measured_revenue is None else model.measured_revenue,
    )


def _cost_added(supply: Supply, quantities: Floats, without: Floats) -> Floats:
    """For each row z_i, Σ over k ≠ i of c_k(z_ik) − c_k(x_k)."""
    awarded = supply.shares(quantities)
    changes = np.array([supply.area(awarded, supply.shares(row)) for row in without])
    added: Floats = changes.sum(axis=1) - changes.diagonal()
    return added


def optimum_without(model: MarketModel, supplier: int) -> Floats:
    """z_i, as the payment to this supplier assumed it."""
    if (without := searched(model).without) is not None:
        return np.array(without[supplier])
    if not model.is_convex:
        return nonconvex.quantities_without(_lumpy(model), supplier)
    market = model.supply, model.ridges, model.max_total, model.step
    return convex.quantities_without(*market, supplier)


def pivotal(model: MarketModel, clearing: Clearing) -> list[int]:
    """Sellers without whom all the others together could not supply what is bought."""
    if not model.revenue.is_single:
        others = model.supply.capacities * (1 - np.eye(len(model.costs)))
        if isinstance(model.revenue, RidgeSum):
            worth = RidgeSum(model.revenue.ridges).total
            at_most = worth(others)
        else:  # more can do harm, so the others' best may be their z_i
            worth = model.revenue.total
            at_most = np.maximum(worth(others), clearing.revenue - clearing.revenue_lost)
        short = at_most < worth(clearing.quantities) * (1 - _ROUNDING)
        return list(map(int, np.flatnonzero(short & (clearing.quantities > 0))))
    weights = model.ridges.index.weights
    sold = weights * clearing.quantities
    spare = weights * (model.supply.capacities - clearing.quantities)
    # Summed from both ends, so that one enormous capacity does not swallow the rest.
    before = np.concatenate([[0], np.cumsum(spare)[:-1]])
    after = np.concatenate([np.cumsum(spare[::-1])[-2::-1], [0]])
    is_short = before + after < sold * (1 - _ROUNDING)
    is_missed = clearing.revenue_lost > 0  # units past the demand need no replacing
    return list(map(int, np.flatnonzero(is_short & is_missed)))


def between_steps(model: MarketModel) -> list[int]:
    """Suppliers that offer something, but no whole number of steps."""
    if not model.step:
        return []
    capacities = model.supply.capacities
    fits = holds_a_step(model.all_lots.minimums, capacities, model.step)
    return list(map(int, np.flatnonzero((capacities > 0) & ~fits)))


def marginal_offer(model: MarketModel, awards: Floats) -> float | None:
    """The highest marginal cost of any unit that is bought. Fixed costs are not in it."""
    if not awards.any():
        return None
    bought, highest = model.supply.up_to(awards), np.full(len(awards), -np.inf)
    bought = bought.select(bought.start < awards[bought.owner] * (1 - _ROUNDING))
    np.maximum.at(highest, bought.owner, bought.high)
    for supplier, jumps in model.all_lots.jumps.items():  # all of its units have one price
        if award := np.array(awards[supplier]):
            price = (model.costs[supplier].total(award) + jumps.total(award)) / award
            highest[supplier] = float(f"{price:.{_PRICE_DIGITS}g}")
    return float(highest.max())


def revenue_lost_by(model: MarketModel, awards: Floats, supplier: int, delivered: float) -> float:
    """If this supplier alone delivers so much in place of its award."""
    purchases = np.array([awards, awards], float)
    purchases[1, supplier] = delivered
    promised, received = model.revenue.total(purchases)
    return max(float(promised - received), 0.0)
