"""The rough candidate for a rising curve: any number of flat or sloped pieces.

This is a product partition model (Barry and Hartigan, 1992). The evidence of a partition is a
product over its pieces, so one forward and one backward pass sum over all 2^(G−1) ways to cut G
levels. It follows steps and kinks, and with a piece for each level it follows anything.

Many curves are fitted at once. Arrays have a column for each curve, and a row for each level or for
each possible piece. Pieces stand in order of their last level, and then of their first.
"""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pvcg_shared.arrays import Floats, Ints

PRIOR = 0.32  # that a curve is of this kind; the smooth models have the rest
_CUTS = 2.0  # expected number of cuts
_SLOPED = 0.25  # prior probability that a piece is sloped
_JUMP = 0.5  # the range of a later piece's level, relative to its size
_FIRST_RANGE = 4  # that of the first piece, which follows no other
_LEAST_SIZE = 0.3  # of a usual level; a level near zero may still jump
_BY_WIDTH = 0.75  # the share of the cuts that fall by the gaps' widths; the rest, by their count
_LOWEST_SCORE = -6  # a piece that falls by more standard errors is as surely not sloped
_SURE = 200  # log odds beyond which nothing changes
_NEGLIGIBLE = -14  # a log chance
_ROOT_TAU = np.sqrt(2 * np.pi)


class _Rows(NamedTuple):
    first: Ints  # each piece's first level
    last: Ints
    ending: list[slice]  # for each level, the pieces that end there
    opening: Ints  # the first of those, which starts at level 0


@cache
def _rows(count: int) -> _Rows:
    last, first = np.tril_indices(count)
    bounds = np.cumsum(np.arange(count + 1))
    return _Rows(first, last, [slice(*ends) for ends in pairwise(bounds.tolist())], bounds[:-1])


