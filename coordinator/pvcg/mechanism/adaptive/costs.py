"""One supplier's reports, the curve fitted to them, and the next questions for it."""

from typing import NamedTuple

import numpy as np

from pvcg.mechanism.adaptive import design
from pvcg.mechanism.adaptive.calls import Reports
from pvcg.mechanism.adaptive.posterior import Posterior, Task
from pvcg.mechanism.curves import Curve
from pvcg_shared.arrays import Floats

# Shares of an epoch's questions. The award needs most, since its error moves every payment.
_CROSSING_SHARE, _REPLACING_SHARE, _OWN_COST_SHARE = 0.62, 0.28, 0.07
_WHOLE_COST_SHARE = 1.0
_OWN_COST_REACH = 1.5  # times the award
# Where the award lies below every report, most questions go to within this ratio of it.
_UNEXPLORED_SHARE, _UNEXPLORED_RATIO = 0.7, 30
_UNSOLD_ONE_IN = 10  # a supplier that sells nothing might sell this part of the whole purchase
_FIXED_EVERY, _FIXED_ROUNDING = 8, 3  # an eighth is on the fixed grid, from five questions on
_LEAST_ASKED = 1e-30  # of the capacity; a marginal cost need not exist at zero
_CLEAR_OF_PRICE = 3  # standard deviations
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
        """With a fixed cost or a minimum, the whole cost decides whether a supplier sells."""
        self.capacity, self._start, self._has_lot = capacity, start, has_lot
        self._calls: list[tuple[Floats, Floats]] = []
        self._varies = False  # whether repeats in a call have ever differed
        self._fitted = 0, False  # to how many calls, and whether carefully

    def ask(self, epoch: int, count: int, standing: Standing | None) -> Floats:
        if not self.capacity or not count:
            return np.zeros(0)
        repeats = design.repeats(count)
        if standing is None:
            return np.repeat(design.opening(self.capacity, len(repeats)), repeats)
        anchors: Floats = np.zeros(0)
        if not self._varies:
            anchors = design.anchors(self._calls[0][0], count)
            repeats = np.ones(count - len(anchors), int)
        asked = self._distinct(epoch, len(repeats), standing)
        return np.concatenate([asked.repeat(repeats), anchors])

    def _distinct(self, epoch: int, count: int, standing: Standing) -> Floats:
        if not self.matters(standing):
            return design.survey(self.capacity, epoch, count)
        fixed = design.fixed(self.capacity, epoch, (count + _FIXED_ROUNDING) // _FIXED_EVERY)
        offset = design.offset(self._start, epoch)
        placed = design.place(self._needs(standing), count - len(fixed), offset)
        asked: Floats = np.concatenate([placed, fixed])
        return asked.clip(_LEAST_ASKED * self.capacity, self.capacity)

    def _needs(self, standing: Standing) -> list[design.Need]:
        quantity, price, prices_without, slack, scale, _ = standing
        scale = min(scale or self.capacity, self.capacity)
        needs = [
            design.crossing(self.fit, price, slack, scale, _CROSSING_SHARE),
            design.replacing(self.fit, price, prices_without, slack, scale, _REPLACING_SHARE),
            # Around and below its own award, for the cost that its payment must cover.
            design.uniform(
                _OWN_COST_SHARE, 0, min(_OWN_COST_REACH * quantity or scale, self.capacity)
            ),
        ]
        if self._has_lot:
            needs.append(design.uniform(_WHOLE_COST_SHARE, 0, max(quantity, scale)))
        if relevant := self._unexplored(standing):
            high = min(_UNEXPLORED_RATIO * relevant, self.capacity)
            needs.append(design.geometric(_UNEXPLORED_SHARE, relevant / _UNEXPLORED_RATIO, high))
        return needs

    def _unexplored(self, standing: Standing) -> float:
        """The quantity that it may sell, if the fit there is an extrapolation; or else zero."""
        scale = min(standing.scale or self.capacity, self.capacity)
        relevant = standing.quantity or scale / _UNSOLD_ONE_IN
        return relevant if relevant < self.fit.levels.x[0] else 0

    def matters(self, standing: Standing) -> bool:
        """A curve that is clear of every price decides no quantity and no payment."""
        mean, sd = self.fit.mean, self.fit.sd
        is_above = mean[0] - _CLEAR_OF_PRICE * sd[0] > standing.highest + standing.slack
        is_below = mean[-1] + _CLEAR_OF_PRICE * sd[-1] < standing.price - standing.slack
        return self._has_lot or not (is_above or is_below) or bool(self._unexplored(standing))

    def tell(self, quantities: Floats, answers: Floats) -> None:
        if self.capacity and len(quantities):
            self._calls.append((quantities, answers))
            same = quantities[1:] == quantities[:-1]
            self._varies = self._varies or bool((answers[1:] != answers[:-1])[same].any())

    def is_due(self, standing: Standing) -> bool:
        """A curve that does not matter waits for its next fit, unless its answers have moved."""
        if self.matters(standing):
            return True
        answers = self._calls[-1][1]  # of a survey, so in rising order of quantity
        if self.fit.mean[0] > standing.price:
            return bool(answers[:_LOOKED_AT].mean() < standing.highest + standing.slack)
        return bool(answers[-_LOOKED_AT:].mean() > standing.price - standing.slack)

    def task(self, careful: bool) -> Task | None:
        """The fit that would now change the curve. Its result goes into `fit`."""
        if self._fitted in ((len(self._calls), careful), (len(self._calls), True)):
            return None
        self._fitted = len(self._calls), careful
        x, y = map(np.concatenate, zip(*self._calls, strict=True))
        call = np.arange(len(self._calls)).repeat([len(asked) for asked, _ in self._calls])
        return Task(Reports(x, y, call), self.capacity, careful)

    @property
    def curve(self) -> Curve:
        return Curve(self.fit.grid, self.fit.mean) if self.capacity else Curve.empty()
