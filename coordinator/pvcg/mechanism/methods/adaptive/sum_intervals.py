"""Markets that the answers allow, where revenue is a sum of ridges.

Clearing each in full would take n + 1 optima. But a small error moves an optimum's surplus only by
what it adds at that optimum. So one solve for each draw gives its quantities, and its payments
follow from its costs and revenues at the fitted x* and z_i.
"""

from collections.abc import Iterable

import numpy as np

from pvcg.mechanism.clearing import convex
from pvcg.mechanism.clearing.market_model import MarketModel
from pvcg.mechanism.clearing.sums import clearing
from pvcg.mechanism.clearing.sums.clearing import SumClearing
from pvcg.mechanism.curves import Supply
from pvcg.mechanism.methods.adaptive.intervals import Draws
from pvcg.mechanism.ridges import Ridge, RidgeSum
from pvcg.mechanism.worth.ridge_sums.learner import KnownSum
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
        # A unit that is worth more has the same effect as one that costs less.
        quantities = _allocate(model.relaxed(drawn).raised(-tilt), model)
        rows.append(_row(model, drawn, quantities, points, revenue))
    return Draws(*(np.array(column) for column in zip(*rows, strict=True)))


def clear_capped_draws(
    model: MarketModel,
    markets: Iterable[tuple[Supply, Ridge]],
    fitted: SumClearing,
    awarded: Floats,
) -> Draws:
    """For a single index that its cap makes a sum."""
    points, rows = np.vstack([fitted.quantities, fitted.without, awarded]), []
    for drawn, ridge in markets:
        revenue = RidgeSum([ridge])
        quantities = convex.optimum(model.relaxed(drawn), revenue, model.max_total).quantities
        rows.append(_row(model, drawn, quantities, points, revenue.total(points)))
    return Draws(*(np.array(column) for column in zip(*rows, strict=True)))


def _row(
    model: MarketModel, drawn: Supply, quantities: Floats, points: Floats, revenue: Floats
) -> tuple[Floats, Floats, Floats, float]:
    """`points` are x*, each z_i, and the awards."""
    supply = model.relaxed(drawn)
    surpluses = revenue - clearing.costs_at(supply, points).sum(axis=1)
    gains = np.maximum(surpluses[0] - surpluses[1:-1], 0)
    payments = (supply.cost(quantities) + gains) * (quantities > 0)
    return quantities, payments, model.cost(points[-1], drawn), revenue[-1]


def _allocate(supply: Supply, model: MarketModel) -> Floats:
    if model.max_total is not None:
        return convex.optimum(supply, model.revenue, model.max_total).quantities
    return clearing.allocate(supply.raised(model.revenue.unit_harm), model.revenue, _TOLERANCE)
