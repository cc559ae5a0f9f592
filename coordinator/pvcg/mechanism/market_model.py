"""From fitted curves to awards.

`settle` is all that stands between the curves stored in a transcript and its payments. Fitting
may change from release to release; the meaning of a `MarketModel` may not.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from pvcg.mechanism import whole_units
from pvcg.mechanism.clearing import Clearing, allocate_without, clear
from pvcg.mechanism.curves import Curve, Supply
from pvcg.mechanism.ridges import RidgeSum
from pvcg.mechanism.sums import clearing as sum_clearing
from pvcg.mechanism.sums import whole_units as sum_whole_units
from pvcg_shared.arrays import Floats

Rule = Literal["optimum", "iterate", "given"]
_ROUNDING = 1e-9


@dataclass(frozen=True)
class MarketModel:
    """The rule says where quantities and payments come from.

    optimum    both from the exact clearing of the curves; the only rule for a sum of ridges
    iterate    `quantities` are awarded; payments are those of the optimum (Algorithm 1)
    given      `quantities` are awarded and paid for, against the curves' leave-one-out optima

    With `without`, whose rows are the z_i, a payment is `revenue_lost` plus the others' added cost
    from `reference` (by default `quantities`) to its row. That serves optima found by ascent.
    `given` and `measured_revenue` stand only in transcripts of method revision 1.
    """

    costs: Sequence[Curve]
    revenue: RidgeSum
    step: float | None = None
    rule: Rule = "optimum"
    quantities: Floats | None = None
    reference: Floats | None = None
    without: Floats | None = None
    revenue_lost: Floats | None = None
    measured_revenue: float | None = None

    @cached_property
    def supply(self) -> Supply:
        return Supply.from_curves(self.costs)


def settle(model: MarketModel) -> Clearing:
    supply = model.supply
    if not model.revenue.is_single:
        return _settle_sum(model)
    demand, weights = model.revenue.index
    if model.step:
        best = whole_units.clear(supply, demand, weights, model.step)
    else:
        best = clear(supply, demand, weights)
    if model.quantities is None:
        return best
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


def _settle_sum(model: MarketModel) -> sum_clearing.SumClearing:
    """The harm that a unit does decides the optima as a cost would, but is not paid for."""
    harm, step = model.revenue.unit_harm, model.step
    market = model.supply.raised(harm), RidgeSum(model.revenue.ridges)
    found = sum_whole_units.clear(*market, step) if step else sum_clearing.clear(*market)
    if not harm.any():
        return found
    values = found.unit_values - harm, found.unit_values_without - harm
    paid = sum_clearing.pay(model.supply, model.revenue, found.quantities, found.without, *values)
    return replace(paid, gap=found.gap)


def _cost_added(supply: Supply, quantities: Floats, without: Floats) -> Floats:
    """For each row z_i, Σ over k ≠ i of c_k(z_ik) − c_k(x_k)."""
    awarded = supply.shares(quantities)
    changes = np.array([supply.area(awarded, supply.shares(row)) for row in without])
    added: Floats = changes.sum(axis=1) - changes.diagonal()
    return added


def optimum_without(model: MarketModel, supplier: int) -> Floats:
    """z_i, as the payment to this supplier assumed it."""
    if model.without is not None:
        return np.array(model.without[supplier])
    if not model.revenue.is_single:
        return np.array(_settle_sum(model).without[supplier])
    if model.step:
        rest = model.supply.select(model.supply.owner != supplier)
        return whole_units.allocate(rest, *model.revenue.index, model.step)
    return allocate_without(model.supply, *model.revenue.index, supplier)


def pivotal(model: MarketModel, clearing: Clearing) -> list[int]:
    """Sellers without whom all the others together could not supply what is bought."""
    if not model.revenue.is_single:
        worth = RidgeSum(model.revenue.ridges).total
        at_most = worth(model.supply.capacities * (1 - np.eye(len(model.costs))))
        short = at_most < worth(clearing.quantities) * (1 - _ROUNDING)
        return list(map(int, np.flatnonzero(short & (clearing.quantities > 0))))
    weights = model.revenue.index.weights
    sold = weights * clearing.quantities
    spare = weights * (model.supply.capacities - clearing.quantities)
    # Summed from both ends, so that one enormous capacity does not swallow the rest.
    before = np.concatenate([[0], np.cumsum(spare)[:-1]])
    after = np.concatenate([np.cumsum(spare[::-1])[-2::-1], [0]])
    return list(map(int, np.flatnonzero(before + after < sold * (1 - _ROUNDING))))


def revenue_lost_by(
    model: MarketModel, awards: Sequence[float], supplier: int, delivered: float
) -> float:
    """If this supplier alone delivers so much in place of its award."""
    purchases = np.array([awards, awards], float)
    purchases[1, supplier] = delivered
    promised, received = model.revenue.total(purchases)
    return max(float(promised - received), 0.0)
