"""Markets in which a class is learnt by its share of the purchase, as under federated averaging."""

from typing import Any

import numpy as np
from scipy.optimize import minimize

from pvcg_shared.arrays import Floats

CAPACITY = 1000
_STARTS = 12


class Crowded:
    """Each number draws other holdings, costs and powers."""

    def __init__(self, draw: int, clients: int = 6, classes: int = 5) -> None:
        rng = np.random.default_rng([draw, clients])
        self.names = [f"c{k:03}" for k in range(clients)]
        self.capacities = dict.fromkeys(self.names, CAPACITY)
        self._mixes = rng.dirichlet(np.full(classes, 0.4), clients)
        self._share_power, self._size_power = rng.uniform(1.2, 2.5), rng.uniform(0.3, 0.7)
        self._linear, self._quadratic = rng.uniform([[0.05], [5e-5]], [[0.3], [3e-4]], (2, clients))

    def parts(self, x: Floats) -> Floats:
        total, classes = x.sum(), self._mixes.shape[1]
        if not total:
            return np.zeros(classes)
        shares = classes * x @ self._mixes / total
        learnt = 4 * shares**self._share_power * (total / CAPACITY) ** self._size_power
        return np.asarray(1000 * learnt / (1 + learnt))

    def trial(self, counts: dict[str, int]) -> Floats:
        return self.parts(np.array([counts[name] for name in self.names], float))

    def costs(self, x: Floats) -> Floats:
        return np.asarray(self._linear * x + self._quadratic * x**2)

    def surplus(self, x: Floats) -> float:
        return float(self.parts(x).sum() - self.costs(x).sum())

    def optimum(self, absent: int | None = None) -> Floats:
        """By SciPy's L-BFGS-B, from random starts."""
        limits = CAPACITY * (np.arange(len(self.names)) != absent)
        starts = np.random.default_rng(0).uniform(0, limits / 2, (_STARTS, len(limits)))
        bounds, options = [(0, limit) for limit in limits], {"ftol": 1e-14, "gtol": 1e-9}
        found = [
            minimize(lambda x: -self.surplus(x), start, bounds=bounds, options=options)
            for start in starts
        ]
        return np.asarray(min(found, key=lambda each: each.fun).x)

    def suppliers(self, liar: int | None = None, scale: float = 1) -> list[dict[str, Any]]:
        """The liar's costs are stated at `scale` times their size."""
        scales = np.where(np.arange(len(self.names)) == liar, scale, 1)
        rows = zip(self.names, scales * self._linear, scales * self._quadratic, strict=True)
        return [
            {
                "name": name,
                "capacity": CAPACITY,
                "cost": {"kind": "quadratic", "linear": linear, "quadratic": quadratic},
            }
            for name, linear, quadratic in rows
        ]