class Pieces:
    def __init__(self, x: Floats, y: Floats, sd: Floats, size: Floats) -> None:
        """The arguments, and what the methods return, have a row for each curve."""
        count = x.shape[1]
        self._rows = rows = _rows(count)
        self._x, self._y = x.T.copy(), y.T.copy()
        # A cut is likelier in a wide gap, but reports crowd where earlier ones hinted at a cut.
        odds = _CUTS * (_BY_WIDTH * np.diff(x) / x[:, -1:] + (1 - _BY_WIDTH) / count)
        cuts = np.vstack([np.zeros(len(x)), np.log(odds).T])
        scores = self._fit_pieces(sd.T**-2.0, size) + cuts.take(rows.first, axis=0)
        # Row j is the log evidence of the first j levels, summed over their partitions.
        before = np.zeros((count + 1, len(x)))
        for covered, ending in enumerate(rows.ending, 1):
            scores[ending] += before[:covered]
            np.logaddexp.reduce(scores[ending], out=before[covered])
        self._given_end = scores - before.take(rows.last + 1, axis=0)  # each piece's log chance
        self.log_evidence: Floats = before[-1] + np.log(PRIOR) - np.log1p(odds).sum(axis=1)

    def _fit_pieces(self, weights: Floats, size: Floats) -> Floats:
        """Each piece's log evidence."""
        first, last, ending, opening = self._rows
        # Sums start afresh from each piece's own first point, so that nothing large cancels.
        end, self._base = self._x.take(last, axis=0), self._y.take(first, axis=0)
        self._dx = dx = end - self._x.take(first, axis=0)
        dy, weights = self._y.take(last, axis=0) - self._base, weights.take(last, axis=0)
        wx, wy = weights * dx, weights * dy
        sums = np.array([weights, wx, wy, wx * dx, wx * dy, wy * dy])
        for shorter, longer in pairwise(ending):
            sums[:, longer.start : longer.stop - 1] += sums[:, shorter]
        total, wx, wy, wxx, wxy, wyy = sums
        self._centre, self._level, self._level_var = wx / total, wy / total, 1 / total
        xx, yy = np.maximum(wxx - wx * self._centre, 0), np.maximum(wyy - wy * self._level, 0)
        reach = np.maximum(np.abs(self._base + self._level), _LEAST_SIZE * size)
        # A slope may double the level within the piece's own distance from zero.
        slope_prior = (reach / end) ** 2
        self._slope_var = 1 / (xx + 1 / slope_prior)
        self._slope = (wxy - wx * self._level) * self._slope_var
        score = np.maximum(self._slope / np.sqrt(self._slope_var), _LOWEST_SCORE)
        gain = np.minimum(score**2, yy) / 2  # in log likelihood, by the slope
        flat = (1 - _SLOPED) * np.exp(-np.minimum(gain, _SURE))
        sloped = 2 * _SLOPED * ndtr(score) * np.sqrt(self._slope_var / slope_prior)
        self._sloped = sloped / (flat + sloped)
        width = _JUMP * reach
        width[opening] = _FIRST_RANGE * reach[opening]
        narrowing = np.sqrt(1 + total * (width / _ROOT_TAU) ** 2)
        evidence: Floats = gain - yy / 2 + np.log((flat + sloped) / narrowing)
        return evidence

    def _chances(self) -> tuple[Floats, Floats]:
        """That each piece is in the partition, and that a piece ends at each level."""
        chances = np.exp(np.clip(self._given_end, _NEGLIGIBLE, 0)) * (self._given_end > _NEGLIGIBLE)
        ends = np.zeros((len(self._x) + 1, self._x.shape[1]))  # after so many levels
        ends[-1] = 1
        for covered, ending in reversed(list(enumerate(self._rows.ending, 1))):
            chances[ending] *= ends[covered]
            ends[:covered] += chances[ending]
        return chances, ends[1:]

    def _at_levels(self, chance: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance."""
        _, last, ending, opening = self._rows
        # Each piece's line as a + b·dx from its first point: E[a], E[b] and their second moments.
        dx, centre, level = self._dx, self._centre, self._level
        b, bb = self._sloped * self._slope, self._sloped * (self._slope_var + self._slope**2)
        a, ab = level - b * centre, level * b - bb * centre
        aa = self._level_var + level * a - centre * ab
        # Each row comes to hold the sum over the pieces that start as it does, and are no shorter.
        sums = np.array([chance, *(chance * term for term in (a, b, aa, ab, bb))])
        for longer, shorter in pairwise(reversed(ending)):
            sums[:, shorter] += sums[:, longer.start : longer.stop - 1]
        cover, a, b, aa, ab, bb = sums
        total, line = np.add.reduceat(cover, opening), a + b * dx
        mean = np.add.reduceat(cover * self._base + line, opening) / total
        off = self._base - mean.take(last, axis=0)
        squares = aa + dx * (2 * ab + dx * bb) + off * (2 * line + cover * off)
        return mean, np.maximum(np.add.reduceat(squares, opening) / total, 0)

    def moments(self, places: Floats) -> tuple[Floats, Floats]:
        """`places` counts levels, and may fall between two."""
        chance, cut = self._chances()
        mean, spread = self._at_levels(chance)
        left, right, share = _between(places, len(mean))
        curves = np.arange(len(places))[:, None]
        rise = mean[right, curves] - mean[left, curves]
        unseen = cut[left, curves] * share * (1 - share) * rise**2
        variance = (1 - share) * spread[left, curves] + share * spread[right, curves] + unseen
        return mean[left, curves] + share * rise, variance

    def draw(self, curve: int, places: Floats, count: int, rng: np.random.Generator) -> Floats:
        x, numbers = self._x[:, curve], np.arange(len(self._x))
        pieces, draws = self._draw_partitions(curve, count, rng)
        first, last, at = self._rows.first[pieces], self._rows.last[pieces], (pieces, curve)
        normals = rng.standard_normal((2, len(pieces)))
        level = self._base[at] + self._level[at] + normals[0] * np.sqrt(self._level_var[at])
        slope = np.abs(self._slope[at] + normals[1] * np.sqrt(self._slope_var[at]))
        slope *= rng.random(len(pieces)) < self._sloped[at]
        order = np.lexsort((first, draws))
        owner = order.repeat((last - first + 1)[order]).reshape(count, len(x))
        values = level[owner] + slope[owner] * (x - (x[first] + self._centre[at])[owner])
        left, right, share = _between(places, len(x))
        # A cut falls anywhere in its gap.
        is_cut = (last[owner] == numbers)[:, left]
        along = np.where(is_cut, share > rng.random(values.shape)[:, left], share)
        drawn: Floats = values[:, left] + along * (values[:, right] - values[:, left])
        return drawn

    def _draw_partitions(
        self, curve: int, count: int, rng: np.random.Generator
    ) -> tuple[Ints, Ints]:
        """Pieces, and the draw that each belongs to. Each is picked given its end, from the top."""
        rows = self._rows
        passed = np.cumsum(np.exp(self._given_end[:, curve]))  # rises by 1 for each last level
        draws, last = np.arange(count), np.full(count, len(self._x) - 1)
        found = [np.zeros((2, 0), int)]
        while len(draws):
            picked = np.searchsorted(passed, last + rng.random(len(draws)))
            first = np.clip(picked - rows.opening[last], 0, last)
            found.append(np.array([rows.opening[last] + first, draws]))
            draws, last = draws[first > 0], first[first > 0] - 1
        pieces, draws = np.hstack(found)
        return pieces, draws


def _between(places: Floats, count: int) -> tuple[Ints, Ints, Floats]:
    left = places.astype(int)
    return left, np.minimum(left + 1, count - 1), places - left
