"""The rough candidate for a rising curve: any number of flat or sloped pieces.

This is a product partition model (Barry and Hartigan, 1992). The evidence of a partition is a
product over its pieces, so one forward and one backward pass sum over all 2^(G−1) ways to cut G
levels. It follows steps and kinks, and with a piece for each level it follows anything.

Many curves are fitted at once. Entry [s, i, j] of an array describes the piece of curve s that
covers levels i to j.
"""

from functools import cache

import numpy as np
from scipy.special import log_ndtr

from pvcg_shared.arrays import Bools, Floats, Ints

PRIOR = 0.32  # that a curve is of this kind; the smooth models have the rest
_CUTS = 2.0  # expected number of cuts
_SLOPED = 0.25  # prior probability that a piece is sloped
_JUMP = 0.5  # the range of a later piece's level, relative to its size
_FIRST_RANGE = 4  # that of the first piece, which follows no other
_LEAST_SIZE = 0.3  # of a usual level; a level near zero may still jump
_BY_WIDTH = 0.75  # the share of the cuts that fall by the gaps' widths; the rest, by their count
_SURE = 50  # log odds beyond which nothing changes
_NEGLIGIBLE = -12  # a log chance
_ROOT_TAU = np.sqrt(2 * np.pi)


@cache
def _upper(size: int) -> Bools:
    return np.triu(np.ones((size, size), bool))


