"""Finds the best choice of modes, by Benders' decomposition (Geoffrion, 1972).

Revenue is concave, so any convex optimum x, with its unit values v, gives a *cut*: no choice has
more surplus than

    r(x) − v·x + Σ_k (the most that supplier k's mode could gain at the price v_k).

The cut is exact for the choice that gave it, and holds whoever is absent. The convex envelope gives
the first one. A mode whose loss under some cut already sinks it below the best known choice is out,
which settles most suppliers. HiGHS picks the rest to maximise the least cut; clearing its pick adds
a cut; and the search ends when no choice can beat the best.

Whole steps can only lose surplus, so the cuts still hold. A choice that passes them is then cleared
exactly in whole steps, and is not picked again.

Where a table over the totals is small, `totals` gives the same choices with no search.
"""

from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

from pvcg.mechanism.clearing.lots import LumpyMarket, envelope
from pvcg.mechanism.clearing.solvers import caps, convex
from pvcg.mechanism.clearing.solvers.nonconvex.modes import Modes
from pvcg.mechanism.clearing.solvers.nonconvex.programme import RESOLUTION, Programme, Solver
from pvcg.mechanism.clearing.solvers.nonconvex.totals import Totals
from pvcg.mechanism.clearing.solvers.nonconvex.whole_sums import WholeSum
from pvcg.mechanism.clearing.solvers.whole_units import nearest_totals, round_down, round_up
from pvcg.mechanism.curves import Supply
from pvcg_shared.arrays import Bools, Floats, Ints

# Surpluses this near, in shares of revenue and costs, are a tie. A sum is cleared less finely.
_TIE_OF_INDEX, _TIE_OF_SUM = 1e-11, 1e-8
_STEEPEST_CUT = 1e4  # in the same shares; a cut at the worth of a first unit can be far steeper
_KEPT_CUTS = 24  # more make each programme slower, and the oldest are at far-off prices
_FIRST_CORE, _CORE_GROWTH = 12, 3  # a good choice among a few modes rules out most of the others


class Found(NamedTuple):
    choice: Ints
    quantities: Floats
    surplus: float


