"""A revenue that is smooth, but need not be concave: more of one supplier may lower it."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from pvcg_shared.arrays import Floats


class Ground(NamedTuple):
    """Where a surface may be searched. It is fixed with the revenue, before any report."""

    starts: Floats  # purchases to search from, the likeliest first
    limits: Floats  # the most of each supplier,
    most_in_all: float  # and of all together, at which the revenue is believed
    usual: Floats  # a quantity of each supplier that matters
    size: float  # and a revenue that does
    has_one_peak: bool


class Surface(ABC):
    """A revenue that need not be concave.

    Its methods take purchases with one column for each supplier, and an empty purchase is worth 0.
    """

    is_single = False
    ground: Ground

    @abstractmethod
    def total(self, quantities: Floats) -> Floats: ...

    @abstractmethod
    def total_and_gradient(self, quantities: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def scaled(self, factor: float) -> Self: ...

    def gradient(self, quantities: Floats) -> Floats:
        """What the next unit of each supplier is worth."""
        return self.total_and_gradient(quantities)[1]


class FurtherSurface(Surface):
    """What another surface gains by more of its first suppliers, once `held` has been bought.

    `held` has an entry for each of that surface's suppliers, and counts towards its limits.
    """

    def __init__(self, whole: Surface, held: Floats, suppliers: int) -> None:
        self._whole, self._held, self._suppliers = whole, held, suppliers
        self._of_held, ground = float(whole.total(held)), whole.ground
        limits = np.maximum(ground.limits - held, 0)[:suppliers]
        self.ground = ground._replace(
            starts=np.minimum(ground.starts[:, :suppliers], limits),
            limits=limits,
            most_in_all=max(ground.most_in_all - float(held.sum()), 0),
            usual=ground.usual[:suppliers],
        )

    def total(self, quantities: Floats) -> Floats:
        gain = self._whole.total(self._with_held(quantities)) - self._of_held
        return np.asarray(gain * quantities.any(axis=-1))

    def total_and_gradient(self, quantities: Floats) -> tuple[Floats, Floats]:
        total, gradient = self._whole.total_and_gradient(self._with_held(quantities))
        return total - self._of_held, gradient[..., : self._suppliers]

    def scaled(self, factor: float) -> Self:
        return type(self)(self._whole.scaled(factor), self._held, self._suppliers)

    def _with_held(self, quantities: Floats) -> Floats:
        points = np.tile(self._held, (*quantities.shape[:-1], 1))
        points[..., : self._suppliers] += quantities
        return points
