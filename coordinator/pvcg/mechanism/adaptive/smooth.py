"""Smooth candidates for a rising curve: linear models with Gaussian priors.

A *family* is a set of columns; each of its models switches some on, with prior spreads that are
relative to the data's own size, so that nothing depends on units. The plain family models the
curve itself (flat, proportional, affine, quadratic, spline). The logarithmic one models the log of
its size (power law, exponential, spline in log-log). Evidence is measured on the curve itself in
both, so all models compete on one scale.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from pvcg_shared.arrays import Floats, Ints

_LARGEST_LOG, _LARGEST_ERROR = 80, 1e100  # keep a hopeless model from overflowing
_LEAST_GAP = 1e-3  # between knots, so that a hinge at a repeated knot still counts
_KNOTS = np.linspace(0, 1, 10)[1:-1]  # quantiles of the reported quantities
# Prior probability; spreads of the level, the slope, a third column and the bends.
_PLAIN = np.array(
    [
        [0.15, 1, 0, 0, 0],
        [0.10, 0, 1, 0, 0],
        [0.12, 1, 0.7, 0, 0],
        [0.03, 1, 0.1, 0, 0],
        [0.02, 1, 0, 0.5, 0],
        [0.02, 1, 0.7, 0.5, 0],
        [0.02, 1, 0.7, 0, 0.4],
        [0.02, 1, 0.7, 0, 2],
    ]
)
_LOGARITHMIC = np.array(
    [
        [0.10, 1, 1, 0, 0],
        [0.03, 1, 0, 1, 0],
        [0.02, 1, 0.5, 0.5, 0],
        [0.02, 1, 1, 0, 0.15],
        [0.02, 1, 1, 0, 0.6],
        [0.01, 1, 1, 0.5, 2.5],
    ]
)


@dataclass(frozen=True)
class Family:
    """Each model's curve is link(columns @ (coefficients + root @ standard normals))."""

    log_evidence: Floats
    columns: Floats
    coefficients: Floats
    roots: Floats
    unit: float
    logarithmic: bool

    def _link(self, values: Floats) -> Floats:
        return self.unit * (
            np.exp(np.clip(values, -_LARGEST_LOG, _LARGEST_LOG)) if self.logarithmic else values
        )

    def moments(self, models: Ints) -> tuple[Floats, Floats]:
        mean = self._link(self.coefficients[models] @ self.columns.T)
        variance = ((self.columns @ self.roots[models]) ** 2).sum(axis=2)
        return mean, variance * (mean if self.logarithmic else self.unit) ** 2

    def draw(self, models: Ints, rng: np.random.Generator) -> Floats:
        normals = rng.standard_normal((len(models), self.columns.shape[1], 1))
        drawn = self.coefficients[models] + (self.roots[models] @ normals)[..., 0]
        return self._link(drawn @ self.columns.T)


def fit_families(grid: Floats, seen: Ints, y: Floats, sd: Floats, size: float) -> list[Family]:
    """`y` and `sd` are observed at `grid[seen]`; `size` is a typical |y|."""
    middle = grid[seen[len(seen) // 2]]
    u = grid / middle
    knots = u[seen[(_KNOTS * len(seen)).astype(int)]]
    columns = _columns(u, u**2, knots, 1.0)
    evidence, *fit = _regress(columns[seen], y / size, sd / size, _PLAIN, 1.0)
    chi = (((y - size * fit[0] @ columns[seen].T) / sd) ** 2).sum(axis=1)
    families = [Family(evidence - chi / 2, columns, fit[0], fit[1], size, False)]
    if (y > 0).all() or (y < 0).all():
        sign, relative = float(np.sign(y[0])), np.minimum(sd / np.abs(y), 1)
        logs = np.log(np.maximum(u, u[1]))
        columns = _columns(logs, u - 1, np.log(np.maximum(knots, u[1])), 0.0)
        target = np.log(np.abs(y) / size) + relative**2 / 2
        evidence, *fit = _regress(columns[seen], target, relative, _LOGARITHMIC, sign)
        curves = (
            sign * size * np.exp(np.clip(fit[0] @ columns[seen].T, -_LARGEST_LOG, _LARGEST_LOG))
        )
        chi = (np.minimum(np.abs(y - curves) / sd, _LARGEST_ERROR) ** 2).sum(axis=1)
        families.append(Family(evidence - chi / 2, columns, fit[0], fit[1], sign * size, True))
    return families


def _columns(u: Floats, third: Floats, knots: Floats, middle: float) -> Floats:
    """Hinges open away from the middle, scaled so that the slope is a Brownian motion."""
    side = np.where(knots < middle, -1, 1)
    hinges = np.maximum(side * (u[:, None] - knots), 0) * np.sqrt(np.gradient(knots) + _LEAST_GAP)
    return np.column_stack([np.ones(len(u)), u, third, hinges])


def _regress(
    columns: Floats, y: Floats, sd: Floats, models: Floats, sign: float
) -> tuple[Floats, Floats, Floats]:
    """Each model's log evidence (less the misfit), coefficients and covariance root.

    By QR, because weights can span thirty orders of magnitude and normal equations would not hold.
    """
    width = columns.shape[1]
    spreads = np.ones((len(models), width + 1))
    spreads[:, :3], spreads[:, 3:-1] = models[:, 1:4], models[:, 4:]
    data = np.linalg.qr(np.column_stack([columns, y]) / sd[:, None], mode="r")
    prior = np.broadcast_to(np.eye(width, width + 1), (len(models), width, width + 1))
    stacked = np.concatenate([data * spreads[:, None], prior], axis=1)
    triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
    inverse = np.linalg.inv(triangle[:, :width, :width])
    standard = (inverse @ triangle[:, :width, width:])[..., 0]
    volume = np.log(np.abs(triangle.diagonal(axis1=1, axis2=2)[:, :width])).sum(axis=1)
    evidence = np.log(models[:, 0]) - (standard**2).sum(axis=1) / 2 - volume
    # A model with one slope knows its sign: its prior is the rising half of the Gaussian.
    slope = np.where(models[:, 2] > 0, 1, 2)
    rows = np.arange(len(models))
    score = sign * standard[rows, slope] / np.linalg.norm(inverse[rows, slope], axis=1)
    single = ((models[:, 2:] > 0).sum(axis=1) == 1) * (np.log(2) + log_ndtr(score))
    return evidence + single, standard * spreads[:, :-1], inverse * spreads[:, :-1, None]
