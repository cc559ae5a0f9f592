"""How far answers scatter about a fit, learnt from its residuals, since trials are not repeated.

The log of the variance is a column's own level plus a linear function of four logs: the size of
the answer, which covers additive and multiplicative noise; what it lacks of the best answers, and
the size of the purchase, since a poor training is erratic; and the distance from the awards, so
that a model that cannot fit everywhere fits there.
"""

import numpy as np

from pvcg_shared.arrays import Floats

_PRECISION = 1e-3  # no answer is trusted beyond this share of a usual one; nor can the model be
_SMALL = 0.05  # an answer under this share of a usual one counts as no more precise
_OBSERVED_SHARE = 0.6  # a fit that is far too low must not make its own error look precise
_WILD = 4.0  # standard deviations, beyond which an answer counts for less and less
_USUAL = 0.75  # the quantile of the answers that gives their size
_TOP = 0.9  # the quantile of a column that counts as its best
_STEPS = 8
_COLUMN_SPREAD, _SLOPE_SPREAD = 0.5, 1.5  # priors, in log variance
_MEDIAN_SQUARE = 0.455  # of a standard normal draw


def traits_of(points: Floats, centre: Floats) -> Floats:
    """Each point's size and its distance, both in shares of the purchase at `centre`."""
    sizes, distances = points.sum(axis=1), np.abs(points - centre).sum(axis=1)
    return np.array([sizes, distances]) / float(centre.sum())


class Scatter:
    """Arrays have a row for each point, and `traits` a column for each; see `traits_of`."""

    def __init__(self, answers: Floats, fitted: Floats, traits: Floats, inflation: float) -> None:
        """`inflation` makes up for the residuals being smaller than the errors."""
        levels = np.maximum(np.abs(fitted), _OBSERVED_SHARE * np.abs(answers))
        self._usual = float(np.quantile(levels, _USUAL)) or float(levels.max()) or 1.0
        self._tops = np.maximum(np.quantile(levels, _TOP, axis=0), _SMALL * self._usual)
        features = self._features(levels, traits)
        self._centre = features.mean(axis=(1, 2), keepdims=True)
        squares = inflation * (answers - fitted) ** 2 + (_PRECISION * self._usual) ** 2
        self._columns, self._slopes = _regress(squares, features - self._centre)
        expected = self.expected(levels, traits)
        self.variances: Floats = expected * np.maximum(squares / (_WILD**2 * expected), 1) ** 2

    def expected(self, levels: Floats, traits: Floats) -> Floats:
        """The variance of an answer that is not wild."""
        features = self._features(levels, traits) - self._centre
        return np.asarray(np.exp(self._columns + np.tensordot(self._slopes, features, 1)))

    def _features(self, levels: Floats, traits: Floats) -> Floats:
        missing = np.maximum(1 - np.abs(levels) / self._tops, 0)
        sizes = np.abs(levels) / self._usual, missing, *traits[..., None]
        return np.log(np.stack(np.broadcast_arrays(*sizes)) + _SMALL)


def _regress(squares: Floats, features: Floats) -> tuple[Floats, Floats]:
    """Each column's level, and the slopes, of a gamma regression with wild squares cut off."""
    flat = features.reshape(len(features), -1)
    information = flat @ flat.T / 2 + np.eye(len(flat)) / _SLOPE_SPREAD**2
    column_information = len(squares) / 2 + 1 / _COLUMN_SPREAD**2
    # A start from the logs is not misled by levels that span many powers of ten.
    slopes = np.linalg.solve(information, flat @ np.log(squares).ravel() / 2)
    trend = np.tensordot(slopes, features, 1)
    level = np.log(np.median(squares / np.exp(trend)) / _MEDIAN_SQUARE)
    columns = np.zeros(squares.shape[1])
    for _ in range(_STEPS):  # of Fisher scoring
        ratios = np.minimum(squares / np.exp(level + columns + trend), _WILD**2)
        level += np.log(ratios.mean())
        scores = (ratios / ratios.mean() - 1) / 2
        step = np.linalg.solve(information, flat @ scores.ravel() - slopes / _SLOPE_SPREAD**2)
        slopes += step / max(np.abs(step).max(), 1)
        pull = scores.sum(axis=0) - columns / _COLUMN_SPREAD**2
        columns += np.clip(pull / column_information, -1, 1)
        trend = np.tensordot(slopes, features, 1)
    return level + columns, slopes
