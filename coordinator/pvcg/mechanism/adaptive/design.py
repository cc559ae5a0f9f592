"""Where to ask.

An answer matters at two places on a curve: where it may cross the price, which decides the
allocation, and on the stretch that the leave-one-out optima run through, which decides payments.
Each need is a density over quantities, and the questions are even quantiles of their mixture.

A *cell* is the stretch between two neighbours on a fit's grid. `slack` is how far the price may
still move, and `scale` is the quantity beyond which answers matter less and less.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pvcg.mechanism.adaptive.posterior import Posterior
from pvcg_shared.arrays import Floats, Ints

MAX_EPOCHS = 8  # more epochs adapt more often, but each is a round trip and a refit
_EPOCH_MINIMUM = 24  # questions for each epoch, budget allowing, before the rest is shared out
_FLOOR_TOLERANCE = 1e-9  # keeps a whole number that was computed a little low from rounding down

# Three answers let a median outvote a wild one. Two still measure the noise, and are used where
# three would leave fewer than four distinct questions.
_REPEATS = 3
_REPEATS_WHEN_FEW = 2
_FEW_QUESTIONS = 4 * _REPEATS
_MOST_DISTINCT = 16  # in an epoch; a fit's work grows as the square of the distinct quantities

# The opening has one low point in this many, each this many times below the next. A larger ratio
# reaches smaller awards, and leaves wider gaps.
_LOW_POINT_EVERY = 4
_LOW_POINT_RATIO = 12.0

_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples, modulo 1, stay evenly spread however many there are
_OFFSET_MARGIN = 0.001  # keeps questions off the very ends of a need, such as a quantity of 0
_GEOMETRIC_CELLS = 16  # questions are even within a cell, so more cells follow a log scale closer
_NEGLIGIBLE_SHARE = 1e-6  # a need with no more than this is dropped
_SD_INFLATION = 1.5  # widens the fit's own uncertainty, since its models can be wrong
_TINY_SD = 1e-200  # keeps an exact fit from dividing by zero
_FADE_POWER = 3  # above 1, so that all the cells past `scale` have a bounded mass together


class Need(NamedTuple):
    """A share of the questions, spread over cells in proportion to their mass."""

    share: float
    edges: Floats
    mass: Floats


def uniform(share: float, low: float, high: float) -> Need:
    return Need(share, np.array([low, high]), np.ones(1))


def geometric(share: float, low: float, high: float) -> Need:
    edges = low * (high / low) ** np.linspace(0, 1, _GEOMETRIC_CELLS + 1)
    return Need(share, edges, np.ones(_GEOMETRIC_CELLS))


def schedule(budget: int, epochs: int, growth: float = 1.0) -> Ints:
    """Splits a budget among epochs. Growing epochs let an auction with a tolerance stop early."""
    minimum = min(budget // epochs, _EPOCH_MINIMUM)
    spare = budget - minimum * epochs
    # Rounding what is left after each epoch, and not each epoch's part, keeps the sum exact.
    spent = np.cumsum(growth ** np.arange(epochs))
    share_left = 1 - spent / spent[-1]
    spare_left = np.floor(spare * share_left + _FLOOR_TOLERANCE).astype(int)
    extra = -np.diff(spare_left, prepend=spare)
    return np.asarray(minimum + extra)


@cache
def repeats(count: int) -> Ints:
    """How often to put each distinct question of an epoch: three times, as a rule."""
    times = _REPEATS if count >= _FEW_QUESTIONS else _REPEATS_WHEN_FEW
    distinct = max(1, min(count // times, _MOST_DISTINCT))
    each, left_over = divmod(count, distinct)
    return each + (np.arange(distinct) < left_over)


def opening(capacity: float, count: int) -> Floats:
    """Fixed by the capacity alone: evenly up to it, and a few points far below."""
    low_count = min(count // 2, max(1, count // _LOW_POINT_EVERY))
    even_count = count - low_count
    even = np.arange(1, even_count + 1) / even_count
    low = even[0] * _LOW_POINT_RATIO ** -np.arange(low_count, 0, -1)
    return capacity * np.concatenate([low, even])


def fixed(capacity: float, epoch: int, count: int) -> Floats:
    """More of that grid, so that no supplier can steer another into unexplored ranges."""
    numbers = epoch * count + np.arange(count)
    return np.asarray(capacity * (numbers * _GOLDEN % 1))


def survey(capacity: float, epoch: int, count: int) -> Floats:
    """For a curve that decides nothing. Two even grids take turns, which keeps its fit small."""
    return np.asarray(capacity * (np.arange(count) + (1 + 2 * (epoch % 2)) / 4) / count)


def anchors(opening: Floats, count: int) -> Floats:
    """Two of the first questions again, to compare calls by; and one twice, lest repeats differ."""
    distinct = np.unique(opening, axis=0)
    return distinct[[len(distinct) // 2, -1, -1]][: count // _REPEATS_WHEN_FEW]


def place(needs: list[Need], count: int, offset: float) -> Floats:
    """Even quantiles of the needs' cells, laid end to end, shifted by `offset` of a spacing."""
    needs = [need for need in needs if need.share > _NEGLIGIBLE_SHARE and need.mass.sum() > 0]
    mass = np.concatenate([need.share * need.mass / need.mass.sum() for need in needs])
    low = np.concatenate([need.edges[:-1] for need in needs])
    high = np.concatenate([need.edges[1:] for need in needs])
    cumulative = np.cumsum(mass)
    targets = (np.arange(count) + offset) / count * cumulative[-1]
    cell = np.minimum(np.searchsorted(cumulative, targets), len(cumulative) - 1)
    share_above = (cumulative[cell] - targets) / mass[cell]
    placed: Floats = high[cell] - share_above * (high[cell] - low[cell])
    return placed


