"""What a valuation needs of its model, whichever way that was learnt."""

from abc import abstractmethod

from pvcg.mechanism.surface import Surface
from pvcg_shared.arrays import Floats


class Estimate(Surface):
    """A revenue that was learnt from trials, as the mean of several models: its members."""

    @abstractmethod
    def parts(self, quantities: Floats) -> Floats:
        """Return what each part of the score adds, on the last axis. They add up to `total`."""

    @abstractmethod
    def of_members(self, quantities: Floats) -> Floats:
        """Return each member's worth, on the last axis."""
