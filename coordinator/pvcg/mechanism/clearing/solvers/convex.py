"""Clears any market of convex costs, by the routine that suits its revenue, cap and step."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pvcg.mechanism.clearing.solvers import caps, whole_units
from pvcg.mechanism.clearing.solvers import single_index as clearing
from pvcg.mechanism.clearing.solvers.single_index import Clearing
from pvcg.mechanism.clearing.solvers.sums import clearing as sum_clearing
from pvcg.mechanism.clearing.solvers.sums import whole_units as sum_whole_units
from pvcg.mechanism.clearing.solvers.sums.clearing import SumClearing
from pvcg.mechanism.curves import Supply
from pvcg.mechanism.ridges import Ridge, RidgeSum
from pvcg_shared.arrays import Floats


class Optimum(NamedTuple):
    """No allowed purchase x has more revenue than this one's plus unit_values·(x − quantities)."""

    quantities: Floats
    unit_values: Floats


def clear(
    supply: Supply, revenue: RidgeSum, max_total: float | None = None, step: float | None = None
) -> Clearing:
    found: Clearing
    if index := caps.as_index(revenue, cap_in_steps(max_total, step)):
        found = whole_units.clear(supply, *index, step) if step else clearing.clear(supply, *index)
    else:
        found = _clear_sum(supply, revenue, max_total, step)
    if max_total is None:  # a unit can then be thrown away, so only rounding goes below zero
        return replace(found, payments=np.maximum(found.payments, 0))
    return found


def quantities_without(
    supply: Supply, revenue: RidgeSum, max_total: float | None, step: float | None, supplier: int
) -> Floats:
    if not (index := caps.as_index(revenue, cap_in_steps(max_total, step))):
        return np.array(_clear_sum(supply, revenue, max_total, step).without[supplier])
    rest = supply.select(supply.owner != supplier)
    return whole_units.allocate(rest, *index, step) if step else clearing.optimum(rest, *index)[0]


def optimum(
    supply: Supply, revenue: RidgeSum, max_total: float | None, least: Floats | None = None
) -> Optimum:
    """Each supplier sells at least `least`, which is where one of its segments ends."""
    least = np.zeros(supply.count) if least is None else least
    if index := caps.as_index(revenue, max_total):
        quantities, price = clearing.optimum(_forced(supply, least, index.weights), *index)
        return Optimum(np.maximum(quantities, least), price * index.weights)
    for penalised in caps.penalised(supply, revenue, max_total):
        harm = penalised.unit_harm
        offers = _forced(supply.raised(harm), least, np.ones(supply.count))
        quantities, values = sum_clearing.optimum(offers, RidgeSum(penalised.ridges))
        if caps.is_kept(quantities, max_total, caps.SEARCH_ERROR):
            break
    return Optimum(caps.trimmed(np.maximum(quantities, least), max_total, least), values - harm)


def whole_optimum(stepped: Supply, index: Ridge, step: float, least: Floats) -> Floats:
    """As `optimum`, in whole steps. The costs are `in_steps`, and `least` is whole."""
    return whole_units.optimum(_forced(stepped, least, index.weights), *index, step)[0]


def _forced(supply: Supply, least: Floats, weights: Floats) -> Supply:
    """What must be sold is offered below zero and below all else, so that it is bought first."""
    forced = supply.end <= least[supply.owner]
    if not forced.any():
        return supply
    scale = np.where(weights > 0, weights, 1)[supply.owner]
    prices = supply.low / scale
    lowest = scale * (min(prices.min(), 0) - (np.abs(prices).mean() or 1))
    low, high = np.where(forced, lowest, supply.low), np.where(forced, lowest, supply.high)
    return replace(supply, low=low, high=high)


def cap_in_steps(max_total: float | None, step: float | None) -> float | None:
    if max_total is None or step is None:
        return max_total
    return float(whole_units.round_down(np.array(max_total), step))


def _clear_sum(
    supply: Supply, revenue: RidgeSum, max_total: float | None, step: float | None
) -> SumClearing:
    """The harm that a unit does decides the optima as a cost would, but is not paid for."""
    for penalised in caps.penalised(supply, revenue, max_total):
        harm = penalised.unit_harm
        market = supply.raised(harm), RidgeSum(penalised.ridges)
        found = sum_whole_units.clear(*market, step) if step else sum_clearing.clear(*market)
        if caps.is_kept(np.vstack([found.quantities, found.without]), max_total, caps.SEARCH_ERROR):
            break
    if not harm.any():
        return found
    values = found.unit_values - harm, found.unit_values_without - harm
    awards = caps.trimmed(found.quantities, max_total)
    paid = sum_clearing.pay(supply, revenue, awards, found.without, *values)
    return replace(paid, gap=found.gap)
