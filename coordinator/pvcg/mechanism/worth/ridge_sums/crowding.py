"""A model of trials in which data crowds out other data, and the concave revenue that touches it.

Federated averaging weighs each client by its samples. So a class is learnt according to its *share*
of the purchase, and not at all below some share: more data can do harm, and no concave model fits
the trials. This model does, with ridge j standing at

    z_j = y_j^p_j,   y_j = w_j·x / (1 + v_j·x).

Its extra parameters follow the weights: log v, and the logit of p. It is never cleared. What is
cleared is concave, and has the same value and gradient at an *anchor*, the best purchase that this
model knows of: each 1 + v_j·x is frozen there, each S-shaped ridge is replaced by its concave
envelope, and the crowding that a further unit causes becomes a fixed harm for each unit.
"""

import numpy as np
from scipy.optimize import isotonic_regression, minimize
from scipy.special import expit

from pvcg.mechanism.clearing.sums.clearing import costs_at
from pvcg.mechanism.curves import Curve, Supply
from pvcg.mechanism.ridges import Ridge, RidgeSum
from pvcg.mechanism.worth.ridge_sums.model import FIRST_WEIGHT, REACH, Model, positive
from pvcg_shared.arrays import Floats

_HIGHEST_POWER = 4.0  # a higher one would turn slight differences of w and v into cliffs
_BEYOND = 1.2  # times the most that a trial gave a ridge, past which it is not believed
_TINY = 1e-30  # stands in for a y of zero in a log
_ENVELOPE = np.append(0, np.geomspace(1e-4, 1, 400))  # in shares of a ridge's reach, 2% apart
_NUDGE = 1e-5  # of a usual quantity, over which the search measures a gradient
_SEARCH_STEPS = 200


def crowding_columns(suppliers: int) -> slice:
    return slice(FIRST_WEIGHT + suppliers, power_column(suppliers))


def power_column(suppliers: int) -> int:
    return FIRST_WEIGHT + 2 * suppliers


class CrowdedModel(Model):
    def __init__(self, parameters: Floats, suppliers: int) -> None:
        super().__init__(parameters, suppliers)
        self._crowding = positive(parameters[:, crowding_columns(suppliers)])
        self._powers = 1 + (_HIGHEST_POWER - 1) * expit(parameters[:, power_column(suppliers)])

    @classmethod
    def width(cls, suppliers: int) -> int:
        return super().width(suppliers) + suppliers + 1

    def _shares(self, points: Floats) -> tuple[Floats, Floats]:
        """y, and its denominator."""
        crowds = 1 + points @ self._crowding.T
        return np.maximum(points @ self.weights.T / crowds, _TINY), crowds

    def totals(self, points: Floats) -> Floats:
        return np.asarray(self._shares(points)[0] ** self._powers)

    def total_changes(self, points: Floats) -> Floats:
        shares, crowds = self._shares(points)
        by_log_share = (self._powers * shares**self._powers)[..., None]
        logistic = (self._powers - 1) * (_HIGHEST_POWER - self._powers) / (_HIGHEST_POWER - 1)
        by_power = (np.log(shares) * logistic / self._powers)[..., None]
        by_weights = self.weights * points[:, None] / (shares * crowds)[..., None]
        by_crowding = -self._crowding * points[:, None] / crowds[..., None]
        return np.asarray(by_log_share * np.concatenate([by_weights, by_crowding, by_power], 2))

    def concave(self, tried: Floats, anchor: Floats) -> tuple[RidgeSum, float]:
        at = anchor[None]
        shares, crowds = (row[0] for row in self._shares(at))
        weights = self.weights / crowds[:, None]
        reach = _BEYOND * np.maximum(self._shares(tried)[0].max(axis=0), shares)
        grids = _ENVELOPE[:, None] * reach
        worths = self.amounts * self.shapes.values(grids**self._powers).level
        ridges = list(map(Ridge, map(_envelope, grids.T, worths.T), weights))
        by_share = self.marginals(at)[0] * self._powers * shares ** (self._powers - 1)
        gradient = by_share @ (weights - self._crowding * (shares / crowds)[:, None])
        revenue = RidgeSum(ridges, np.maximum(RidgeSum(ridges).gradient(anchor) - gradient, 0))
        return revenue, float(self.values(at).sum() - revenue.total(anchor))

    def best_purchase(
        self, supply: Supply, tried: Floats, last: Floats, absent: int | None = None
    ) -> Floats:
        """The better of two local optima. No ridge counts for much more than in some trial."""
        starts = np.array([last, tried.mean(axis=0)])
        ceilings = self.intercepts + _BEYOND * (self.values(tried).max(axis=0) - self.intercepts)
        limits = np.minimum(supply.capacities, REACH * tried.max(axis=0))
        limits *= np.arange(len(limits)) != absent
        unit = float(starts.mean()) or 1.0
        size = float(np.abs(ceilings).sum()) or 1.0
        nudges = _NUDGE * np.eye(len(limits) + 1, len(limits), -1)

        def loss(scaled: Floats) -> tuple[float, Floats]:
            points = unit * (scaled + nudges)
            worths = np.minimum(self.values(points), ceilings).sum(axis=1)
            losses = (costs_at(supply, points).sum(axis=1) - worths) / size
            return float(losses[0]), (losses[1:] - losses[0]) / _NUDGE

        bounds = [(0, limit / unit) for limit in limits]
        options = {"maxiter": _SEARCH_STEPS}
        found = [
            minimize(loss, start / unit, jac=True, bounds=bounds, options=options)
            for start in np.minimum(starts, limits)
        ]
        return np.asarray(unit * min(found, key=lambda optimum: optimum.fun).x)


def _envelope(grid: Floats, worths: Floats) -> Curve:
    """The slope of the least concave curve above these points, through the middle of each cell."""
    widths = np.diff(grid)
    slopes = isotonic_regression(np.diff(worths) / widths, weights=widths, increasing=False).x
    return Curve(np.append(0, grid[1:] - widths / 2), np.maximum(np.append(slopes[0], slopes), 0))
