"""The paper's local gradient ascent on the fitted surplus, for many sets of capacities at once."""

import numpy as np

from coordinator.mechanism.basis import Basis
from coordinator.mechanism.paper.fitting import GRID
from coordinator.mechanism.paper.settings import PaperSettings
from shared.arrays import Floats


def ascend(basis: Basis, start: Floats, limits: Floats, settings: PaperSettings) -> Floats:
    """A row of quantities for each row of `limits`. Cost curves stand on even grids."""
    table = np.array([np.resize(curve.marginals, GRID) for curve in basis.costs])
    spacing = np.maximum(basis.supply.capacities, 1e-300) / (GRID - 1)
    suppliers = np.arange(len(table))
    x, velocity = np.minimum(start, limits), np.zeros(limits.shape)
    for _ in range(settings.max_local_epochs):
        cell = np.minimum((x / spacing).astype(int), GRID - 2)
        left, right = table[suppliers, cell], table[suppliers, cell + 1]
        costs = left + (x / spacing - cell) * (right - left)
        gradient = basis.revenue.gradient(x) - costs
        velocity = settings.momentum * velocity + (1 - settings.momentum) * gradient
        x, before = np.clip(x + settings.local_learning_rate * velocity, 0, limits), x
        if np.abs(x - before).max() <= 1e-9 * x.max():
            break
    return x