def offset(start: float, epoch: int) -> float:
    """A shift for `place` that differs in each epoch, so that new questions fall between old."""
    position = (start + epoch * _GOLDEN) % 1
    return float(_OFFSET_MARGIN + (1 - 2 * _OFFSET_MARGIN) * position)


def crossing(fit: Posterior, price: float, slack: float, scale: float, share: float) -> Need:
    """Units that may be on the wrong side of the price, by the surplus that this would lose."""
    above, below = fit.mean[:-1] - price, price - fit.mean[1:]
    distance = np.maximum(np.maximum(above, below), 0)  # 0 in a cell that spans the price
    sd = _sd_from_price(fit, slack)
    chance = 2 * ndtr(-distance / sd)  # of an error of that size, either way
    surplus_at_risk = chance * sd * _faded_lengths(fit.grid, scale)
    return Need(share * float(chance.max()), fit.grid, surplus_at_risk)


def replacing(
    fit: Posterior, price: float, prices_without: Floats, slack: float, scale: float, share: float
) -> Need:
    """Unsold units that would be bought if another supplier were absent."""
    sd = _sd_from_price(fit, slack)
    bought_without = ndtr((prices_without[:, None] - fit.mean[:-1]) / sd).mean(axis=0)
    unsold = ndtr((fit.mean[1:] - price) / sd)
    chance = bought_without * unsold
    units = chance * _faded_lengths(fit.grid, scale)
    return Need(share * np.sqrt(chance.max()), fit.grid, units)


def _sd_from_price(fit: Posterior, slack: float) -> Floats:
    """In each cell, the standard deviation of the curve less the price; both are uncertain."""
    curve_sd = _SD_INFLATION * (fit.sd[1:] + fit.sd[:-1]) / 2
    return np.hypot(curve_sd, slack) + _TINY_SD


def _faded_lengths(grid: Floats, scale: float) -> Floats:
    """Cell lengths, fading past `scale`: a vast capacity must not draw all the questions."""
    times_scale = np.maximum(grid[1:] / scale, 1)
    return np.asarray(np.diff(grid) / times_scale**_FADE_POWER)
