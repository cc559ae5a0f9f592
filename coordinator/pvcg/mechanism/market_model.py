"""From fitted curves to awards.

`settle` is all that stands between the curves stored in a transcript and its payments. Fitting
may change from release to release; the meaning of a `Basis` may not.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from coordinator.mechanism import whole_units
from coordinator.mechanism.clearing import Clearing, allocate_without, clear
from coordinator.mechanism.curves import Curve, Supply
from coordinator.mechanism.ridges import RidgeSum
from coordinator.mechanism.sums import clearing as sum_clearing
from coordinator.mechanism.sums import whole_units as sum_whole_units
from shared.arrays import Floats

Rule = Literal["optimum", "iterate", "given"]
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Basis:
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


def settle(basis: Basis) -> Clearing:
    supply = basis.supply
    if not basis.revenue.is_single:
        return _settle_sum(basis)
    demand, weights = basis.revenue.index
    if basis.step:
        best = whole_units.clear(supply, demand, weights, basis.step)
    else:
        best = clear(supply, demand, weights)
    if basis.quantities is None:
        return best
    costs, total = supply.cost(basis.quantities), np.array([weights @ basis.quantities])
    revenue = float(demand.total(total)[0])
    lost, payments = best.revenue_lost, best.payments
    paid_for = basis.quantities if basis.reference is None else basis.reference
    if basis.without is not None and basis.revenue_lost is not None:
        lost = basis.revenue_lost
        payments = (lost + _cost_added(supply, paid_for, basis.without)) * (paid_for > 0)
    elif basis.rule == "given":
        lost = lost + revenue - best.revenue
        shortfall = best.surplus - (revenue - costs.sum())
        payments = (payments + costs - best.costs - shortfall) * (paid_for > 0)
    payments = np.maximum(payments, 0)
    return replace(
        best,
        quantities=basis.quantities,
        payments=payments,
        costs=costs,
        revenue_lost=np.where(payments > 0, lost, 0),
        revenue=revenue if basis.measured_revenue is None else basis.measured_revenue,
    )


def _settle_sum(basis: Basis) -> sum_clearing.SumClearing:
    """The harm that a unit does decides the optima as a cost would, but is not paid for."""
    harm, step = basis.revenue.unit_harm, basis.step
    market = basis.supply.raised(harm), RidgeSum(basis.revenue.ridges)
    found = sum_whole_units.clear(*market, step) if step else sum_clearing.clear(*market)
    if not harm.any():
        return found
    values = found.unit_values - harm, found.unit_values_without - harm
    paid = sum_clearing.pay(basis.supply, basis.revenue, found.quantities, found.without, *values)
    return replace(paid, gap=found.gap)


def _cost_added(supply: Supply, quantities: Floats, without: Floats) -> Floats:
    """For each row z_i, Σ over k ≠ i of c_k(z_ik) − c_k(x_k)."""
    awarded = supply.shares(quantities)
    changes = np.array([supply.area(awarded, supply.shares(row)) for row in without])
    added: Floats = changes.sum(axis=1) - changes.diagonal()
    return added


def optimum_without(basis: Basis, supplier: int) -> Floats:
    """z_i, as the payment to this supplier assumed it."""
    if basis.without is not None:
        return np.array(basis.without[supplier])
    if not basis.revenue.is_single:
        return np.array(_settle_sum(basis).without[supplier])
    if basis.step:
        rest = basis.supply.select(basis.supply.owner != supplier)
        return whole_units.allocate(rest, *basis.revenue.index, basis.step)
    return allocate_without(basis.supply, *basis.revenue.index, supplier)


def pivotal(basis: Basis, clearing: Clearing) -> list[int]:
    """Sellers without whom all the others together could not supply what is bought."""
    if not basis.revenue.is_single:
        worth = RidgeSum(basis.revenue.ridges).total
        at_most = worth(basis.supply.capacities * (1 - np.eye(len(basis.costs))))
        short = at_most < worth(clearing.quantities) * (1 - _ROUNDING)
        return list(map(int, np.flatnonzero(short & (clearing.quantities > 0))))
    weights = basis.revenue.index.weights
    sold = weights * clearing.quantities
    spare = weights * (basis.supply.capacities - clearing.quantities)
    # Summed from both ends, so that one enormous capacity does not swallow the rest.
    before = np.concatenate([[0], np.cumsum(spare)[:-1]])
    after = np.concatenate([np.cumsum(spare[::-1])[-2::-1], [0]])
    return list(map(int, np.flatnonzero(before + after < sold * (1 - _ROUNDING))))
