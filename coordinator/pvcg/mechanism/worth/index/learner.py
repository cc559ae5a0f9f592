"""What the method needs from any way of learning a single index, and the case where it is known."""

from typing import NamedTuple

import numpy as np

from pvcg.mechanism.clearing.solvers.single_index import Clearing
from pvcg.mechanism.curves import Demand
from pvcg.mechanism.ridges import Ridge, RidgeSum
from pvcg_shared.arrays import Floats

_UNSOLD_ONE_IN = 10  # with no seller, this part of the least capacity counts as usual


class View(NamedTuple):
    """What the last epoch's fits say."""

    clearing: Clearing
    slack: float  # how far the price may still move


class IndexLearner:
    """A single index that is known, so that there is nothing to ask. Subclasses learn theirs."""

    single_index = True  # until the answers show otherwise
    dropped_much = False

    def __init__(self, demand: Demand, weights: Floats) -> None:
        self.demand, self.weights = demand, weights
        self.points: Floats = np.zeros((0, len(weights)))
        self.answers: Floats = np.zeros((0, len(weights)))

    def ask(self, epoch: int, count: int, capacities: Floats, view: View | None) -> Floats:
        return self.points[:0]

    def tell(self, points: Floats, answers: Floats, capacities: Floats, careful: bool) -> None:
        """Takes the answers at these points."""

    @property
    def revenue(self) -> RidgeSum:
        return RidgeSum.single(self.demand, self.weights)

    def draw(self, count: int, at: Floats, rng: np.random.Generator) -> list[Ridge]:
        """Revenues that the answers allow. `at` is the allocation, around which we asked."""
        return [Ridge(self.demand, self.weights)] * count


def typical(quantities: Floats, capacities: Floats) -> Floats:
    """For each supplier, a quantity of a size that matters: its own, or else a seller's mean."""
    sold = quantities[quantities > 0]
    offered = capacities[capacities > 0]
    usual = sold.mean() if len(sold) else offered.min() / _UNSOLD_ONE_IN if len(offered) else 0
    return np.minimum(np.maximum(quantities, usual / 2), capacities)