class Search:
    def __init__(self, market: LumpyMarket, effort: int) -> None:
        supply, lots, revenue, max_total, step = market
        self._supply, self._revenue, self._step = supply, revenue, step
        self._max_total = cap = convex.cap_in_steps(max_total, step)
        self._index, self._solver = caps.as_index(revenue, cap), Solver(effort)
        self._modes = modes = Modes(supply, lots, step)
        self._kinds = modes.kinds(np.vstack([revenue.weights, revenue.unit_harm]))
        room = np.inf if cap is None else cap
        self._allowed = modes.allowed & (modes.least <= room * (1 + caps.ROUNDING))

        # A cut would multiply the rounding in a price by a vast capacity.
        most = np.minimum(modes.worth_buying(revenue), room)
        self._most = np.maximum(round_up(most, step) if step else most, modes.least)
        self._worth_buying = modes.curves.up_to(self._most)
        most_of_each = modes.best(modes.clipped(slice(None), self._most), self._allowed)
        self._envelope = envelope(supply.up_to(most_of_each), lots)

        self._totals = Totals.if_small(modes, market, most_of_each.sum())
        self._cuts: deque[tuple[float, Floats]] = deque(maxlen=_KEPT_CUTS)
        self._whole_optima: dict[bytes, Floats] = {}
        relaxed = convex.optimum(self._envelope, revenue, cap).quantities
        size = abs(float(revenue.total(relaxed))) + np.abs(self._envelope.cost(relaxed)).sum()
        self._size = float(size) or 1.0
        self._tie = self._size * (_TIE_OF_INDEX if self._index else _TIE_OF_SUM)

    def optimum(self) -> Found:
        """Of tied choices, the one that asks least of the last supplier, and so on backwards."""
        if self._totals:
            return self._evaluate(self._totals.best_choice(self._allowed, self._tie))
        modes, allowed = self._modes, self._allowed.copy()
        best = self._optimum(allowed, self._envelope, self._evaluate(modes.off))
        target = best.surplus - self._tie
        allowed = self._promising(allowed, target)
        allowed[best.choice] = True
        for supplier in reversed(np.flatnonzero(np.bincount(modes.owner, allowed) > 1)):
            own, number = modes.owner == supplier, np.arange(len(allowed))
            while tied := self._above(allowed & ~(own & (number >= best.choice[supplier])), target):
                best = tied
            allowed &= ~own | (number == best.choice[supplier])
        return best

    def optimum_without(self, supplier: int, everyone: Found) -> Found:
        modes, choice = self._modes, everyone.choice.copy()
        allowed = self._allowed & (modes.owner != supplier)
        choice[supplier] = modes.off[supplier]
        allowed[choice[supplier]] = True
        if self._totals:
            return self._evaluate(self._totals.best_choice(allowed, self._tie))
        others = self._envelope.select(self._envelope.owner != supplier)
        return self._optimum(allowed, others, self._evaluate(choice))

    def without_each(self, everyone: Found) -> tuple[Floats, Floats]:
        """For each seller's absence, the surplus that is lost and the revenue that is left."""
        if self._totals:
            return self._totals.without_each(self._allowed)
        quantities, sellers = everyone.quantities, np.flatnonzero(everyone.quantities)
        lost, revenues = np.zeros((2, len(quantities)))
        # By size, so that each search inherits cuts at prices near its own.
        for seller in sellers[np.argsort(quantities[sellers], kind="stable")].tolist():
            found = self.optimum_without(seller, everyone)
            lost[seller] = everyone.surplus - found.surplus
            revenues[seller] = self._revenue.total(found.quantities)
        return lost, revenues

    def _optimum(self, allowed: Bools, relaxed_supply: Supply, start: Found) -> Found:
        modes = self._modes
        relaxed = convex.optimum(relaxed_supply, self._revenue, self._max_total)
        constant, profits = self._add_cut(relaxed)
        most = modes.best(profits, allowed)
        losses = np.where(allowed, most[modes.owner] - profits, np.inf)
        rounded = self._evaluate(self._rounded_down(relaxed.quantities, losses))
        best = max(start, rounded, key=lambda found: found.surplus)
        ranked, core = np.sort(losses[allowed])[len(most) :], _FIRST_CORE
        while True:
            limit = ranked[core] if core < len(ranked) else np.inf
            while better := self._above(allowed & (losses <= limit), best.surplus + self._tie):
                best = better
            if constant + most.sum() - limit <= best.surplus:
                return best
            core *= _CORE_GROWTH

    def _rounded_down(self, relaxed: Floats, losses: Floats) -> Ints:
        """Each supplier's best mode among those that need no more than the envelope gave it."""
        modes = self._modes
        fits = modes.least <= relaxed[modes.owner] * (1 + caps.ROUNDING)
        order = np.lexsort((np.where(fits, losses, np.inf), modes.owner))
        return np.asarray(order[modes.off])

    def _above(self, allowed: Bools, target: float) -> Found | None:
        """A choice with more surplus than the target, if there is any."""
        tried: list[Ints] = []
        while (choice := self._propose(allowed, target, tried)) is not None:
            tried.append(choice)
            fits = caps.is_kept(self._modes.least[choice], self._max_total)
            if fits and (found := self._evaluate(choice, target)).surplus > target:
                return found
        return None

    def _promising(self, allowed: Bools, target: float) -> Bools:
        """The modes that no cut rules out. None at all, if the target is out of reach."""
        modes = self._modes
        if not np.bincount(modes.owner, allowed).all():
            return np.zeros_like(allowed)
        if not self._cuts:
            return allowed
        constants, profits = map(np.array, zip(*self._cuts, strict=True))
        most = modes.best(profits, allowed)
        room = constants + most.sum(axis=1) - target
        return np.asarray(allowed & (most[:, modes.owner] - profits < room[:, None]).all(axis=0))

    def _propose(self, allowed: Bools, target: float, tried: list[Ints]) -> Ints | None:
        modes, allowed = self._modes, self._promising(allowed, target)
        counts = np.bincount(modes.owner, allowed)
        if not counts.all():
            return None
        choice: Ints = np.flatnonzero(allowed)[np.cumsum(counts, dtype=int) - 1]
        columns = np.flatnonzero(allowed & (counts > 1)[modes.owner])
        earlier = [each for each in tried if allowed[each].all()]
        if not len(columns):
            return None if earlier else choice
        programme = self._programme(choice, columns, target)
        for each in earlier:
            programme.exclude(np.flatnonzero(np.isin(columns, each)))
        ceiling = self._size * RESOLUTION / self._tie
        if (picked := self._solver.solve(programme, ceiling)) is None:
            return None
        choice[modes.owner[columns[picked]]] = columns[picked]
        return choice

    def _programme(self, reference: Ints, columns: Ints, target: float) -> Programme:
        """In changes from one choice, and in units that let the solver tell a tie from a gain."""
        modes, unit = self._modes, self._tie / RESOLUTION
        programme, instead_of = Programme(modes.owner[columns]), reference[modes.owner[columns]]
        if self._cuts:
            constants, profits = map(np.array, zip(*self._cuts, strict=True))
            bounds = constants + profits[:, reference].sum(axis=1) - target
            programme.bound_by(bounds / unit, (profits[:, columns] - profits[:, instead_of]) / unit)
        if cap := self._max_total:
            room = 1 + caps.ROUNDING - modes.least[reference].sum() / cap
            added = (modes.least[columns] - modes.least[instead_of]) / cap
            programme.at_most(added[None], np.array([room]))
        programme.order(self._twins(columns))
        return programme

    def _twins(self, columns: Ints) -> list[list[Ints]]:
        """Groups of like suppliers with the same modes left, as places in `columns`."""
        modes, groups = self._modes, defaultdict[tuple[int, bytes], list[Ints]](list)
        owners = modes.owner[columns]
        for places in np.split(np.arange(len(columns)), np.flatnonzero(np.diff(owners)) + 1):
            supplier = owners[places[0]]
            own_modes = columns[places] - modes.off[supplier]
            groups[self._kinds[supplier], own_modes.tobytes()].append(places)
        return list(groups.values())

    def _evaluate(self, choice: Ints, target: float = -np.inf) -> Found:
        """Its best purchase. One that cannot pass the target may be left in parts of a step."""
        supply = self._modes.supply(choice)
        optimum = convex.optimum(supply, self._revenue, self._max_total, self._modes.least[choice])
        self._add_cut(optimum)
        found = self._found(choice, optimum.quantities)
        if self._step is None or found.surplus <= target:
            return found
        if (key := choice.tobytes()) not in self._whole_optima:
            self._whole_optima[key] = self._in_steps(choice, supply, optimum.quantities, self._step)
        return self._found(choice, self._whole_optima[key])

    def _in_steps(self, choice: Ints, supply: Supply, divisible: Floats, step: float) -> Floats:
        least, rounded = self._modes.least[choice], round_down(divisible, step)
        if (rounded == round_up(divisible, step)).all():
            return rounded
        if self._index:
            return convex.whole_optimum(supply, self._index, step, least)
        whole = WholeSum(supply, self._revenue, step, least, self._most[choice], divisible)
        return whole.best(self._solver, self._tie)

    def _found(self, choice: Ints, quantities: Floats) -> Found:
        x = self._modes.clipped(choice, quantities)
        costs = self._supply.cost(x).sum() + self._modes.fixed_costs[choice] @ (x > 0)
        return Found(choice, x, float(self._revenue.total(x) - costs))

    def _add_cut(self, optimum: convex.Optimum) -> tuple[float, Floats]:
        constant = self._buyers_gain(optimum)
        profits = self._modes.profits(optimum.unit_values, self._worth_buying)
        if max(profits.max(), abs(constant)) < _STEEPEST_CUT * self._size:
            self._cuts.append((constant, profits))
        return constant, profits

    def _buyers_gain(self, optimum: convex.Optimum) -> float:
        """The most that it could gain at these prices. Whole steps may keep it from that total."""
        quantities, values = optimum
        if not (self._step and self._index and self._index.weights.any()):
            return float(self._revenue.total(quantities) - values @ quantities)
        demand, weights = self._index
        totals = nearest_totals(float(weights @ quantities), weights, self._step)
        price = values[weights.argmax()] / weights.max()
        return float((demand.total(totals) - price * totals).max())
