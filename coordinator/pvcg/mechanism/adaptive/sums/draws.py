"""Markets that the answers allow, where revenue is a sum of ridges.

Clearing each in full would take n + 1 optima. But a small error moves an optimum's surplus only by
what it adds at that optimum. So one solve for each draw gives its quantities, and its payments
follow from its costs and revenues at the fitted x* and z_i.
"""

from collections.abc import Iterable

import numpy as np

from pvcg.mechanism import convex
from pvcg.mechanism.adaptive.intervals import Draws
from pvcg.mechanism.adaptive.sums.learner import KnownSum
from pvcg.mechanism.curves import Supply
from pvcg.mechanism.market_model import MarketModel
from pvcg.mechanism.sums import clearing
from pvcg.mechanism.sums.clearing import SumClearing
from pvcg_shared.arrays import Floats

COUNT = 120
_TOLERANCE = 1e-3  # of the solves; far less than the spread of the draws


def clear_draws(
    model: MarketModel,
    supplies: Iterable[Supply],
    learner: KnownSum,
    fitted: SumClearing,
    awarded: Floats,
    rng: np.random.Generator,
) -> Draws:
    is_free = model.max_total is None and model.is_convex
    without = learner.optima_without(fitted) if is_free else fitted.without
    points = np.vstack([fitted.quantities, without, awarded])
    errors = learner.draw_errors(COUNT, points, model.supply.capacities, rng)
    revenues = learner.revenue.total(points) + errors.values
    rows = []
    for drawn, revenue, tilt in zip(supplies, revenues, errors.gradient, strict=True):
        supply = model.relaxed(drawn)
        # A unit that is worth more has the same effect as one that costs less.
        quantities = _allocate(supply.raised(-tilt), model)
        costs = clearing.costs_at(supply, points)
        surpluses = revenue - costs.sum(axis=1)
        gains = np.maximum(surpluses[0] - surpluses[1:-1], 0)
        payments: Floats = (supply.cost(quantities) + gains) * (quantities > 0)
        rows.append((quantities, payments, model.cost(awarded, drawn), revenue[-1]))
    return Draws(*(np.array(column) for column in zip(*rows, strict=True)))


def _allocate(supply: Supply, model: MarketModel) -> Floats:
    if model.max_total is not None:
        return convex.optimum(supply, model.revenue, model.max_total).quantities
    return clearing.allocate(supply.raised(model.revenue.unit_harm), model.revenue, _TOLERANCE)
