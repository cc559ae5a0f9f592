"""One supplier's reports, the curve fitted to them, and the next questions for it."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import fdtrc, stdtr

from pvcg.mechanism.adaptive import design
from pvcg.mechanism.adaptive.posterior import Posterior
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
_CLEAR_OF_PRICE = np.array([-3, 3])  # standard deviations
_DRIFT_CLIP = 4  # standard deviations; an outlier is no drift


class Standing(NamedTuple):
    """What the last clearing says of a supplier. Prices are for one of its own units."""

    quantity: float
    price: float
    prices_without: Floats
    slack: float  # how far the price may still move
    scale: float  # the quantity that would fill the whole purchase


class KnownCost:
    """A curve that was stated exactly, so that there is nothing to ask or to doubt."""

    def __init__(self, curve: Curve) -> None:
        self.curve, self.capacity = curve, float(curve.quantities[-1])

    def ask(self, epoch: int, count: int, standing: Standing | None) -> Floats:
        return np.zeros(0)

    def tell(self, quantities: Floats, reports: Floats, careful: bool, refit: bool) -> None:
        pass

    def may_meet(self, low: float, high: float) -> bool:
        return False

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return np.tile(self.curve.marginals, (count, 1))

    def falling(self) -> float:
        return 1.0

    drifting = falling


class CostLearner:
    def __init__(self, capacity: float, start: float, has_lot: bool) -> None:
        """With a fixed cost or a minimum, the whole cost decides whether a supplier sells."""
        self.capacity, self._start, self._has_lot = capacity, start, has_lot
        self._x: list[Floats] = []
        self._y: list[Floats] = []

    def ask(self, epoch: int, count: int, standing: Standing | None) -> Floats:
        if not self.capacity or not count:
            return np.zeros(0)
        repeats = design.repeats(count)
        if standing is None:
            return np.repeat(design.opening(self.capacity, len(repeats)), repeats)
        fixed = design.fixed(self.capacity, epoch, (len(repeats) + _FIXED_ROUNDING) // _FIXED_EVERY)
        offset = design.offset(self._start, epoch)
        placed = design.place(self._needs(standing), len(repeats) - len(fixed), offset)
        asked = np.clip(
            np.concatenate([placed, fixed]), _LEAST_ASKED * self.capacity, self.capacity
        )
        return np.repeat(asked, repeats)

    def _needs(self, standing: Standing) -> list[design.Need]:
        quantity, price, prices_without, slack, scale = standing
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
        lowest, relevant = self.fit.levels.x[0], quantity or scale / _UNSOLD_ONE_IN
        if relevant < lowest:  # the fit there is an extrapolation
            high = min(_UNEXPLORED_RATIO * relevant, self.capacity)
            needs.append(design.geometric(_UNEXPLORED_SHARE, relevant / _UNEXPLORED_RATIO, high))
        return needs

    def tell(self, quantities: Floats, reports: Floats, careful: bool, refit: bool) -> None:
        if self.capacity and len(quantities):
            self._x.append(quantities)
            self._y.append(reports)
            if refit or careful:
                x, y = np.concatenate(self._x), np.concatenate(self._y)
                self.fit = Posterior(x, y, self.capacity, careful=careful)

    def may_meet(self, low: float, high: float) -> bool:
        """Whether the marginal cost may come within this range of prices."""
        ends = self.fit.seen[[0, -1]]
        least, most = self.fit.mean[ends] + _CLEAR_OF_PRICE * self.fit.sd[ends]
        return self._has_lot or bool(least <= high and most >= low)

    @property
    def curve(self) -> Curve:
        return Curve(self.fit.grid, self.fit.mean) if self.capacity else Curve.empty()

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self.fit.draw(count, rng) if self.capacity else np.zeros((count, 1))

    def falling(self) -> float:
        """The p-value of the reports, if the marginal cost never falls."""
        levels = self.fit.levels
        if len(levels.x) < 2 or not levels.freedom:
            return 1.0
        weights = 1 / levels.variance(levels.rough)
        misfit = weights @ (levels.mean - isotonic_regression(levels.mean, weights=weights).x) ** 2
        rank = np.arange(len(weights)) - np.average(np.arange(len(weights)), weights=weights)
        trend = (weights * rank) @ levels.mean / np.sqrt(weights @ rank**2)
        anywhere = fdtrc(len(weights), levels.freedom, misfit / len(weights))
        return 2 * float(min(anywhere, stdtr(levels.freedom, trend)))

    def drifting(self) -> float:
        """The p-value of the reports, if every epoch's come from the same curve."""
        levels, epochs = self.fit.levels, len(self._y)
        if epochs < 2 or not levels.freedom:
            return 1.0
        fitted = self.fit.mean[self.fit.seen]
        sd = np.sqrt(levels.variance(fitted) * levels.count)[levels.group]
        residuals = np.clip(
            (np.concatenate(self._y) - fitted[levels.group]) / sd, -_DRIFT_CLIP, _DRIFT_CLIP
        )
        epoch = np.repeat(np.arange(epochs), [len(reports) for reports in self._y])
        sums = np.bincount(epoch, residuals - residuals.mean(), epochs)
        between = (sums**2 / np.maximum(np.bincount(epoch, minlength=epochs), 1)).sum()
        return float(fdtrc(epochs - 1, levels.freedom, between / (epochs - 1)))
