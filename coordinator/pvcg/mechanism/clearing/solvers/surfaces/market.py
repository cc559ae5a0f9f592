"""What may be bought under a surface, and the surplus of any such purchase."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvcg.mechanism.clearing.lots import Lots
from pvcg.mechanism.clearing.solvers.caps import ROUNDING
from pvcg.mechanism.clearing.solvers.whole_units import round_down
from pvcg.mechanism.curves import Supply
from pvcg.mechanism.surface import Surface
from pvcg_shared.arrays import Bools, Floats


@dataclass(frozen=True)
class SurfaceMarket:
    """In every array that it takes, the last axis is the suppliers'."""

    supply: Supply
    revenue: Surface
    lots: Lots
    max_total: float | None = None
    step: float | None = None

    @cached_property
    def limits(self) -> Floats:
        most = np.minimum(self.supply.capacities, self.revenue.ground.limits)
        return np.minimum(round_down(most, self.step), most) if self.step else most

    @cached_property
    def cap(self) -> float:
        most = min(self.max_total or np.inf, self.revenue.ground.most_in_all)
        return float(round_down(np.array(most), self.step)) if self.step else most

    def costs(self, quantities: Floats) -> Floats:
        return self.supply.costs_at(quantities) + self.lots.added(quantities)

    def surplus(self, quantities: Floats) -> Floats:
        return np.asarray(self.revenue.total(quantities) - self.costs(quantities).sum(axis=-1))

    def allows(self, quantities: Floats) -> Bools:
        least, most = self.lots.minimums * (1 - ROUNDING), self.limits * (1 + ROUNDING)
        each = (quantities == 0) | ((quantities >= least) & (quantities <= most))
        if self.step:
            steps = quantities / self.step
            each &= np.abs(steps - np.rint(steps)) <= ROUNDING * np.maximum(steps, 1)
        return np.asarray(
            each.all(axis=-1) & (quantities.sum(axis=-1) <= self.cap * (1 + ROUNDING))
        )
