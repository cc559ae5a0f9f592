"""95% intervals and risks, from clearing many markets drawn from the fits' posteriors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coordinator.mechanism.basis import Basis, cost_added
from coordinator.mechanism.clearing import Clearing, clear
from coordinator.mechanism.curves import Curve, Supply
from coordinator.mechanism.method import Concern, KnownRevenue
from shared.arrays import Floats

_TAIL = 0.025


@dataclass(frozen=True)
class Draws:
    """A row for each drawn market: its own awards, and its cost and revenue of the real ones."""

    quantities: Floats
    payments: Floats
    costs: Floats
    revenues: Floats


def draw_count(suppliers: int) -> int:
    return 200 if suppliers <= 100 else 80


def drawn_supplies(curves: Sequence[Curve], marginals: Sequence[Floats]) -> Sequence[Supply]:
    owner = np.repeat(np.arange(len(curves)), [len(curve.quantities) for curve in curves])
    grid = np.concatenate([curve.quantities for curve in curves])
    left = np.flatnonzero(grid[1:] > grid[:-1])
    shape = len(curves), owner[left], grid[left], grid[left + 1]
    return [Supply(*shape, row[left], row[left + 1]) for row in np.hstack(marginals)]


def clear_draws(
    supplies: Sequence[Supply], revenues: Sequence[KnownRevenue], awarded: Floats
) -> Draws:
    rows = []
    shares = supplies[0].shares(awarded)
    for supply, (demand, weights) in zip(supplies, revenues, strict=True):
        found = clear(supply, demand, weights)
        revenue = demand.total(np.array([weights @ awarded]))[0]
        rows.append((found.quantities, found.payments, supply.area(0.0, shares), revenue))
    return Draws(*(np.array(column) for column in zip(*rows, strict=True)))


def as_measured(draws: Draws, supplies: Sequence[Supply], basis: Basis, errors: Floats) -> Draws:
    """With payments from measured revenue differences, each off by a row of `errors`."""
    x, without, lost = basis.quantities, basis.without, basis.revenue_lost
    assert x is not None and without is not None and lost is not None
    added = np.array([cost_added(supply, x, without) for supply in supplies])
    revenues = np.full(len(supplies), basis.revenue)
    return Draws(draws.quantities, (lost + errors + added) * (x > 0), draws.costs, revenues)


def interval(draws: Floats, estimate: Floats) -> Floats:
    low, high = np.quantile(draws, [_TAIL, 1 - _TAIL], axis=0, method="weibull")
    return np.column_stack([np.minimum(low, estimate), np.maximum(high, estimate)])


def risks(draws: Draws, awards: Clearing) -> list[Concern]:
    concerns = []
    margin = 1e-4  # the fits' own precision
    short = draws.costs > awards.payments + margin * np.abs(draws.costs)
    if underpaid := np.flatnonzero(short.mean(axis=0) > _TAIL).tolist():
        concerns.append(Concern("payment_may_be_below_cost", underpaid))
    if (draws.revenues * (1 + margin) < awards.payments.sum()).mean() > _TAIL:
        concerns.append(Concern("payments_may_exceed_revenue"))
    return concerns
