"""The most probable sum of ridges, by Levenberg-Marquardt steps, and a Gaussian around it.

Rounds of steps alternate with new estimates of the noise.
"""

from copy import copy
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, solve_triangular
from scipy.linalg.lapack import dtrtri

from pvcg.mechanism.worth.ridge_sums.evidence import Evidence
from pvcg.mechanism.worth.ridge_sums.model import Model
from pvcg.mechanism.worth.ridge_sums.prior import Prior
from pvcg_shared.arrays import Floats

_STEPS = 8  # in a round
_SETTLED = 0.3  # a step that gains less χ² than this ends its round
# Damping multiplies the prior's precision, which shortens steps most where the answers say least.
_FIRST_DAMPING, _DAMPING_UP, _DAMPING_DOWN, _MOST_DAMPING = 10.0, 5.0, 3.0, 1e14
_LEAST_FREEDOM = 0.15  # the share of the answers that counts as left over to measure the noise
_JITTER_UP = 1000
_JITTER = 1e-12  # of the diagonal, lest rounding make very exact answers look indefinite


class Fit:
    def __init__(self, evidence: Evidence, prior: Prior, start: Model) -> None:
        self.evidence, self._prior = evidence, prior
        self.model = start
        self.inflation = 1.0
        self._damping = _FIRST_DAMPING

    def refine(self, rounds: int) -> None:
        for _ in range(rounds):
            self.descend(_STEPS)
            self._reweigh()

    def descend(self, steps: int) -> None:
        for _ in range(steps):
            if self._step() < _SETTLED:
                break

    def alternatives(self, pairs: int, steps: int, rng: np.random.Generator) -> list[Model]:
        """Models that fit about as well: each is fitted to a prior and to answers that are shaken
        by their own spread. The two of a pair are shaken in opposite ways.

        This is randomised maximum likelihood (Oliver, He and Reynolds, 1996). Unlike a draw from
        the Gaussian, each such model still agrees with the answers.
        """
        upper, models = _factor(self._prior.precision), []
        for _ in range(pairs):
            shift = solve_triangular(upper, rng.standard_normal(len(upper)))
            signs = rng.choice([-1, 1], (len(self.evidence.points), 1)) * np.sqrt(self.inflation)
            for way in (1, -1):
                prior = copy(self._prior)
                prior.mean = prior.mean + way * shift.reshape(prior.mean.shape)
                shaken = copy(self.evidence)
                shaken.answers = shaken.answers + way * signs * self.evidence.errors(self.model)
                other = Fit(shaken, prior, self.model)
                other.descend(steps)
                models.append(other.model)
        return models

    @cached_property
    def surprise(self) -> float:
        """−2 log of the answers' probability under this prior, but for a constant (Laplace)."""
        prior_volume = np.log(_factor(self._prior.precision).diagonal()).sum()
        log_volume_left = float(np.log(self.root.diagonal()).sum() + prior_volume)
        return self.objective(self.model) - 2 * log_volume_left

    def _reweigh(self) -> None:
        """MacKay's rule: residuals are small by the share of answers that the fit has used up."""
        self.__dict__.pop("root", None)
        undetermined = ((self.root.T @ self._prior.precision) * self.root.T).sum()
        used = (len(self.root) - undetermined) / self.evidence.answers.size
        self.inflation = 1 / max(1 - used, _LEAST_FREEDOM)
        self.evidence.reweigh(self.model, self.inflation)

    @cached_property
    def root(self) -> Floats:
        """R, such that R·Rᵀ is the covariance of the flattened parameters."""
        upper = _factor(self.evidence.equations(self.model).information + self._prior.precision)
        return np.asarray(dtrtri(upper)[0])

    def _offsets(self, model: Model) -> Floats:
        return (model.parameters - self._prior.mean).ravel()

    def objective(self, model: Model) -> float:
        offsets = self._offsets(model)
        return self.evidence.misfit(model) + float(offsets @ self._prior.precision @ offsets)

    def _step(self) -> float:
        """Moves to a better model, and gives the gain."""
        precision, before = self._prior.precision, self.objective(self.model)
        information, pull = self.evidence.equations(self.model)
        pull = pull - precision @ self._offsets(self.model)
        while self._damping < _MOST_DAMPING:
            upper = _factor(information + (1 + self._damping) * precision)
            step = cho_solve((upper, False), pull, check_finite=False)
            with np.errstate(all="ignore"):  # a step that overflows is refused like any bad one
                moved = self.model.moved(step)
                gain = before - self.objective(moved)
            if gain > 0:
                self.model, self._damping = moved, self._damping / _DAMPING_DOWN
                return gain
            self._damping = max(self._damping, 1 / _DAMPING_UP) * _DAMPING_UP
        self._damping = _FIRST_DAMPING
        return 0.0


def _factor(matrix: Floats) -> Floats:
    """Its upper Cholesky factor."""
    jitter = _JITTER
    while True:
        try:
            steadied = matrix.copy()
            steadied.flat[:: len(matrix) + 1] *= 1 + jitter
            return np.asarray(cholesky(steadied.T, overwrite_a=True, check_finite=False))
        except LinAlgError:
            if jitter > 1:
                raise
            jitter *= _JITTER_UP
