"""The paper's local gradient ascent on the fitted surplus, for many sets of capacities at once."""

import numpy as np

from pvcg.mechanism.clearing.market_model import MarketModel
from pvcg.mechanism.curves import Curve
from pvcg.mechanism.methods.paper.fitting import GRID
from pvcg.mechanism.methods.paper.settings import PaperSettings
from pvcg_shared.arrays import Floats

_STILL = 1e-9  # a step of this share of the largest quantity ends the ascent
_TINY = 1e-300  # stands in for a capacity of zero in a division


def ascend(model: MarketModel, start: Floats, limits: Floats, settings: PaperSettings) -> Floats:
    """A row of quantities for each row of `limits`."""
    table = np.array([_on_even_grid(curve) for curve in model.costs])
    spacing = np.maximum(model.supply.capacities, _TINY) / (GRID - 1)
    suppliers = np.arange(len(table))
    x, velocity = np.minimum(start, limits), np.zeros(limits.shape)
    for _ in range(settings.max_local_epochs):
        cell = np.minimum((x / spacing).astype(int), GRID - 2)
        left, right = table[suppliers, cell], table[suppliers, cell + 1]
        costs = left + (x / spacing - cell) * (right - left)
        gradient = model.revenue.gradient(x) - costs
        velocity = settings.momentum * velocity + (1 - settings.momentum) * gradient
        x, before = np.clip(x + settings.local_learning_rate * velocity, 0, limits), x
        if np.abs(x - before).max() <= _STILL * x.max():
            break
    return x


def _on_even_grid(curve: Curve) -> Floats:
    grid = np.linspace(0, curve.quantities[-1], GRID)
    return np.asarray(np.interp(grid, curve.quantities, curve.marginals))
