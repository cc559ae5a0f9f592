"""Solves divisible markets of convex costs, by the routine that suits their revenue and caps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pvcg.mechanism.clearing.lots import Lots
from pvcg.mechanism.clearing.problem import Cap, Problem
from pvcg.mechanism.clearing.solution import Solution
from pvcg.mechanism.clearing.solvers import caps as capping
from pvcg.mechanism.clearing.solvers import single_index, whole_units
from pvcg.mechanism.clearing.solvers.single_index import Clearing
from pvcg.mechanism.clearing.solvers.sums import clearing as sums
from pvcg.mechanism.curves import Supply
from pvcg.mechanism.ridges import Ridge, RidgeSum
from pvcg_shared.arrays import Floats


class Optimum(NamedTuple):
    """No allowed purchase x has more revenue than this one's plus unit_values·(x − quantities)."""

    quantities: Floats
    unit_values: Floats


def solve_sum(problem: Problem) -> Solution:
    return sum_optima(problem.supply, problem.ridges, problem.caps).solution()


def clear(supply: Supply, revenue: RidgeSum, caps: Sequence[Cap] = ()) -> Clearing:
    """Return the awards with their prices, which is what places questions and gives intervals."""
    found: Clearing
    if index := capping.as_index(revenue, caps):
        found = single_index.clear(supply, *index)
    else:
        problem = Problem(supply, revenue, Lots.none(supply.count))
        found = sums.priced(problem, sum_optima(supply, revenue, caps))
    if caps:
        return found
    # With no cap a unit can be thrown away, so only rounding goes below zero.
    return replace(found, payments=np.maximum(found.payments, 0))


def optimum(
    supply: Supply, revenue: RidgeSum, caps: Sequence[Cap], least: Floats | None = None
) -> Optimum:
    """Each supplier sells at least `least`, which is where one of its segments ends."""
    least = np.zeros(supply.count) if least is None else least
    if index := capping.as_index(revenue, caps):
        quantities, price = single_index.optimum(_forced(supply, least, index.weights), *index)
        return Optimum(np.maximum(quantities, least), price * index.weights)
    for penalised in capping.penalised(supply, revenue, caps):
        harm = penalised.unit_harm
        offers = _forced(supply.raised(harm), least, np.ones(supply.count))
        quantities, values = sums.optimum(offers, RidgeSum(penalised.ridges))
        if capping.are_kept(quantities, caps, capping.SEARCH_ERROR):
            break
    return Optimum(capping.trimmed(np.maximum(quantities, least), caps, least), values - harm)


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
    # A margin as large as some forbidding price would swallow the digits of the others.
    margin = np.abs(prices).min(where=prices != 0, initial=1)
    lowest = scale * (2 * min(prices.min(), 0) - margin)
    low, high = np.where(forced, lowest, supply.low), np.where(forced, lowest, supply.high)
    return replace(supply, low=low, high=high)


def sum_optima(supply: Supply, revenue: RidgeSum, caps: Sequence[Cap]) -> sums.SumOptima:
    """The harm that a unit does decides the optima as a cost would, but is not paid for."""
    for penalised in capping.penalised(supply, revenue, caps):
        harm = penalised.unit_harm
        award, without, values, values_without = sums.optima(
            supply.raised(harm), RidgeSum(penalised.ridges)
        )
        if capping.are_kept(np.vstack([award, without]), caps, capping.SEARCH_ERROR).all():
            break
    award, without = capping.trimmed(award, caps), capping.trimmed(without, caps)
    # The others could keep their awards, and the search's last digits must not make z_i worse.
    kept = award * (1 - np.eye(len(award)))
    added = (supply.costs_at(without) - supply.costs_at(award) * (kept > 0)).sum(axis=1)
    is_worse = revenue.total(without) - revenue.total(kept) < added
    without[is_worse] = kept[is_worse]
    return sums.SumOptima(award, without, values - harm, values_without - harm)
