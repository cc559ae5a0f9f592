"""Measures r(x) − r(z) at the oracle: from values at both ends, or from gradients between them."""

import numpy as np

from shared.arrays import Floats, Ints

_REPEATS = 3


def _path(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre shares of the way from z to x, crowded near z, where r may be steep."""
    nodes, weights = np.polynomial.legendre.leggauss(min(max(count // _REPEATS, 1), 40))
    root = (nodes + 1) / 2
    return root**2, weights * root


def _repeats(count: int) -> Ints:
    """More queries go where more of the integral is."""
    weights = _path(count)[1]
    spare = count - 2 * len(weights)
    return np.asarray(
        2 + np.diff(np.floor(np.cumsum(weights) * spare + 1e-6), prepend=0).astype(int)
    )


def line_points(x: Floats, z: Floats, count: int) -> Floats:
    return np.repeat(z + np.outer(_path(count)[0], x - z), _repeats(count), axis=0)


def line_integral(x: Floats, z: Floats, gradients: Floats, noise: float) -> tuple[float, float]:
    """The revenue difference and its standard error, from the answers at `line_points`."""
    count, total, variance = len(gradients), 0.0, 0.0
    groups = np.split(gradients, np.cumsum(_repeats(count))[:-1])
    for weight, answers in zip(_path(count)[1], groups, strict=True):
        middle = np.median(answers, axis=0)
        level = robust_mean(answers, noise * np.abs(middle))
        total += weight * level @ (x - z)
        variance += ((weight * noise * level * (x - z)) ** 2).sum() / len(answers)
    return float(total), float(np.sqrt(variance))


def robust_mean(answers: Floats, sd: Floats | float) -> Floats:
    middle = np.median(answers, axis=0)
    sound = np.abs(answers - middle) <= 5 * sd
    mean = (answers * sound).sum(axis=0) / np.maximum(sound.sum(axis=0), 1)
    return np.where(sound.any(axis=0), mean, middle)


def mean_value(values: Floats) -> tuple[float, float]:
    """The revenue at one point and its standard error, from repeats there."""
    sd = 1.4826 * float(np.median(np.abs(values - np.median(values))))
    sd = float(np.std(np.clip(values - np.median(values), -5 * sd, 5 * sd), ddof=1))
    return float(robust_mean(values, sd)), sd / np.sqrt(len(values))
