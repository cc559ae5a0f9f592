"""The model r(x) = Σ_j b_j + a_j·h_j(w_j·x), and its derivatives.

Parameters are a matrix with a row for each ridge: the intercept b, log a, the log of each weight,
and the coefficients of h. Logs keep a and w positive, so every such model is concave.
"""

from typing import NamedTuple, Self

import numpy as np

from pvcg.mechanism.curves import Curve
from pvcg.mechanism.ridges import Ridge, RidgeSum
from pvcg.mechanism.worth.ridge_sums import shapes
from pvcg.mechanism.worth.ridge_sums.shapes import Reading, Shapes
from pvcg_shared.arrays import Floats

INTERCEPT, AMOUNT, FIRST_WEIGHT = 0, 1, 2
REACH = 2.0  # times the most that was tried; further out the fit is a guess, and adds nothing
_LARGEST_LOG = 300.0  # keeps a wild step of the fit from overflowing
_NUDGE = 0.01  # of a usual quantity, over which a gradient is measured


class Linearised(NamedTuple):
    """A figure for each point and ridge, and its derivatives by that ridge's own parameters."""

    levels: Floats
    changes: Floats


def weight_columns(suppliers: int) -> slice:
    return slice(FIRST_WEIGHT, FIRST_WEIGHT + suppliers)


def positive(logs: Floats) -> Floats:
    return np.exp(np.minimum(logs, _LARGEST_LOG))


class Model:
    family = shapes.SMOOTH

    def __init__(self, parameters: Floats, suppliers: int) -> None:
        self.parameters, self.suppliers = parameters, suppliers
        self.intercepts = parameters[:, INTERCEPT]
        self.amounts = positive(parameters[:, AMOUNT])
        self.weights = positive(parameters[:, weight_columns(suppliers)])
        self.shapes = Shapes(self.family, parameters[:, self.shape_columns()])

    @classmethod
    def shape_columns(cls) -> slice:
        return slice(-len(cls.family.spreads), None)

    @classmethod
    def width(cls, suppliers: int) -> int:
        """The number of parameters of each ridge."""
        return FIRST_WEIGHT + suppliers + len(cls.family.spreads)

    def moved(self, step: Floats) -> Self:
        return type(self)(self.parameters + step.reshape(self.parameters.shape), self.suppliers)

    def totals(self, points: Floats) -> Floats:
        """Where each point stands on each ridge."""
        return points @ self.weights.T

    def total_changes(self, points: Floats) -> Floats:
        """The derivatives of `totals` by the parameters between log a and the shape."""
        return np.asarray(self.weights * points[:, None])

    def values(self, points: Floats) -> Floats:
        """b_j + a_j·h_j, with a column for each ridge."""
        return self.intercepts + self.amounts * self.shapes.values(self.totals(points)).level

    def marginals(self, points: Floats) -> Floats:
        """a_j·h_j′, with a column for each ridge."""
        return self.amounts * self.shapes.slopes(self.totals(points)).level

    def linear_values(self, points: Floats) -> Linearised:
        levels, changes = self._linearise(points, self.shapes.values(self.totals(points)))
        changes[..., INTERCEPT] = 1
        return Linearised(levels + self.intercepts, changes)

    def linear_marginals(self, points: Floats) -> Linearised:
        return self._linearise(points, self.shapes.slopes(self.totals(points)))

    def gradient_changes(self, point: Floats, usual: Floats) -> Floats:
        """The gradient's derivatives by the flattened parameters, in a row for each supplier."""
        nudges = _NUDGE * usual
        changes = self.linear_values(np.vstack([point, point + np.diag(nudges)])).changes
        differences = (changes[1:] - changes[0]).reshape(len(point), -1)
        return np.asarray(differences / np.where(nudges > 0, nudges, 1)[:, None])

    def concave(self, tried: Floats, anchor: Floats) -> tuple[RidgeSum, float]:
        """The revenue to clear, and what it must be raised by to equal this model at `anchor`."""
        reach = REACH * self.totals(tried).max(axis=0)
        curves = [self.shapes.curve(j, total) for j, total in enumerate(reach)]
        rows = zip(curves, self.amounts, self.weights, strict=True)
        ridges = [Ridge(Curve(c.quantities, amount * c.marginals), w) for c, amount, w in rows]
        return RidgeSum(ridges), float(self.intercepts.sum())

    def _linearise(self, points: Floats, reading: Reading) -> Linearised:
        levels = self.amounts * reading.level
        changes = np.zeros((len(points), *self.parameters.shape))
        changes[..., AMOUNT] = levels
        shape = self.shape_columns()
        changes[..., shape] = self.amounts[:, None] * reading.by_coefficients
        by_total = self.amounts * reading.by_total
        changes[..., FIRST_WEIGHT : shape.start] = by_total[..., None] * self.total_changes(points)
        return Linearised(levels, changes)


class SharpModel(Model):
    """With shapes that may have corners. It is slower, and fits more of the noise."""

    family = shapes.SHARP

    @classmethod
    def like(cls, model: Model) -> Self:
        added = cls.width(model.suppliers) - model.parameters.shape[1]
        return cls(np.pad(model.parameters, ((0, 0), (0, added))), model.suppliers)
