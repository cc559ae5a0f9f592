"""Says how much surplus is lost at the least by turning each switch on, so that most can stay off.

Put a price on every row that ties quantities together, such as an item's limit or a discount's
threshold. What is left falls apart: each supplier picks its best order, and in that each line its
best mode. Their sum bounds every purchase (Lagrangian relaxation), and any other pick lowers that
bound by what it gives up. The prices come from the divisible optimum.
"""

from typing import NamedTuple

import numpy as np

from pvcg.mechanism.clearing.solvers.integer.builder import matrix_of
from pvcg.mechanism.clearing.solvers.integer.formulation import Formulation
from pvcg_shared.arrays import Floats, Ints


class Bound(NamedTuple):
    """No solution costs less than `lowest`, plus the loss of any switch that is on in it."""

    lowest: float
    switches: Ints
    losses: Floats


class Losses:
    """Works out a `Bound` from row prices, for a programme that needs no tangents."""

    def __init__(self, form: Formulation, owners: Ints) -> None:
        builder, amounts = form.builder, form.amounts
        self._rows, self._one = np.array(builder.shared_rows, int), form.one
        rows = [builder.rows[row] for row in builder.shared_rows]
        self._matrix, (_, self._limits) = matrix_of(rows, len(builder.upper))
        self._objective = builder.dense(form.objective)
        # Where an amount lacks a column it gets a last, added one, which costs nothing.
        self._more = np.array([-1 if each.more is None else each.more for each in amounts])
        own = [-1 if each.switch in (None, each.order) else each.switch for each in amounts]
        self._switch, places = np.array(own), form.modes.owner[[each.mode for each in amounts]]
        keys = [
            (owners[k], -1 if a.order is None else a.order, k)
            for a, k in zip(amounts, places, strict=True)
        ]
        lines, self._line = np.unique(keys, axis=0, return_inverse=True)
        orders, self._order = np.unique(lines[:, :2], axis=0, return_inverse=True)
        self._line, self._order = self._line.ravel(), self._order.ravel()
        self._supplier, self._order_switch = orders.T

    def at(self, row_duals: Floats, uppers: Floats) -> Bound:
        prices = np.maximum(-row_duals[self._rows], 0)
        costs, uppers = np.append(self._objective + prices @ self._matrix, 0), np.append(uppers, 1)
        modes = costs[self._switch] + np.minimum(costs[self._more] * uppers[self._more], 0)
        modes[uppers[self._switch] == 0] = np.inf
        lines = _least_or_nothing(self._line, modes)
        orders = costs[self._order_switch] + np.bincount(self._order, lines)
        suppliers = _least_or_nothing(self._supplier, orders)
        of_orders = orders - suppliers[self._supplier]
        of_modes = of_orders[self._order][self._line] + modes - lines[self._line]
        switches = np.append(self._switch, self._order_switch)
        losses = np.append(of_modes, of_orders)[switches >= 0]
        lowest = suppliers.sum() + costs[self._one] - prices @ self._limits
        return Bound(float(lowest), switches[switches >= 0], losses)


def _least_or_nothing(groups: Ints, costs: Floats) -> Floats:
    least = np.zeros(groups.max() + 1)
    np.minimum.at(least, groups, costs)
    return least
