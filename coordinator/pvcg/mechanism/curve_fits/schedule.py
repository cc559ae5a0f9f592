"""How many questions each epoch takes, and those that no answer can move.

Quantities here are shares of the supplier's capacity.
"""

from functools import cache

import numpy as np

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


def per_epoch(budget: int, epochs: int, growth: float = 1.0) -> Ints:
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


def opening(count: int) -> Floats:
    """Fixed by the capacity alone: evenly up to it, and a few points far below."""
    low_count = min(count // 2, max(1, count // _LOW_POINT_EVERY))
    even_count = count - low_count
    even = np.arange(1, even_count + 1) / even_count
    low = even[0] * _LOW_POINT_RATIO ** -np.arange(low_count, 0, -1)
    return np.concatenate([low, even])


def fixed(epoch: int, count: int) -> Floats:
    """More of that grid, so that no supplier can steer another into unexplored ranges."""
    numbers = epoch * count + np.arange(count)
    return np.asarray(numbers * _GOLDEN % 1)


@cache
def survey(count: int) -> Floats:
    """For a curve that decides nothing. The same in each epoch, which keeps its fit small."""
    return (np.arange(count) + 1 / 2) / count


def anchors(opening: Floats, count: int) -> Floats:
    """Two of the first questions again, to compare calls by; and one twice, lest repeats differ."""
    distinct = np.unique(opening, axis=0) if opening.ndim > 1 else np.unique(opening)
    return distinct[[len(distinct) // 2, -1, -1]][: count // _REPEATS_WHEN_FEW]


def offset(start: float, epoch: int) -> float:
    """A shift that differs in each epoch, so that new questions fall between the old."""
    position = (start + epoch * _GOLDEN) % 1
    return float(_OFFSET_MARGIN + (1 - 2 * _OFFSET_MARGIN) * position)
