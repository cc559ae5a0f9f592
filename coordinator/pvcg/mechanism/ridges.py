"""Revenue as a sum of ridges: r(x) = Σ_j φ_j(w_j·x), with w_j ≥ 0 and φ_j rising and concave.

Such a revenue is concave, and submodular: a unit is never worth more because more is bought from
anybody else. One ridge is a *single index*, for which one price decides everything.

A sum that was learnt may also lose a fixed `harm` for each unit, which keeps both properties.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pvcg.mechanism.curves import Demand, Scaled
from pvcg_shared.arrays import Floats


class Ridge(NamedTuple):
    demand: Demand
    weights: Floats


@dataclass(frozen=True)
class RidgeSum:
    """In every array that it takes, the last axis is the suppliers' or the ridges'."""

    ridges: Sequence[Ridge]
    harm: Floats | None = None

    @classmethod
    def single(cls, demand: Demand, weights: Floats) -> Self:
        return cls([Ridge(demand, weights)])

    @property
    def is_single(self) -> bool:
        return len(self.ridges) == 1

    @property
    def index(self) -> Ridge:
        """The ridge of a single index."""
        (only,) = self.ridges
        return only

    @cached_property
    def weights(self) -> Floats:
        """A row for each ridge."""
        return np.array([ridge.weights for ridge in self.ridges])

    @property
    def unit_harm(self) -> Floats:
        return np.zeros(self.weights.shape[1]) if self.harm is None else self.harm

    def scaled(self, factor: float) -> "RidgeSum":
        ridges = [Ridge(Scaled(demand, factor), weights) for demand, weights in self.ridges]
        return RidgeSum(ridges, None if self.harm is None else factor * self.harm)

    def parts(self, totals: Floats) -> Floats:
        """Each φ_j at its own weighted total."""
        values = [demand.total(totals[..., j]) for j, (demand, _) in enumerate(self.ridges)]
        return np.stack(values, axis=-1)

    def marginals(self, totals: Floats) -> Floats:
        """Each φ_j′ at its own weighted total."""
        values = [demand.marginal(totals[..., j]) for j, (demand, _) in enumerate(self.ridges)]
        return np.stack(values, axis=-1)

    def total(self, quantities: Floats) -> Floats:
        worth = self.parts(quantities @ self.weights.T).sum(axis=-1)
        return np.asarray(worth - quantities @ self.unit_harm)

    def gradient(self, quantities: Floats) -> Floats:
        """What the next unit of each supplier is worth."""
        return self.marginals(quantities @ self.weights.T) @ self.weights - self.unit_harm
