"""The I-step: log(1 + f(x)) as a cubic B-spline in log(1 + x), and the weights by NMF."""

import warnings

import numpy as np
from patsy.splines import BS
from scipy.optimize import isotonic_regression
from sklearn.decomposition import non_negative_factorization

from pvcg.mechanism.curves import Curve
from pvcg.mechanism.methods.paper.settings import PaperSettings
from pvcg_shared.arrays import Floats

GRID = 65  # points of a fitted cost curve
_ROUNDING = 1e-12
_LARGEST_LOG = 70  # of a marginal cost; e^70 is about the largest number that an input may be
_RIDGE = 1e-4  # keeps a spline finite where no report holds it
_NMF_STEPS = 20  # one component needs only a few


def fit_spline(x: Floats, y: Floats, grid: Floats, rising: bool, settings: PaperSettings) -> Curve:
    # The paper takes marginals to be non-negative, and its logarithm needs that.
    u, v, at = np.log1p(x), np.log1p(np.maximum(y, 0)), np.log1p(grid)
    low, high = u.min(), u.max()
    if high - low <= _ROUNDING * high:
        return Curve(grid, np.full(len(grid), np.expm1(v.mean())))
    columns = _basis(np.concatenate([u, np.clip(at, low, high)]), u, settings.spline_df)
    observed = columns[: len(u)]
    # Fitting departures from a straight line leaves that line wherever there are no reports.
    slope = np.cov(u, v)[0, 1] / np.var(u, ddof=1)
    rest = v - v.mean() - slope * (u - u.mean())
    residuals = np.abs(rest - observed @ _least_squares(observed, rest))
    kept = residuals <= settings.outlier_threshold * residuals.std(mean=0) + _ROUNDING
    kept |= not kept.any()
    bends = columns[len(u) :] @ _least_squares(observed[kept], rest[kept])
    ceiling = _LARGEST_LOG if rising else v.max()  # or a steep revenue would explode towards zero
    fitted = np.expm1(np.clip(v.mean() + slope * (at - u.mean()) + bends, 0, ceiling))
    # Exact clearing, like the theory, needs monotone curves.
    return Curve(grid, isotonic_regression(fitted, increasing=rising).x)


def _basis(at: Floats, data: Floats, df: int) -> Floats:
    inner = np.quantile(data, np.linspace(0, 1, df - 2)[1:-1])
    inner = np.unique(inner[(inner > data.min()) & (inner < data.max())])
    spline = BS()
    spline.memorize_chunk(data, knots=inner, include_intercept=True)
    spline.memorize_finish()
    return np.asarray(spline.transform(at))


def _least_squares(columns: Floats, values: Floats) -> Floats:
    gram = columns.T @ columns + _RIDGE * np.eye(columns.shape[1])
    return np.linalg.solve(gram, columns.T @ values)


def factorise(gradients: Floats) -> tuple[Floats, Floats]:
    """Weights of mean 1, and φ′ at each point, such that gradients ≈ φ′ ⊗ weights."""
    positive = np.maximum(gradients, 0)
    if not positive.any():
        return np.ones(positive.shape[1]), np.zeros(len(positive))
    with warnings.catch_warnings(action="ignore"):  # an exact rank of one "never converges"
        levels, weights, _ = non_negative_factorization(
            positive / positive.max(),
            n_components=1,
            init="nndsvd",
            max_iter=_NMF_STEPS,
            random_state=0,
        )
    return weights[0] / weights.mean(), levels[:, 0] * weights.mean() * positive.max()
