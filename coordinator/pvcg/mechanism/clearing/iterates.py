"""Pays for an award that is not the optimum, as the paper's Algorithm 1 does."""

from dataclasses import dataclass

import numpy as np

from pvcg.mechanism.clearing.legacy.given import pay_given
from pvcg.mechanism.clearing.solution import Awards
from pvcg.mechanism.curves import Supply
from pvcg.mechanism.ridges import RidgeSum
from pvcg_shared.arrays import Floats


@dataclass(frozen=True)
class Iterate:
    """The `quantities` are awarded, and the payments are those of the optimum.

    Where the optima were found by ascent, `without` has a row for each z_i. A payment is then
    `revenue_lost`, plus the others' added cost from `reference` to that row. `is_given` and
    `measured_revenue` stand only in transcripts of method revision 1.
    """

    quantities: Floats
    reference: Floats | None = None
    without: Floats | None = None
    revenue_lost: Floats | None = None
    is_given: bool = False
    measured_revenue: float | None = None


def pay_iterate(supply: Supply, worth: RidgeSum, best: Awards, iterate: Iterate) -> Awards:
    quantities = iterate.quantities
    costs, revenue = supply.cost(quantities), float(worth.total(quantities[None])[0])
    lost, payments = best.revenue_lost, best.payments
    paid_for = quantities if iterate.reference is None else iterate.reference
    if iterate.without is not None and iterate.revenue_lost is not None:
        lost = iterate.revenue_lost
        payments = (lost + _cost_added(supply, paid_for, iterate.without)) * (paid_for > 0)
    elif iterate.is_given:
        given = pay_given(best, quantities, costs, revenue)
        lost, payments = given.revenue_lost, given.payments * (paid_for > 0)
    payments = np.maximum(payments, 0)
    revenue = revenue if iterate.measured_revenue is None else iterate.measured_revenue
    return Awards(quantities, payments, costs, np.where(payments > 0, lost, 0), revenue)


def _cost_added(supply: Supply, quantities: Floats, without: Floats) -> Floats:
    """For each row z_i, return Σ over k ≠ i of c_k(z_ik) − c_k(x_k)."""
    awarded = supply.shares(quantities)
    changes = np.array([supply.area(awarded, supply.shares(row)) for row in without])
    return np.asarray(changes.sum(axis=1) - changes.diagonal())
