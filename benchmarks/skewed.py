"""Clients that hold different classes: a revenue that is a sum, with one part for each class."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pvcg.auction.epoch import Epoch
from pvcg.auction.market import Market, load_market
from pvcg.lab.simulation import World
from pvcg_shared.arrays import Floats, stream

TRIAL_NOISE = 5  # the standard deviation of a trial's total
_SAMPLES = np.append(0, np.geomspace(0.01, 1e6, 1200))


def _tabulated(marginal: Callable[[Floats], Floats]) -> dict[str, Any]:
    columns = {"quantities": _SAMPLES.tolist(), "marginal_values": marginal(_SAMPLES).tolist()}
    return {"kind": "piecewise_linear", **columns}


# What m samples of one class are worth. The method's prior was chosen on the first three.
CURVES: dict[str, dict[str, Any]] = {
    "hyperbola": _tabulated(lambda m: 3000 / (m + 30) ** 2),  # 100·m / (m + 30)
    "exponential": {"kind": "saturating", "scale": 100, "size": 50},
    "slow": _tabulated(lambda m: 5 * (1 + m / 10) ** -1.5),  # 100·(1 − (1 + m/10)^−½)
    "log": {"kind": "log", "scale": 25, "offset": 8},
    "power": {"kind": "power", "scale": 14, "exponent": 0.35},
    "blocks": {"kind": "table", "quantities": [25, 80, 200], "marginal_values": [2, 0.6, 0.12]},
}
FIRST_CURVES = ("hyperbola", "exponential", "slow")


def skewed_market(
    clients: int, curve: str, draw: int, classes: int = 10, skew: float = 0.1, **revenue: Any
) -> dict[str, Any]:
    """Each client holds a Dirichlet(`skew`) mix. With curve `mixed`, classes take turns."""
    rng = np.random.default_rng([clients, draw])
    names = [f"c{k:03}" for k in range(clients)]
    shares = rng.dirichlet(np.full(classes, skew), clients).T
    curves = list(CURVES.values()) if curve == "mixed" else [CURVES[curve]]
    parts = [
        curves[j % len(curves)] | {"weights": dict(zip(names, row.tolist(), strict=True))}
        for j, row in enumerate(shares)
    ]
    suppliers = [
        {
            "name": name,
            "capacity": rng.uniform(200, 800),
            "cost": {
                "kind": "quadratic",
                "linear": rng.uniform(0.02, 0.15),
                "quadratic": rng.uniform(1e-4, 4e-4),
            },
        }
        for name in names
    ]
    revenue = {"kind": "sum", "parts": parts} | revenue
    return {"noise": 0.1, "revenue": revenue, "suppliers": suppliers}


class TrialWorld(World):
    """Gradients have the market's 10% noise. Values and parts have TRIAL_NOISE in their total."""

    def __init__(self, market: Market, **settings: Any) -> None:
        super().__init__(market, **settings)
        self._exact = market.revenue

    def revenue(self, asked: Epoch) -> Floats:
        if self.terms.revenue.observes == "gradients":
            return super().revenue(asked)
        exact = self._exact.observe(self.terms.suppliers, np.array(asked.points))
        sd = TRIAL_NOISE / np.sqrt(exact[0].size)
        return exact + sd * stream(self.seed, "trials", asked.number).standard_normal(exact.shape)


def observed(
    clients: int, curve: str, draw: int, observes: str, trials: int, **shape: Any
) -> Market:
    source = skewed_market(clients, curve, draw, observes=observes, **shape)
    return load_market(source, max_revenue_queries=trials)
