"""The model r(x) = Σ_j b_j + a_j·h_j(z_j), and its derivatives. `totals` says what z_j is.

Parameters are a matrix with a row for each ridge: the intercept b, log a, those of z, and the
coefficients of h. Logs keep a and the weights positive, so with z = w·x the model is concave.
"""

from typing import NamedTuple, Self

import numpy as np

from pvcg.mechanism.worth.ridge_sums.form import AMOUNT, FIRST_WEIGHT, INTERCEPT, Form
from pvcg.mechanism.worth.ridge_sums.shapes import Reading, Shapes
from pvcg.mechanism.worth.ridge_sums.totals import positive, totals_of
from pvcg_shared.arrays import Floats

_NUDGE = 0.01  # of a usual quantity, over which a gradient is measured


class Linearised(NamedTuple):
    """A figure for each point and ridge, and its derivatives by that ridge's own parameters."""

    levels: Floats
    changes: Floats


class Model:
    def __init__(self, parameters: Floats, form: Form) -> None:
        self.parameters, self.form = parameters, form
        self.intercepts = parameters[:, INTERCEPT]
        self.amounts = positive(parameters[:, AMOUNT])
        self.totals = totals_of(parameters, form)
        self.weights = self.totals.weights
        self.shapes = Shapes(form.family, parameters[:, form.shape])

    def moved(self, step: Floats) -> Self:
        return type(self)(self.parameters + step.reshape(self.parameters.shape), self.form)

    def values(self, points: Floats) -> Floats:
        """b_j + a_j·h_j, with a column for each ridge."""
        return self.intercepts + self.amounts * self.shapes.plain(self.totals.at(points))[0]

    def marginals(self, points: Floats) -> Floats:
        """a_j·h_j′, with a column for each ridge."""
        return self.amounts * self.shapes.plain(self.totals.at(points))[1]

    def linear_values(self, points: Floats) -> Linearised:
        levels, changes = self._linearise(points, self.shapes.values(self.totals.at(points)))
        changes[..., INTERCEPT] = 1
        return Linearised(levels + self.intercepts, changes)

    def linear_marginals(self, points: Floats) -> Linearised:
        return self._linearise(points, self.shapes.slopes(self.totals.at(points)))

    def gradient_changes(self, point: Floats, usual: Floats) -> Floats:
        """The gradient's derivatives by the flattened parameters, in a row for each supplier."""
        nudges = _NUDGE * usual
        changes = self.linear_values(np.vstack([point, point + np.diag(nudges)])).changes
        differences = (changes[1:] - changes[0]).reshape(len(point), -1)
        return np.asarray(differences / np.where(nudges > 0, nudges, 1)[:, None])

    def _linearise(self, points: Floats, reading: Reading) -> Linearised:
        levels, shape = self.amounts * reading.level, self.form.shape
        changes = np.zeros((len(points), *self.parameters.shape))
        changes[..., AMOUNT] = levels
        changes[..., shape] = self.amounts[:, None] * reading.by_coefficients
        by_total = self.amounts * reading.by_total
        changes[..., FIRST_WEIGHT : shape.start] = by_total[..., None] * self.totals.changes(points)
        return Linearised(levels, changes)
