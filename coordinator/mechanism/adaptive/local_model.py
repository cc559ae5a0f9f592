"""A concave quadratic for the revenue near one point, and the allocation that it suggests.

Far answers count for less, as if their noise grew with the curvature that the model leaves out.
The curvature is kept as a factor F, with Hessian −FFᵀ, so that no n × n array is built.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coordinator.mechanism.adaptive.revenue import typical
from coordinator.mechanism.curves import Curve
from shared.arrays import Floats, Ints

_NEAREST = 400
_DAMPING = 0.06  # as an elasticity of the gradient; it shortens steps and moves no fixed point
_SWEEPS = 60


class LocalModel(NamedTuple):
    centre: Floats
    gradient: Floats
    gradient_sd: Floats
    factor: Floats


def yardstick(centre: Floats, capacities: Floats) -> Floats:
    """For each supplier, the change of quantity over which a gradient may change a good deal."""
    scale = np.maximum(centre, 0.3 * typical(centre, capacities))
    # Earlier points still hold a supplier that has since been excluded.
    return np.where(scale > 0, scale, scale.max() or 1)


def _neighbours(points: Floats, centre: Floats, scale: Floats) -> tuple[Ints, Floats, Floats]:
    offsets = np.minimum((points - centre) / scale, 30)
    # In ratios, since revenue bends ever more sharply towards zero. One supplier that is far off
    # can spoil an answer, so the distance is nearly the largest of them.
    ratios = np.log(np.maximum(1 + offsets, 0) * 0.98 + 0.02)
    distance = (ratios**4).mean(axis=1) ** 0.25
    near = np.argsort(distance, kind="stable")[:_NEAREST]
    return near, offsets[near], distance[near]


def from_gradients(
    points: Floats, gradients: Floats, noise: float, centre: Floats, scale: Floats
) -> LocalModel:
    """`noise` is relative. Each component is regressed on the offsets, with a ridge."""
    near, offsets, distance = _neighbours(points, centre, scale)
    closest = gradients[near[:15]]
    usual = np.median(closest, axis=0)
    size = np.maximum(np.abs(closest).mean(axis=0) / 3, np.abs(usual)) + 1e-300
    told = np.clip((gradients[near] - usual) / size, -3, 3)
    variance = noise**2 + (0.3 * distance**2) ** 2 + 1e-8
    kernel = 1 + offsets @ offsets.T * (slope_prior := 0.3 / len(centre))
    inverse = np.linalg.inv(kernel + np.diag(variance))
    dual = inverse @ told
    for _ in range(3):  # wild answers are drawn in towards the fit
        residuals, limit = variance[:, None] * dual, 3 * np.sqrt(variance)[:, None]
        told -= residuals * (1 - 1 / np.maximum(np.abs(residuals) / limit, 1) ** 2)
        dual = inverse @ told
    factor = _concave_factor(dual.T * (size * scale)[:, None], offsets.T * slope_prior, scale)
    sd = np.sqrt(max(1 - inverse.sum(), 0))
    return LocalModel(centre, usual + size * dual.sum(axis=0), size * sd, factor)


def from_values(
    points: Floats, residuals: Floats, noise: float, prior: LocalModel, scale: Floats
) -> LocalModel:
    """Corrects a single-index `prior` by a quadratic fitted to that model's residuals."""
    near, offsets, distance = _neighbours(points, prior.centre, scale)
    stake = max(float(np.abs(prior.gradient) @ scale) / len(scale), noise)
    variance = (noise / stake) ** 2 + (0.1 * distance**3) ** 2 + 1e-8
    inner, slope_prior, bend_prior = offsets @ offsets.T, 0.2, 0.02 / len(scale)
    inverse = np.linalg.inv(100 + slope_prior * inner + bend_prior * inner**2 + np.diag(variance))
    dual = inverse @ residuals[near]
    unexplained = slope_prior - slope_prior**2 * ((inverse @ offsets) * offsets).sum(axis=0)
    known = prior.factor * scale[:, None]
    left = np.hstack([2 * bend_prior * offsets.T * dual, -known])
    return LocalModel(
        prior.centre,
        prior.gradient + slope_prior * dual @ offsets / scale,
        stake * np.sqrt(np.maximum(unexplained, 0)) / scale,
        _concave_factor(left, np.hstack([offsets.T, known]), scale),
    )


def _concave_factor(left: Floats, right: Floats, scale: Floats) -> Floats:
    """F for the concave part of the Hessian left·rightᵀ, which is in units of `scale`."""
    unit = np.abs(left).max() or 1.0
    basis = np.linalg.qr(np.hstack([left / unit, right]))[0]
    small = (basis.T @ left) @ (right.T @ basis)
    bends, directions = np.linalg.eigh(-(small + small.T) / 2)
    # What comes out convex is noise, and as much of the concave side is noise too.
    kept = bends > max(-bends[0], 0) / 2
    factor: Floats = basis @ directions[:, kept] * np.sqrt(bends[kept]) / scale[:, None]
    return factor


def improve(model: LocalModel, costs: Sequence[Curve], limits: Floats, reach: Floats) -> Floats:
    """The best quantities within `reach` of the centre, by exact steps on each in turn."""
    centre, factor = model.centre, model.factor
    damping = (_DAMPING * np.abs(model.gradient) + 1e-200) / np.maximum(reach, 1e-100)
    own = (factor**2).sum(axis=1) + damping
    high = np.minimum(centre + reach, limits)
    low = np.minimum(np.where(centre > reach / 2, 0.25 * centre, 0), high)
    prices = [
        curve.marginals + bend * curve.quantities for curve, bend in zip(costs, own, strict=True)
    ]
    x, shift = centre.copy(), np.zeros(factor.shape[1])
    for _ in range(_SWEEPS):
        before = x.copy()
        for k, curve in enumerate(costs):
            worth = model.gradient[k] - factor[k] @ shift - damping[k] * (x[k] - centre[k])
            best = np.interp(worth + own[k] * x[k], prices[k], curve.quantities)
            best = min(max(best, low[k]), high[k])
            shift, x[k] = shift + factor[k] * (best - x[k]), best
        if np.abs(x - before).sum() <= 1e-5 * x.sum():
            break
    return x
