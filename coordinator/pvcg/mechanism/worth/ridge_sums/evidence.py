"""How well a model explains the answers: the misfit χ², and its Gauss-Newton equations.

No Jacobian is ever built, since it would have a row for each part or supplier of each point.
"""

from typing import NamedTuple, Protocol

import numpy as np

from pvcg.mechanism.worth.dips import dips, floors_of
from pvcg.mechanism.worth.ridge_sums.form import FIRST_WEIGHT, INTERCEPT
from pvcg.mechanism.worth.ridge_sums.model import Model
from pvcg.mechanism.worth.ridge_sums.scatter import Scatter, traits_of
from pvcg_shared.arrays import Floats

# In shares of an answer, before there is a fit to tell. Scores are first fitted too closely, since
# with much noise assumed the ridges would merge into one and seldom part again.
_FIRST_SCORE_NOISE, _FIRST_GRADIENT_NOISE = 0.02, 0.2
_USUAL = 0.75  # the quantile of the answers that gives their size; many trials are small
_LEAST_PART = 0.01  # of an even share, however little a part has shown so far
_CURVE_OVER_TANGENT = 3
_ZERO_PRECISION = 0.003  # to which the intercepts must not fall below zero, in shares of the size


class Equations(NamedTuple):
    """The step that would best explain the answers solves information · step = pull."""

    information: Floats
    pull: Floats


class Evidence(Protocol):
    points: Floats
    answers: Floats
    zero_is_known: bool  # whether the answers are gains over a measured empty purchase
    floor: float  # what was taken off those gains, so that none is far below zero
    dips: bool  # whether some purchases score clearly under the empty one

    def sizes(self, ridges: int) -> Floats:
        """Each ridge's rough worth."""

    def reweigh(self, model: Model, inflation: float) -> None:
        """Learns the noise anew from this model's residuals."""

    def variance(self) -> float:
        """Of a usual answer."""

    def errors(self, model: Model) -> Floats:
        """Each answer's residual."""

    def standard_errors(self, model: Model) -> Floats:
        """Each answer's residual, in standard deviations."""

    def misfit(self, model: Model) -> float: ...

    def equations(self, model: Model) -> Equations: ...

    def revenue_errors(self, model: Model) -> tuple[Floats, Floats]:
        """The residuals that bear on the revenue, and their standard deviations."""


class Scores:
    """Values, in one column, or parts, with a column and a ridge for each.

    The parts' errors need not be independent: a model that gains on one class loses on another.
    So their sum, which is all that is paid for, has a variance of its own.
    """

    def __init__(self, points: Floats, answers: Floats, centre: Floats) -> None:
        empty = ~points.any(axis=1)
        self.zero_is_known = bool(empty.any())
        zero = np.median(answers[empty], axis=0) if empty.any() else answers.min(axis=0)
        self.points, self._centre = points[~empty], centre
        gains = answers[~empty] - zero
        floors = floors_of(gains)
        self.floor, self.dips = float(floors.sum()), dips(self.points, gains.sum(axis=1))
        self.answers = answers = gains - floors
        self._sums = answers.sum(axis=1, keepdims=True)
        self._size = float(np.quantile(np.abs(self._sums), _USUAL)) or 1.0
        first = (_FIRST_SCORE_NOISE * self._size) ** 2
        self._weigh(np.full(answers.shape, first / answers.shape[1]), np.array([[first]]))

    def sizes(self, ridges: int) -> Floats:
        even = self._size / ridges
        if self.answers.shape[1] == 1:
            return np.full(ridges, even)
        return np.asarray(np.maximum(np.quantile(self.answers, _USUAL, axis=0), even * _LEAST_PART))

    def reweigh(self, model: Model, inflation: float) -> None:
        fitted = self._fitted(model.values(self.points))
        traits = traits_of(self.points, self._centre)
        self._scatter = Scatter(self.answers, fitted, traits, inflation)
        of_sums = Scatter(self._sums, fitted.sum(axis=1, keepdims=True), traits, inflation)
        self._weigh(self._scatter.variances, of_sums.variances)

    def loadings(self, model: Model, root: Floats, points: Floats) -> Floats:
        """How answers at new points would move, in standard deviations, with each of the fit's
        independent errors: points × columns × errors."""
        levels, changes = model.linear_values(points)
        traits = traits_of(points, self._centre)
        sd = np.sqrt(self._scatter.expected(self._fitted(levels), traits))
        by_column = changes.reshape(len(points), sd.shape[1], -1).transpose(1, 0, 2)
        moves = by_column @ root.reshape(sd.shape[1], -1, len(root))
        return np.asarray(moves.transpose(1, 0, 2) / sd[..., None])

    def _weigh(self, variances: Floats, sum_variances: Floats) -> None:
        """Each point's precision matrix is diag(_own) plus _common in every entry."""
        self._own, self._sum_sd = 1 / variances, np.sqrt(sum_variances)
        self._common = 1 / sum_variances - 1 / variances.sum(axis=1, keepdims=True)

    def variance(self) -> float:
        return float(np.exp(-np.log(self._own).mean()))

    def errors(self, model: Model) -> Floats:
        return self.answers - self._fitted(model.values(self.points))

    def standard_errors(self, model: Model) -> Floats:
        return self.errors(model) * np.sqrt(self._own)

    def _fitted(self, by_ridge: Floats) -> Floats:
        return by_ridge if self.answers.shape[1] > 1 else by_ridge.sum(axis=1, keepdims=True)

    def _weighted(self, residuals: Floats) -> Floats:
        return np.asarray(self._own * residuals + self._common * residuals.sum(1, keepdims=True))

    def _below_zero(self, model: Model) -> tuple[float, float]:
        """A little data is worth no less than none, unless trials show that it is: the shortfall,
        and its precision."""
        holds = self.zero_is_known and not self.dips
        shortfall = max(-self.floor - float(model.intercepts.sum()), 0) * holds
        return shortfall, (shortfall > 0) / (_ZERO_PRECISION * self._size) ** 2

    def misfit(self, model: Model) -> float:
        residuals = self.errors(model)
        shortfall, precision = self._below_zero(model)
        return float((residuals * self._weighted(residuals)).sum()) + precision * shortfall**2

    def equations(self, model: Model) -> Equations:
        levels, changes = model.linear_values(self.points)
        count, ridges, width = changes.shape
        weighted = self._weighted(self.answers - self._fitted(levels))
        pull = (changes * weighted[..., None]).sum(axis=0)
        flat = changes.reshape(count, -1)
        if self.answers.shape[1] == 1:
            scaled = flat * np.sqrt(self._own + self._common)
            blocks = (scaled.T @ scaled).reshape(ridges, width, ridges, width)
        else:
            # A matrix times its own transpose takes half the time, so each sign is taken apart.
            scaled, is_added = flat * np.sqrt(np.abs(self._common)), self._common[:, 0] > 0
            added, taken = scaled[is_added], scaled[~is_added]
            blocks = (added.T @ added - taken.T @ taken).reshape(ridges, width, ridges, width)
            for j in range(ridges):
                blocks[j, :, j] += changes[:, j].T @ (changes[:, j] * self._own[:, j, None])
        shortfall, precision = self._below_zero(model)
        blocks[:, INTERCEPT, :, INTERCEPT] += precision
        pull[:, INTERCEPT] += precision * shortfall
        return Equations(blocks.reshape(pull.size, -1), pull.ravel())

    def revenue_errors(self, model: Model) -> tuple[Floats, Floats]:
        return self._sums - model.values(self.points).sum(axis=1, keepdims=True), self._sum_sd


