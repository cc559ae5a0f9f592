"""What the method needs from any way of learning the revenue, and the case where it is known."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coordinator.mechanism.basis import Basis
from coordinator.mechanism.clearing import Clearing
from coordinator.mechanism.curves import Curve, Demand
from coordinator.mechanism.method import KnownRevenue
from shared.arrays import Floats


class View(NamedTuple):
    """What the last epoch's fits say."""

    clearing: Clearing
    slack: float  # how far the price may still move


class RevenueLearner:
    """A revenue that is known, so that there is nothing to ask. Subclasses learn theirs."""

    single_index = True
    noise = 0.0  # relative for gradients, absolute for values
    without: Floats | None = None  # leave-one-out optima that were sought at the oracle
    lost_sd: Floats | None = None  # the standard errors of measured revenue differences

    def __init__(self, demand: Demand, weights: Floats) -> None:
        self.demand, self.weights = demand, weights
        self.points: Floats = np.zeros((0, len(weights)))
        self.answers: Floats = np.zeros((0, len(weights)))

    def ask(self, epoch: int, count: int, capacities: Floats, view: View | None) -> Floats:
        return self.points[:0]

    def tell(self, points: Floats, answers: Floats, capacities: Floats, careful: bool) -> None:
        """Takes the answers at these points."""

    def basis(self, costs: Sequence[Curve], step: float | None) -> Basis:
        """The fitted market. Called once after each `tell`."""
        return Basis(costs, self.demand, self.weights, step)

    def draw(self, count: int, at: Floats, rng: np.random.Generator) -> list[KnownRevenue]:
        """Revenues that the answers allow. `at` is the allocation, around which we asked."""
        return [KnownRevenue(self.demand, self.weights)] * count


def typical(quantities: Floats, capacities: Floats) -> Floats:
    """For each supplier, a quantity of a size that matters: its own, or else a seller's mean."""
    sold = quantities[quantities > 0]
    offered = capacities[capacities > 0]
    usual = sold.mean() if len(sold) else offered.min() / 10 if len(offered) else 0
    return np.minimum(np.maximum(quantities, usual / 2), capacities)
