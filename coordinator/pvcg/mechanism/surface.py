"""A revenue that is smooth, but need not be concave: more of one supplier may lower it."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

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
    """In every array that it takes, the last axis is the suppliers'. Nothing is worth nothing."""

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
