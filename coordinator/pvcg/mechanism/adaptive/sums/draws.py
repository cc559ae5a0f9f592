"""Markets that the answers allow, where revenue is a sum of ridges.

Clearing each in full would take n + 1 optima. But a small error moves an optimum's surplus only by
what it adds at that optimum. So one solve for each draw gives its quantities, and its payments
follow from its costs and revenues at the fitted x* and z_i.
"""

from collections.abc import Iterable

import numpy as np

from pvcg.mechanism.adaptive.intervals import Draws
from pvcg.mechanism.adaptive.sums.learner import KnownSum
from pvcg.mechanism.curves import Supply
from pvcg.mechanism.sums import clearing
from pvcg.mechanism.sums.clearing import SumClearing
from pvcg_shared.arrays import Floats

COUNT = 120
_TOLERANCE = 1e-3  # of the solves; far less than the spread of the draws


def clear_draws(
    supplies: Iterable[Supply],
    learner: KnownSum,
    fitted: SumClearing,
    awarded: Floats,
    capacities: Floats,
    rng: np.random.Generator,
) -> Draws:
    points = np.vstack([fitted.quantities, learner.optima_without(fitted), awarded])
    errors = learner.draw_errors(COUNT, points, capacities, rng)
    revenues = learner.revenue.total(points) + errors.values
    rows = []
    for supply, revenue, tilt in zip(supplies, revenues, errors.gradient, strict=True):
        # A unit that is worth more has the same effect as one that costs less.
        tilted = supply.raised(learner.revenue.unit_harm - tilt)
        quantities = clearing.allocate(tilted, learner.revenue, _TOLERANCE)
        costs = clearing.costs_at(supply, points)
        surpluses = revenue - costs.sum(axis=1)
        gains = np.maximum(surpluses[0] - surpluses[1:-1], 0)
        payments: Floats = (supply.cost(quantities) + gains) * (quantities > 0)
        rows.append((quantities, np.maximum(payments, 0), costs[-1], revenue[-1]))
    return Draws(*(np.array(column) for column in zip(*rows, strict=True)))