class Gradients:
    """Component k at point t is Σ_j m_tj·w_jk, where m_tj is ridge j's marginal."""

    def __init__(self, points: Floats, answers: Floats, centre: Floats) -> None:
        self.points, self.answers, self._traits = points, answers, traits_of(points, centre)
        self.zero_is_known, self.floor, self.dips = False, 0.0, False
        usual = float(np.median(np.abs(answers))) or float(np.abs(answers).max()) or 1.0
        self._precision: Floats = (_FIRST_GRADIENT_NOISE * (np.abs(answers) + usual)) ** -2

    def sizes(self, ridges: int) -> Floats:
        # A tangent at x rises by x·∇r, and a concave curve by a few times as much.
        rises = np.abs((self.points * self.answers).sum(axis=1))
        rise = float(np.median(rises)) or float(rises.max()) or 1.0
        return np.full(ridges, _CURVE_OVER_TANGENT * rise / ridges)

    def reweigh(self, model: Model, inflation: float) -> None:
        scatter = Scatter(self.answers, self._fitted(model), self._traits, inflation)
        self._precision = 1 / scatter.variances

    def variance(self) -> float:
        return float(np.exp(-np.log(self._precision).mean()))

    def errors(self, model: Model) -> Floats:
        return self.answers - self._fitted(model)

    def standard_errors(self, model: Model) -> Floats:
        return self.errors(model) * np.sqrt(self._precision)

    def _fitted(self, model: Model) -> Floats:
        return model.marginals(self.points) @ model.weights

    def misfit(self, model: Model) -> float:
        return float((self._precision * (self.answers - self._fitted(model)) ** 2).sum())

    def equations(self, model: Model) -> Equations:
        """A weight acts twice: through its ridge's marginal, and as a factor of its own."""
        weights, precision = model.weights, self._precision
        columns = model.form.weights
        marginals, changes = model.linear_marginals(self.points)
        count, ridges, width = changes.shape
        weighted = precision * (self.answers - marginals @ weights)
        pull = (changes * (weighted @ weights.T)[..., None]).sum(axis=0)
        pull[:, columns] += weights * (marginals.T @ weighted)

        blocks = np.zeros((ridges, width, ridges, width))
        as_factor = marginals[..., None] * weights
        weighted_factor = (as_factor * precision[:, None]).reshape(count, -1)
        for j in range(ridges):
            overlap = (precision * weights[j]) @ weights.T
            # Half of a symmetric term, since the transpose is added below.
            through = changes[:, j].T @ (changes * overlap[..., None] / 2).reshape(count, -1)
            blocks[j] = through.reshape(width, ridges, width)
            mixed = (changes[:, j].T @ weighted_factor).reshape(width, ridges, -1)
            blocks[j, :, :, columns] += mixed * weights[j]
        blocks = blocks + blocks.transpose(2, 3, 0, 1)
        own = FIRST_WEIGHT + np.arange(weights.shape[1])
        by_supplier = as_factor.transpose(2, 1, 0)
        blocks[:, own, :, own] += (by_supplier * precision.T[:, None]) @ by_supplier.mT
        return Equations(blocks.reshape(pull.size, -1), pull.ravel())

    def revenue_errors(self, model: Model) -> tuple[Floats, Floats]:
        return self.errors(model), self._precision**-0.5
