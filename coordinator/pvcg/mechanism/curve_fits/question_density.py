"""Where answers are needed.

An answer matters at two places on a curve: where it may cross the price, which decides the
allocation, and on the stretch that the leave-one-out optima run through, which decides payments.
Each need is a density over quantities, and the questions are even quantiles of their mixture.

A *cell* is the stretch between two neighbours on a fit's grid. `slack` is how far the price may
still move, and `scale` is the quantity beyond which answers matter less and less. Arrays have a row
for each curve. Short rows end in empty cells, which change no sum.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pvcg.mechanism.curve_fits.posterior import Posterior
from pvcg_shared.arrays import Floats

_GEOMETRIC_CELLS = 16  # questions are even within a cell, so more cells follow a log scale closer
_NEGLIGIBLE_SHARE = 1e-6  # a need with no more than this is dropped
# Questions keep within this share of the fit's own uncertainty. Answers near the likeliest crossing
# also show on which side the true one lies, and an eighth of the questions go elsewhere anyway.
_FOCUS = 0.5
_TINY_SD = 1e-200  # keeps an exact fit from dividing by zero
_FADE_POWER = 3  # above 1, so that all the cells past `scale` have a bounded mass together


class Need(NamedTuple):
    """A share of each curve's questions, spread over cells in proportion to their mass."""

    share: Floats | float
    edges: Floats
    mass: Floats


class Cells(NamedTuple):
    """The fits' cells, as they stand to their prices."""

    edges: Floats
    low: Floats  # the curve less the price, where a cell starts
    high: Floats  # and where it ends
    sd: Floats  # of that difference, since both are uncertain
    lengths: Floats  # fading past the scale: a vast capacity must not draw all the questions


def cells(fits: Sequence[Posterior], price: Floats, slack: Floats, scale: Floats) -> Cells:
    sizes = np.array([len(fit.grid) for fit in fits])[:, None]
    places = sizes.cumsum(axis=0) - sizes + np.minimum(np.arange(sizes.max()), sizes - 1)
    edges = np.concatenate([fit.grid for fit in fits])[places]
    over = np.concatenate([fit.mean for fit in fits])[places] - price[:, None]
    own_sd = np.concatenate([fit.sd for fit in fits])[places]
    sd = np.hypot(_FOCUS * (own_sd[:, 1:] + own_sd[:, :-1]) / 2, slack[:, None]) + _TINY_SD
    lengths = np.diff(edges) / np.maximum(edges[:, 1:] / scale[:, None], 1) ** _FADE_POWER
    return Cells(edges, over[:, :-1], over[:, 1:], sd, lengths)


def crossing(cells: Cells, share: float) -> Need:
    """Units that may be on the wrong side of the price, by the surplus that this would lose."""
    distance = np.maximum(np.maximum(cells.low, -cells.high), 0)  # 0 in a cell that spans the price
    chance = 2 * ndtr(-distance / cells.sd) * (cells.lengths > 0)  # of so large an error
    return Need(share * chance.max(axis=1), cells.edges, chance * cells.sd * cells.lengths)


def replacing(cells: Cells, rises: Floats, share: float) -> Need:
    """Unsold units that would be bought if another supplier were absent, and the price rose so."""
    bought_without = ndtr((rises.T[..., None] - cells.low) / cells.sd).mean(axis=0)
    chance = bought_without * ndtr(cells.high / cells.sd) * (cells.lengths > 0)
    return Need(share * np.sqrt(chance.max(axis=1)), cells.edges, chance * cells.lengths)


def uniform(share: Floats | float, low: Floats | float, high: Floats) -> Need:
    return Need(share, np.column_stack(np.broadcast_arrays(low, high)), np.ones((len(high), 1)))


def geometric(share: Floats | float, low: Floats, high: Floats) -> Need:
    steps = np.linspace(0, 1, _GEOMETRIC_CELLS + 1)
    edges = low[:, None] * np.exp(np.log(high / low)[:, None] * steps)
    return Need(share, edges, np.ones((len(low), _GEOMETRIC_CELLS)))


def place(needs: Sequence[Need], count: int, offsets: Floats) -> Floats:
    """Even quantiles of the needs' cells, laid end to end, shifted by `offsets` of a spacing."""
    mass = np.hstack([_scaled_mass(need) for need in needs])
    low = np.hstack([need.edges[:, :-1] for need in needs])
    high = np.hstack([need.edges[:, 1:] for need in needs])
    cumulative = mass.cumsum(axis=1)
    targets = (np.arange(count) + offsets[:, None]) / count * cumulative[:, -1:]
    cell = np.arange(len(mass))[:, None], (cumulative[:, None] < targets[..., None]).sum(axis=2)
    share_above = (cumulative[cell] - targets) / mass[cell]
    placed: Floats = high[cell] - share_above * (high[cell] - low[cell])
    return placed


def _scaled_mass(need: Need) -> Floats:
    total = need.mass.cumsum(axis=1)[:, -1:]  # in order, so that empty cells change no digit
    share = np.where(need.share > _NEGLIGIBLE_SHARE, need.share, 0).reshape(-1, 1)
    return np.asarray(need.mass / np.where(total > 0, total, 1) * share)
