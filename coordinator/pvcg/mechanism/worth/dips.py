"""Tells whether some purchases score under the empty one, as with R² on a few samples."""

import numpy as np

from pvcg_shared.arrays import Floats

_CLEARLY = 0.03  # of the largest gain or loss; a smaller loss may be noise
_SIGNIFICANT = 3.0  # standard errors


def dips(points: Floats, gains: Floats) -> bool:
    """`gains` are over buying nothing, with one for each point. Noise alone has losses too, so they
    count only if larger purchases gain more."""
    is_rising = trend(points.sum(axis=1), gains) > _SIGNIFICANT / np.sqrt(len(gains))
    return bool(is_rising and floors_of(gains[:, None]).any())


def trend(sizes: Floats, scores: Floats) -> float:
    """Their rank correlation."""
    ranks = [np.unique(values, return_inverse=True)[1] for values in (sizes, scores)]
    return float(np.min(np.corrcoef(ranks))) if all(each.any() for each in ranks) else 0.0


def floors_of(gains: Floats) -> Floats:
    """For each part, its worst loss, or zero if it has no clear one. Trials have a row each."""
    worst = gains.min(axis=0)
    return np.asarray(worst * (worst < -_CLEARLY * np.abs(gains.sum(axis=1)).max()))
