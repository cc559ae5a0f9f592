"""Tells noise from a model that is wrong: only then do neighbouring points share their errors."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist, squareform

from pvcg_shared.arrays import Floats

_MOST_POINTS = 1000  # the newest, which are nearest to the awards
_NEIGHBOURS = 5
_CLIP = 3.0  # standard deviations; a few wild answers are not a pattern
_TINY = 1e-300


class Pattern(NamedTuple):
    significance: float  # in standard errors
    share: float  # of the errors' variance, that neighbours have in common


def find_pattern(points: Floats, scores: Floats) -> Pattern:
    """`scores` are errors in standard deviations, in a row for each point."""
    points, scores = points[-_MOST_POINTS:], np.clip(scores[-_MOST_POINTS:], -_CLIP, _CLIP)
    if len(points) <= 2 * _NEIGHBOURS:
        return Pattern(0, 0)
    # In roots, since the first few units of a supplier make the most difference.
    distances = squareform(pdist(np.sqrt(points / (points.mean(axis=0) + _TINY))))
    distances[distances == 0] = np.inf
    nearest = np.argpartition(distances, _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS]
    products = scores * scores[nearest].mean(axis=1)
    # Two neighbours often count each other, which doubles the variance of the sum at most.
    standard_error = np.sqrt(2 * (products**2).sum()) + _TINY
    share = max(products.mean(), 0) / ((scores**2).mean() + _TINY)
    return Pattern(float(products.sum() / standard_error), float(share))
