"""The rule `given` of method revision 1: the awards were paid for against the curves' optima."""

from pvcg.mechanism.clearing.solution import Awards
from pvcg_shared.arrays import Floats


def pay_given(best: Awards, quantities: Floats, costs: Floats, revenue: float) -> Awards:
    """`costs` and `revenue` are those of the `quantities` that were awarded in the best's place."""
    shortfall = best.surplus - (revenue - costs.sum())
    payments = best.payments + costs - best.costs - shortfall
    return Awards(quantities, payments, costs, best.revenue_lost + revenue - best.revenue, revenue)
