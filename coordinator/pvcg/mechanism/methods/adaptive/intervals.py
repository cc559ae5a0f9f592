"""95% intervals and risks, from clearing many markets drawn from the fits' posteriors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from pvcg.mechanism.clearing.lots import Lots
from pvcg.mechanism.clearing.market_model import MarketModel
from pvcg.mechanism.clearing.problem import Cap
from pvcg.mechanism.clearing.solution import Awards
from pvcg.mechanism.clearing.solvers import convex
from pvcg.mechanism.concerns import Concern
from pvcg.mechanism.curves import Supply
from pvcg.mechanism.methods.protocol import Spread
from pvcg.mechanism.ridges import Ridge, RidgeSum
from pvcg_shared.arrays import Floats

_TAIL = 0.025
DRAWS, DRAWS_IF_LARGE, LARGE = 120, 80, 100  # a large market's errors average out
_BIASED = 0.4  # a median shift of this many standard deviations is no accident of the draws
_MIRROR_LIMITS = 0.5, 1.5
_MARGIN = 1e-4  # the fits' own precision

Row = tuple[Floats, Floats, Floats, float]  # of `Draws`


@dataclass(frozen=True)
class Draws:
    """A row for each drawn market: its own awards, and its cost and revenue of the real ones."""

    quantities: Floats
    payments: Floats
    costs: Floats
    revenues: Floats

    @classmethod
    def from_rows(cls, rows: Sequence[Row]) -> Self:
        return cls(*(np.array(column) for column in zip(*rows, strict=True)))


def drawn_supplies(count: int, curves: Sequence[tuple[Floats, Floats]]) -> list[Supply]:
    """A curve has its quantities, and its marginals: in a row for each draw, or one for all."""
    owner = np.repeat(np.arange(len(curves)), [len(grid) for grid, _ in curves])
    grid = np.concatenate([grid for grid, _ in curves])
    left = np.flatnonzero(grid[1:] > grid[:-1])
    shape = len(curves), owner[left], grid[left], grid[left + 1]
    rows = np.hstack([np.broadcast_to(own, (count, own.shape[-1])) for _, own in curves])
    return [Supply(*shape, row[left], row[left + 1]) for row in rows]


def clear_draws(
    model: MarketModel, markets: Sequence[tuple[Supply, Ridge]], awarded: Floats, spread: Spread
) -> Draws:
    rows = spread(partial(_clear, replace(model, costs=[]), model.caps(), awarded), markets)
    return Draws.from_rows(rows)


def _clear(
    terms: MarketModel,
    caps: Sequence[Cap],
    awarded: Floats,
    markets: Sequence[tuple[Supply, Ridge]],
) -> list[Row]:
    rows = []
    for supply, ridge in markets:
        revenue = RidgeSum([ridge])
        found = convex.clear(terms.relaxed(supply), revenue, caps)
        worth = float(revenue.total(awarded[None])[0])
        rows.append((found.quantities, found.payments, terms.cost(awarded, supply), worth))
    return rows


def in_lots(
    draws: Draws, lots: Lots, relaxed: Awards, awards: Awards, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Quantities and payments. The draws clear convex envelopes, since exact ones take too long.

    Part of a minimum becomes all or none of it. The envelope misjudges a seller's gain, and by
    about as much in a draw as in the fitted market.
    """
    sold = draws.quantities
    short = (sold > 0) & (sold < lots.minimums)
    whole = np.where(short, lots.minimums * (rng.random(sold.shape) * lots.minimums < sold), sold)
    misjudged = (awards.payments - awards.costs) - (relaxed.payments - relaxed.costs)
    payments = draws.payments * whole / np.where(sold > 0, sold, 1)
    return whole, payments + misjudged * (whole > 0)


def interval(draws: Floats, estimate: Floats) -> Floats:
    low, high = np.quantile(draws, [_TAIL, 1 - _TAIL], axis=0, method="weibull")
    return np.column_stack([np.minimum(low, estimate), np.maximum(high, estimate)])


def allow_for_bias(intervals: Floats, drawn: Floats, estimate: Floats) -> Floats:
    """Noise smears the merit order, which moves the price. The draws smear it once more, so the
    truth lies as far to one side of the estimate as they lie to the other."""
    if not (estimate > 0).any():
        return intervals
    shifts = np.median(drawn[:, estimate > 0] / estimate[estimate > 0], axis=1) - 1
    if abs(np.median(shifts)) <= _BIASED * shifts.std():
        return intervals
    mirrored = intervals * np.clip(1 - 2 * np.median(shifts), *_MIRROR_LIMITS)
    return np.sort(np.hstack([intervals, mirrored]), axis=1)[:, [0, -1]]


def risks(draws: Draws, awards: Awards) -> list[Concern]:
    concerns = []
    short = draws.costs > awards.payments + _MARGIN * np.abs(draws.costs)
    if underpaid := np.flatnonzero(short.mean(axis=0) > _TAIL).tolist():
        concerns.append(Concern("payment_may_be_below_cost", underpaid))
    if (draws.revenues * (1 + _MARGIN) < awards.payments.sum()).mean() > _TAIL:
        concerns.append(Concern("payments_may_exceed_revenue"))
    return concerns
