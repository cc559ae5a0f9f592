"""Enforces a highest price by giving each supplier a twin; `problem.Twins` says why that works."""

from dataclasses import replace

import numpy as np

from pvcg.mechanism.clearing.problem import Problem, Twins
from pvcg.mechanism.clearing.solvers.whole_units import round_down
from pvcg.mechanism.clearing.stretches import Stretches, stretches_of
from pvcg.mechanism.curves import DUST, Supply
from pvcg_shared.arrays import Floats

# The solvers see a twin as dearer by this share, which is just more than any of them takes for a
# tie. So ties go to real units. Payments use the true price.
_MARKUP = 3e-8


def twins_for(problem: Problem, prices: Floats, limits: Floats) -> Twins:
    """Return the twins of a problem that has none yet.

    A supplier is left out, with its twin, if every quantity that it offers costs more than the
    highest price. It could never win, and its twin would only displace real units.
    """
    twins = Twins(prices, limits)
    everyone = replace(problem, twins=twins)
    found = real_parts(stretches_of(everyone), everyone)
    at_highest = twins.unit_costs[found.owner] * found.most
    could_win = (found.most > 0) & (found.costs(found.most) <= at_highest * (1 + DUST))
    is_in = np.isinf(prices) | (np.bincount(found.owner, could_win) > 0)
    return Twins(prices, limits * is_in)


def real_parts(found: Stretches, problem: Problem) -> Stretches:
    """Stop each stretch where the twin becomes cheaper. A last whole step becomes one block."""
    assert problem.twins is not None
    prices, pieces, step = problem.twins.prices[found.owner], found.pieces, problem.step
    reach = np.clip(pieces.reach_at_or_below(prices * (1 + DUST)), found.least, found.most)
    reach = np.where(np.isinf(prices), found.most, reach)
    if not step:
        return replace(found.between(found.least, reach), end=reach)
    down = round_down(reach, step)
    up = np.minimum(down + step, found.most)
    is_cheaper = _area(pieces, down, up) <= prices * step * (1 + DUST)
    most = np.where(is_cheaper, up, down)
    last = np.maximum(most - step, found.least)
    block = _blocks(last, most, np.minimum(_area(pieces, last, most) / step, prices))
    shorter = found.between(found.least, last)
    end = np.clip(most, found.start, found.end)
    return replace(shorter, most=most, end=end, pieces=shorter.pieces.joined(block))


def with_twin_tails(found: Stretches, twins: Twins) -> Stretches:
    """Let each stretch go on to the shared limit, at the twin's price."""
    prices = twins.prices[found.owner]
    most = np.where(np.isinf(prices), found.most, np.maximum(twins.limits[found.owner], found.most))
    tails = _blocks(found.most, most, prices * (1 + _MARKUP))
    return replace(found, most=most, pieces=found.pieces.joined(tails))


def with_twins(supply: Supply, twins: Twins) -> Supply:
    """Return convex costs in which each twin takes over where it becomes cheaper."""
    reach = np.minimum(supply.reach_at_or_below(twins.prices), twins.limits)
    limits = np.where(np.isinf(twins.prices), 0, twins.limits)
    return supply.up_to(reach).joined(_blocks(reach, limits, twins.prices * (1 + _MARKUP)))


def _area(pieces: Supply, since: Floats, until: Floats) -> Floats:
    return pieces.beyond(since).up_to(until).cost(until)


def _blocks(starts: Floats, ends: Floats, prices: Floats) -> Supply:
    has = np.flatnonzero(ends > starts)
    return Supply(len(ends), has, starts[has], ends[has], prices[has], prices[has])
