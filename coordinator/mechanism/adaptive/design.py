"""Where to ask.

An answer matters at two places on a curve: where it may cross the price, which decides the
allocation, and on the stretch that the leave-one-out optima run through, which decides payments.
Each need is a density over quantities, and the questions are even quantiles of their mixture.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from coordinator.mechanism.adaptive.posterior import Posterior
from shared.arrays import Floats, Ints

MAX_EPOCHS = 8
_MOST_DISTINCT = 16
_GOLDEN = (np.sqrt(5) - 1) / 2
_DOUBT = 1.5  # widens the fit's own uncertainty, since its models can be wrong


class Need(NamedTuple):
    """A share of the questions, spread over cells in proportion to their mass."""

    share: float
    edges: Floats
    mass: Floats


def uniform(share: float, low: float, high: float) -> Need:
    return Need(share, np.array([low, high]), np.ones(1))


def geometric(share: float, low: float, high: float) -> Need:
    return Need(share, low * (high / low) ** np.linspace(0, 1, 17), np.ones(16))


def schedule(budget: int, epochs: int, growth: float = 1.0) -> Ints:
    """Splits a budget among epochs. Growing epochs let an auction with a tolerance stop early."""
    least = min(budget // epochs, 24)
    shares = np.cumsum(growth ** np.arange(epochs))
    extra = np.floor((budget - least * epochs) * (1 - shares / shares[-1]) + 1e-9).astype(int)
    return np.asarray(least - np.diff(extra, prepend=budget - least * epochs))


def repeats(count: int) -> Ints:
    """How often to put each distinct question of an epoch: three times, as a rule."""
    distinct = max(1, min(count // (3 if count >= 12 else 2), _MOST_DISTINCT))
    return count // distinct + (np.arange(distinct) < count % distinct)


def opening(capacity: float, count: int) -> Floats:
    """Fixed by the capacity alone: evenly up to it, and a few points far below."""
    low = min(count // 2, max(1, count // 4))
    even = np.arange(1, count - low + 1) / (count - low)
    return capacity * np.concatenate([even[0] * 12.0 ** -np.arange(low, 0, -1), even])


def fixed(capacity: float, epoch: int, count: int) -> Floats:
    """More of that grid, so that no supplier can steer another into unexplored ranges."""
    return np.asarray(capacity * ((epoch * count + np.arange(count)) * _GOLDEN % 1))


def place(needs: list[Need], count: int, offset: float) -> Floats:
    needs = [need for need in needs if need.share > 1e-6 and need.mass.sum() > 0]
    mass = np.concatenate([need.share * need.mass / need.mass.sum() for need in needs])
    low = np.concatenate([need.edges[:-1] for need in needs])
    high = np.concatenate([need.edges[1:] for need in needs])
    ends = np.cumsum(mass)
    at = (np.arange(count) + offset) / count * ends[-1]
    cell = np.minimum(np.searchsorted(ends, at), len(ends) - 1)
    placed: Floats = high[cell] - (ends[cell] - at) / mass[cell] * (high[cell] - low[cell])
    return placed


def offset(start: float, epoch: int) -> float:
    return float(0.001 + 0.998 * ((start + epoch * _GOLDEN) % 1))


def crossing(fit: Posterior, price: float, slack: float, scale: float, share: float) -> Need:
    """Units that may be on the wrong side of the price, by the surplus that this would lose."""
    away = np.maximum(np.maximum(fit.mean[:-1] - price, price - fit.mean[1:]), 0)
    doubt = _doubt(fit, slack)
    chance = 2 * ndtr(-away / doubt)
    return Need(share * float(chance.max()), fit.grid, chance * doubt * _lengths(fit.grid, scale))


def replacing(
    fit: Posterior, price: float, prices_without: Floats, slack: float, scale: float, share: float
) -> Need:
    """Unsold units that would be bought if another supplier were absent."""
    doubt = _doubt(fit, slack)
    wanted = ndtr((prices_without[:, None] - fit.mean[:-1]) / doubt).mean(axis=0)
    chance = wanted * ndtr((fit.mean[1:] - price) / doubt)
    return Need(share * np.sqrt(chance.max()), fit.grid, chance * _lengths(fit.grid, scale))


def _doubt(fit: Posterior, slack: float) -> Floats:
    return np.hypot(_DOUBT * (fit.sd[1:] + fit.sd[:-1]) / 2, slack) + 1e-200


def _lengths(grid: Floats, scale: float) -> Floats:
    """Cell lengths, fading past `scale`: a vast capacity must not draw all the questions."""
    return np.asarray(np.diff(grid) / np.maximum(grid[1:] / scale, 1) ** 3)
