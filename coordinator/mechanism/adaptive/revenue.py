"""What the method needs from any way of learning the revenue, and the case where it is known."""

from typing import NamedTuple, Protocol

import numpy as np

from coordinator.mechanism.clearing import Clearing
from coordinator.mechanism.curves import Demand
from coordinator.mechanism.method import KnownRevenue
from shared.arrays import Floats


class View(NamedTuple):
    """What the last epoch's fits say."""

    clearing: Clearing
    slack: float  # how far the price may still move


class RevenueLearner(Protocol):
    demand: Demand
    weights: Floats
    single_index: bool

    def ask(self, epoch: int, count: int, capacities: Floats, view: View | None) -> Floats: ...

    def tell(self, points: Floats, answers: Floats, capacities: Floats, careful: bool) -> None: ...

    def draw(self, count: int, at: Floats, rng: np.random.Generator) -> list[KnownRevenue]:
        """Revenues that the answers allow. `at` is the allocation, around which we asked."""


class Known:
    single_index = True

    def __init__(self, revenue: KnownRevenue) -> None:
        self.demand, self.weights = revenue

    def ask(self, epoch: int, count: int, capacities: Floats, view: View | None) -> Floats:
        return np.zeros((0, len(capacities)))

    def tell(self, points: Floats, answers: Floats, capacities: Floats, careful: bool) -> None:
        """There is nothing to learn."""

    def draw(self, count: int, at: Floats, rng: np.random.Generator) -> list[KnownRevenue]:
        return [KnownRevenue(self.demand, self.weights)] * count


def typical(quantities: Floats, capacities: Floats) -> Floats:
    """For each supplier, a quantity of a size that matters: its own, or else a seller's mean."""
    sold = quantities[quantities > 0]
    offered = capacities[capacities > 0]
    usual = sold.mean() if len(sold) else offered.min() / 10 if len(offered) else 0
    return np.minimum(np.maximum(quantities, usual / 2), capacities)
