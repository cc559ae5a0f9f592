"""One supplier's reports, the curve fitted to them, and whether that curve matters."""

from statistics import fmean
from typing import NamedTuple

import numpy as np

from pvcg.mechanism.curve_fits.call_noise import Reports
from pvcg.mechanism.curve_fits.posterior import Posterior, Task
from pvcg.mechanism.curves import Curve
from pvcg_shared.arrays import Floats

_UNSOLD_ONE_IN = 10  # a supplier that sells nothing might sell this part of the whole purchase
_LOOKED_AT = 3  # answers at the end of a curve that is nearest to the price


class Standing(NamedTuple):
    """What the last clearing says of a supplier. Prices are for one of its own units."""

    quantity: float
    price: float
    prices_without: Floats
    slack: float  # how far the price may still move
    scale: float  # the quantity that would fill the whole purchase
    highest: float  # of all the prices without another supplier


class KnownCost:
    """A curve that was stated exactly, so that there is nothing to ask or to doubt."""

    def __init__(self, curve: Curve) -> None:
        self._curve, self.capacity = curve, float(curve.quantities[-1])

    @property
    def curve(self) -> Curve:
        return self._curve if self.capacity else Curve.empty()


class CostLearner:
    fit: Posterior

    def __init__(self, capacity: float, start: float, has_lot: bool) -> None:
        """With a fixed cost or a minimum, the whole cost decides whether a supplier sells.

        `start`, from 0 to 1, shifts its questions."""
        self.capacity, self.start, self.has_lot = capacity, start, has_lot
        self._reports = Reports(np.zeros(0), np.zeros(0), np.zeros(0, int))
        self.repeats_vary = False  # whether repeats in a call have ever differed
        self._fitted = 0, False  # to how many calls, and whether carefully

    @property
    def _calls(self) -> int:
        return int(self._reports.call[-1]) + 1 if len(self._reports.call) else 0

    @property
    def first_questions(self) -> Floats:
        return np.extract(self._reports.call == 0, self._reports.x)

    def unexplored(self, standing: Standing) -> float:
        """The quantity that it may sell, if the fit there is an extrapolation; or else zero."""
        scale = min(standing.scale or self.capacity, self.capacity)
        relevant = standing.quantity or scale / _UNSOLD_ONE_IN
        return relevant if relevant < self.fit.levels.x[0] else 0

    def matters(self, standing: Standing) -> bool:
        """A curve that is clear of every price decides no quantity and no payment."""
        least, most = self.fit.extremes
        is_above = least > standing.highest + standing.slack
        is_below = most < standing.price - standing.slack
        return self.has_lot or not (is_above or is_below) or bool(self.unexplored(standing))

    def tell(self, quantities: Floats, answers: Floats) -> None:
        if not (self.capacity and len(quantities)):
            return
        before, call = self._reports, np.full(len(quantities), self._calls)
        columns = (before.x, quantities), (before.y, answers), (before.call, call)
        self._reports = Reports(*map(np.concatenate, columns))
        if not self.repeats_vary:
            same = quantities[1:] == quantities[:-1]
            self.repeats_vary = bool((answers[1:] != answers[:-1])[same].any())

    def is_due(self, standing: Standing) -> bool:
        """A curve that does not matter waits for its next fit, unless its answers have moved."""
        if self.matters(standing):
            return True
        is_last = self._reports.call == self._calls - 1
        answers = self._reports.y[is_last].tolist()  # of a survey, so in rising order of quantity
        if self.fit.mean[0] > standing.price:
            return bool(fmean(answers[:_LOOKED_AT]) < standing.highest + standing.slack)
        return bool(fmean(answers[-_LOOKED_AT:]) > standing.price - standing.slack)

    def task(self, careful: bool) -> Task | None:
        """The fit that would now change the curve. Its result goes into `fit`."""
        if self._fitted in ((self._calls, careful), (self._calls, True)):
            return None
        self._fitted = self._calls, careful
        return Task(self._reports, self.capacity, careful)

    @property
    def curve(self) -> Curve:
        return Curve(self.fit.grid, self.fit.mean) if self.capacity else Curve.empty()