class Pieces:
    def __init__(self, x: Floats, y: Floats, sd: Floats, size: Floats) -> None:
        count = x.shape[1]
        self._x, self._y, self._valid = x, y, _upper(count)
        self._dx = x[:, None] - x[..., None]
        evidence = self._fit_pieces(y, sd, size)
        # A cut is likelier in a wide gap, but reports crowd where earlier ones hinted at a cut.
        odds = _CUTS * (_BY_WIDTH * np.diff(x) / x[:, -1:] + (1 - _BY_WIDTH) / count)
        evidence[:, 1:] += np.log(odds)[..., None]
        self._evidence = evidence = np.where(self._valid, evidence, -np.inf)
        self._before = _forward(evidence)
        self.log_evidence: Floats = self._before[:, -1] + np.log(PRIOR) - np.log1p(odds).sum(axis=1)

    def _fit_pieces(self, y: Floats, sd: Floats, size: Floats) -> Floats:
        # Sums start afresh in each row, from that row's own point, so that nothing large cancels.
        x, dx, weights = self._x, self._dx, self._valid / sd[:, None] ** 2
        dy = y[:, None] - y[..., None]
        wx, wy = weights * dx, weights * dy
        total = np.cumsum(weights, axis=2) + ~self._valid
        cx, cy = np.cumsum(wx, axis=2) / total, np.cumsum(wy, axis=2) / total
        xx = np.maximum(np.cumsum(wx * dx, axis=2) - total * cx**2, 0)
        xy = np.cumsum(wx * dy, axis=2) - total * cx * cy
        yy = np.maximum(np.cumsum(wy * dy, axis=2) - total * cy**2, 0)
        self._centre, self._level, self._level_var = cx, cy, 1 / total  # from the first point
        reach = np.maximum(np.abs(cy + y[..., None]), _LEAST_SIZE * size[:, None, None])
        width = _JUMP * reach
        width[:, 0] = _FIRST_RANGE * reach[:, 0]
        flat = -yy / 2 - 0.5 * np.log1p(total * (width / _ROOT_TAU) ** 2)
        # A slope may double the level within the piece's own distance from zero.
        slope_prior = (reach / x[:, None]) ** 2
        self._slope_var = 1 / (xx + 1 / slope_prior)
        self._slope = xy * self._slope_var
        score = self._slope / np.sqrt(self._slope_var)
        gain = np.minimum(score**2, yy) / 2 + 0.5 * np.log(self._slope_var / slope_prior)
        gain[:, self._valid] += log_ndtr(score[:, self._valid]) + np.log(
            2 * _SLOPED / (1 - _SLOPED)
        )
        either = np.maximum(gain, 0) + np.log1p(np.exp(-np.minimum(np.abs(gain), _SURE)))
        self._sloped = np.exp(np.maximum(gain - either, -_SURE))
        evidence: Floats = flat + either + np.log(1 - _SLOPED)
        return evidence

    def moments(self, places: Floats) -> tuple[Floats, Floats]:
        """`places` counts levels, and may fall between two."""
        after = _forward(self._evidence[:, ::-1, ::-1].swapaxes(1, 2))[:, ::-1]
        before = self._before
        chance = before[:, :-1, None] + self._evidence + after[:, None, 1:] - before[:, -1:, None]
        chance = np.exp(np.clip(chance, _NEGLIGIBLE, 0)) * (chance > _NEGLIGIBLE)
        # Each piece's line as a + b·dx from its first point: E[a], E[b] and their second moments.
        dx, back, level, y = self._dx, -self._centre, self._level, self._y[..., None]
        b, bb = self._sloped * self._slope, self._sloped * (self._slope_var + self._slope**2)
        a, ab = level + b * back, level * b + bb * back
        aa = self._level_var + level * a + back * ab

        def covering(terms: Floats) -> Floats:
            """Entry [s, i, t] sums over the pieces that start at i and cover t."""
            return np.asarray(np.cumsum(terms[..., ::-1], axis=2)[..., ::-1] * self._valid)

        cover = covering(chance)
        a, b, aa, ab, bb = (covering(chance * term) for term in (a, b, aa, ab, bb))
        total, line = cover.sum(axis=1), a + b * dx
        mean = (cover * y + line).sum(axis=1) / total
        off = y - mean[:, None]
        squares = aa + dx * (2 * ab + dx * bb) + off * (2 * line + cover * off)
        spread, cut = np.maximum(squares.sum(axis=1) / total, 0), chance.sum(axis=1) / total
        left, right, share = _between(places, mean.shape[1])
        rows = np.arange(len(mean))[:, None]
        rise = mean[rows, right] - mean[rows, left]
        unseen = cut[rows, left] * share * (1 - share) * rise**2
        variance = (1 - share) * spread[rows, left] + share * spread[rows, right] + unseen
        return mean[rows, left] + share * rise, variance

    def draw(self, places: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Of the first curve."""
        x, y, numbers = self._x[0], self._y[0], np.arange(self._x.shape[1])
        values, ends = np.zeros((count, len(x))), np.zeros((count, len(x)), bool)
        rows, last = np.arange(count), np.full(count, len(x) - 1)
        while len(rows):
            chance = self._before[0, :-1] + self._evidence[0][:, last].T
            first = np.argmax(chance + rng.gumbel(size=chance.shape), axis=1)
            piece, normals = (0, first, last), rng.standard_normal((2, len(rows)))
            level = y[first] + self._level[piece] + normals[0] * np.sqrt(self._level_var[piece])
            slope = np.abs(self._slope[piece] + normals[1] * np.sqrt(self._slope_var[piece]))
            slope *= rng.random(len(rows)) < self._sloped[piece]
            line = level[:, None] + slope[:, None] * (x - (x[first] + self._centre[piece])[:, None])
            values[rows] += line * ((first[:, None] <= numbers) & (numbers <= last[:, None]))
            ends[rows, last] = True
            rows, last = rows[first > 0], first[first > 0] - 1
        left, right, share = _between(places, len(x))
        # A cut falls anywhere in its gap.
        along = np.where(ends[:, left], share > rng.random(values.shape)[:, left], share)
        drawn: Floats = values[:, left] + along * (values[:, right] - values[:, left])
        return drawn


def _forward(evidence: Floats) -> Floats:
    """Entry [s, j] is the log evidence of the first j levels, summed over their partitions."""
    sums = np.zeros((len(evidence), evidence.shape[1] + 1))
    for last, column in enumerate(evidence.transpose(2, 0, 1).copy(), 1):
        sums[:, last] = np.logaddexp.reduce(sums[:, :last] + column[:, :last], axis=1)
    return sums


def _between(places: Floats, count: int) -> tuple[Ints, Ints, Floats]:
    left = places.astype(int)
    return left, np.minimum(left + 1, count - 1), places - left
