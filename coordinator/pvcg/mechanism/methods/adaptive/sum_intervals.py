"""Markets that the answers allow, where revenue is a sum of ridges or a surface.

Clearing each in full would take n + 1 optima. But a small error moves an optimum's surplus only by
what it adds at that optimum. So one solve for each draw gives its quantities, and its payments
follow from its costs and revenues at the fitted x* and z_i.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from pvcg.mechanism.clearing.market_model import MarketModel
from pvcg.mechanism.clearing.solvers import convex
from pvcg.mechanism.clearing.solvers.sums import clearing
from pvcg.mechanism.clearing.solvers.sums.clearing import SumClearing
from pvcg.mechanism.clearing.solvers.surfaces import ascent
from pvcg.mechanism.curves import Supply
from pvcg.mechanism.methods.adaptive.intervals import Draws, Row
from pvcg.mechanism.ridges import Ridge, RidgeSum
from pvcg.mechanism.surface import Surface
from pvcg.mechanism.worth.ridge_sums.learner import KnownSum
from pvcg_shared.arrays import Floats

COUNT = 120
_TOLERANCE = 1e-3  # of the solves; far less than the spread of the draws


def clear_draws(
    model: MarketModel,
    supplies: Sequence[Supply],
    learner: KnownSum,
    fitted: SumClearing,
    awarded: Floats,
    rng: np.random.Generator,
) -> Draws:
    points = np.vstack([fitted.quantities, fitted.without, awarded])
    errors = learner.draw_errors(COUNT, points, model.supply.capacities, rng)
    revenues = learner.revenue.total(points) + errors.values
    # A unit that is worth more has the same effect as one that costs less.
    pairs = zip(supplies, errors.gradient, strict=True)
    optima = _optima([model.relaxed(drawn).raised(-tilt) for drawn, tilt in pairs], model, fitted)
    rows = [
        _row(model, drawn, quantities, points, revenue)
        for drawn, quantities, revenue in zip(supplies, optima, revenues, strict=True)
    ]
    return Draws.from_rows(rows)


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
        quantities = convex.optimum(model.relaxed(drawn), revenue, model.caps()).quantities
        rows.append(_row(model, drawn, quantities, points, revenue.total(points)))
    return Draws.from_rows(rows)


def _row(
    model: MarketModel, drawn: Supply, quantities: Floats, points: Floats, revenue: Floats
) -> Row:
    """`points` are x*, each z_i, and the awards."""
    supply = model.relaxed(drawn)
    surpluses = revenue - supply.costs_at(points).sum(axis=1)
    gains = np.maximum(surpluses[0] - surpluses[1:-1], 0)
    payments = (supply.cost(quantities) + gains) * (quantities > 0)
    return quantities, payments, model.cost(points[-1], drawn), revenue[-1]


def _optima(supplies: list[Supply], model: MarketModel, fitted: SumClearing) -> Iterable[Floats]:
    revenue, caps = model.revenue, model.caps()
    if isinstance(revenue, Surface):
        return ascent.climb_each(supplies, revenue, fitted.quantities[None], caps, ascent.CLOSE)
    if caps:
        return [convex.optimum(supply, revenue, caps).quantities for supply in supplies]
    return [clearing.allocate(supply, revenue, _TOLERANCE) for supply in supplies]
