"""A revenue that is not a function of one weighted sum: Σ over groups of ρ_g·√(group total)."""

from typing import Any

import numpy as np

from benchmarks.markets import synthetic
from pvcg import clear
from pvcg.auction.result import Result
from pvcg.lab.markets import relative_error


class Groups:
    """The groups share nothing, so exact clearing of each one alone gives the truth."""

    def __init__(self, name: str = "paper", count: int = 3, variant: int = 0) -> None:
        self.suppliers = synthetic(variant)[name]["suppliers"][:10]
        rng = np.random.default_rng([count, variant])
        self._group = rng.permutation(np.arange(len(self.suppliers)) % count)
        self._rho = rng.uniform(150, 450, count)
        self.exact = {}
        for group, rho in enumerate(self._rho):
            members = [s for s, g in zip(self.suppliers, self._group, strict=True) if g == group]
            revenue = {"kind": "power", "scale": float(rho), "exponent": 0.5}
            result = clear({"revenue": revenue, "suppliers": members})
            self.exact |= {row.name: row for row in result.suppliers}

    def value(self, x: Any) -> float:
        return float(self._rho @ np.sqrt(np.bincount(self._group, x)))

    def gradient(self, x: Any) -> Any:
        return (self._rho / (2 * np.sqrt(np.bincount(self._group, x))))[self._group]

    def market(self, observes: str = "gradients", noise: float = 0.1) -> dict[str, Any]:
        target = self.value if observes == "values" else self.gradient
        revenue = {"kind": "python", "target": target, "observes": observes, "noise": noise}
        return {"noise": 0.1, "revenue": revenue, "suppliers": self.suppliers}

    def error(self, result: Result, field: str) -> float:
        pairs = [(getattr(r, field), getattr(self.exact[r.name], field)) for r in result.suppliers]
        return relative_error(*np.array(pairs).T)
