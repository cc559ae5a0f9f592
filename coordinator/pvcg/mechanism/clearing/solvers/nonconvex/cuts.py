"""The bounds that the search has learnt, and the choice of modes that they leave most room for.

Revenue is concave, so any convex optimum x, with its unit values v, gives a *cut*: no choice has
more surplus than

    r(x) − v·x + Σ_k (the most that supplier k's mode could gain at the price v_k).

The cut is exact for the choice that gave it, and holds whoever is absent. A mode whose loss under
some cut already sinks it below the best known choice is out, which settles most suppliers. The
rest are picked to maximise the least cut: by `knapsack` if they are indivisible, or else by HiGHS.
"""

from collections import defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pvcg.mechanism.clearing.modes import Modes
from pvcg.mechanism.clearing.problem import Cap
from pvcg.mechanism.clearing.solvers import caps, highs
from pvcg.mechanism.clearing.solvers.nonconvex import knapsack
from pvcg.mechanism.clearing.solvers.nonconvex.programme import OPTIONS, RESOLUTION, Programme
from pvcg.mechanism.clearing.solvers.searching import OutOfWork, Work
from pvcg.mechanism.curves import DUST
from pvcg.mechanism.ridges import Ridge, RidgeSum
from pvcg_shared.arrays import Bools, Floats, Ints

_KEPT_CUTS = 24  # more make each programme slower, and the oldest are at far-off prices
_STEEPEST_CUT = 1e4  # times revenue and costs; a cut at a first unit's worth can be far steeper
_LUMPY = 3  # times as many open suppliers as divisible ones make a knapsack
_MOST_BRANCHED = 4  # divisible suppliers whose modes are tried in turn, beside a knapsack


class Cut(NamedTuple):
    constant: float
    profits: Floats  # of each mode
    price: float  # under a single index, of a unit of weight 1


class Cuts:
    """`size` is about the revenue and the costs together, and surpluses within `tie` are equal."""

    def __init__(
        self, modes: Modes, revenue: RidgeSum, limits: Sequence[Cap], size: float, tie: float
    ) -> None:
        self._modes, self._caps, self._size, self._tie = modes, limits, size, tie
        self._index = caps.as_index(revenue, limits)
        weights = [revenue.weights, revenue.unit_harm, *(cap.weights for cap in limits)]
        self._kinds = _kinds(modes, np.vstack(weights))
        self._cuts: deque[Cut] = deque(maxlen=_KEPT_CUTS)
        self._solver = highs.new_solver(OPTIONS)
        self._proved: tuple[Bools, float] = np.zeros(len(modes.owner), bool), -np.inf

    def add(self, cut: Cut) -> None:
        if max(cut.profits.max(), abs(cut.constant)) < _STEEPEST_CUT * self._size:
            self._cuts.append(cut)

    def promising(self, allowed: Bools, target: float) -> Bools:
        """Return the modes that no cut rules out. None is left if the target is out of reach."""
        modes = self._modes
        if not np.bincount(modes.owner, allowed).all():
            return np.zeros_like(allowed)
        if not self._cuts:
            return allowed
        constants, profits, _ = map(np.array, zip(*self._cuts, strict=True))
        most = modes.best(profits, allowed)
        room = constants + most.sum(axis=1) - target
        return np.asarray(allowed & (most[:, modes.owner] - profits < room[:, None]).all(axis=0))

    def propose(self, allowed: Bools, target: float, tried: list[Ints], work: Work) -> Ints | None:
        """Return a choice that was not tried and may pass the target, or None if there is none."""
        modes, (searched, ceiling) = self._modes, self._proved
        if target >= ceiling and not (allowed & ~searched).any():
            return None
        promising = self.promising(allowed, target)
        counts = np.bincount(modes.owner, promising)
        if not counts.all():
            return None
        choice: Ints = np.flatnonzero(promising)[np.cumsum(counts, dtype=int) - 1]
        columns = np.flatnonzero(promising & (counts > 1)[modes.owner])
        earlier = [each for each in tried if promising[each].all()]
        if not len(columns):
            return None if earlier else choice
        divisible = np.unique(modes.owner[columns[(modes.most > modes.least)[columns]]])
        is_knapsack = len(divisible) <= min(_MOST_BRANCHED, int((counts > 1).sum()) // _LUMPY)
        if self._index and self._cuts and is_knapsack:
            if len(divisible):
                return self._branch(promising, divisible[0], target, tried, work)
            picked, ceiling = self._by_knapsack(self._index, choice, columns, target, work)
            self._proved = allowed.copy(), max(ceiling, target)
            if picked is None or not any(np.array_equal(picked, each) for each in earlier):
                return picked
        return self._by_programme(choice, columns, target, earlier, work)

    def _branch(
        self, allowed: Bools, supplier: int, target: float, tried: list[Ints], work: Work
    ) -> Ints | None:
        is_own = self._modes.owner == supplier
        for mode in np.flatnonzero(allowed & is_own):
            fixed = allowed & ~is_own
            fixed[mode] = True
            try:
                if (choice := self.propose(fixed, target, tried, work)) is not None:
                    return choice
            except OutOfWork:  # its ceiling covers only this branch
                raise OutOfWork from None
        return None

    def _by_knapsack(
        self, index: Ridge, choice: Ints, columns: Ints, target: float, work: Work
    ) -> tuple[Ints | None, float]:
        """Every cut is a line in the open suppliers' total, once their gains are counted at the
        price of the lowest cut."""
        modes, owners = self._modes, self._modes.owner[columns]
        constants, profits, prices = map(np.array, zip(*self._cuts, strict=True))
        settled, starts = np.delete(choice, owners), np.flatnonzero(np.diff(owners, prepend=-1))
        constants = constants + profits[:, settled].sum(axis=1)
        best_gains = np.maximum.reduceat(profits[:, columns], starts, axis=1).sum(axis=1)
        lowest, sizes = np.argmin(constants + best_gains), modes.least * index.weights[modes.owner]
        most = np.maximum.reduceat(sizes[columns], starts).sum() * (1 + DUST)
        if isinstance(index.demand, caps.Capped):
            most = min(most, index.demand.limit * (1 + DUST) - sizes[settled].sum())
        if most < 0:
            return None, -np.inf
        groups = np.split(columns, starts[1:])
        suppliers = [knapsack.Options(sizes[own], profits[lowest, own]) for own in groups]
        ridge = knapsack.Ridge.under(constants, prices - prices[lowest], most)
        picks, ceiling = knapsack.best_picks(suppliers, ridge, target, work)
        if picks is None:
            return None, ceiling
        picked = choice.copy()
        picked[owners[starts]] = columns[starts + picks]
        return picked, ceiling

    def _by_programme(
        self, choice: Ints, columns: Ints, target: float, earlier: list[Ints], work: Work
    ) -> Ints | None:
        unit = self._tie / RESOLUTION  # so that the solver can tell a tie from a gain
        programme = self._programme(choice, columns, target, unit)
        for each in earlier:
            programme.exclude(np.flatnonzero(np.isin(columns, each)))
        self._solver.passModel(programme.model(self._size / unit))
        found, lowest, has_ended = highs.run(self._solver, work)
        if found is not None and found[-1] > 0:
            picked = columns[found[:-1] > 1 / 2]
            choice[self._modes.owner[picked]] = picked
            return choice
        if not has_ended:
            raise OutOfWork(target - lowest * unit)
        return None

    def _programme(self, reference: Ints, columns: Ints, target: float, unit: float) -> Programme:
        """Return the programme in changes from one choice."""
        modes = self._modes
        programme, instead_of = Programme(modes.owner[columns]), reference[modes.owner[columns]]
        if self._cuts:
            constants, profits, _ = map(np.array, zip(*self._cuts, strict=True))
            bounds = constants + profits[:, reference].sum(axis=1) - target
            programme.bound_by(bounds / unit, (profits[:, columns] - profits[:, instead_of]) / unit)
        for weights, limit in self._caps:
            shares = modes.least * weights[modes.owner] / limit
            room = 1 + DUST - shares[reference].sum()
            programme.at_most((shares[columns] - shares[instead_of])[None], np.array([room]))
        programme.order(self._alike(columns))
        return programme

    def _alike(self, columns: Ints) -> list[list[Ints]]:
        """Group like suppliers with the same modes left, as places in `columns`."""
        modes, groups = self._modes, defaultdict[tuple[int, bytes], list[Ints]](list)
        owners = modes.owner[columns]
        for places in np.split(np.arange(len(columns)), np.flatnonzero(np.diff(owners)) + 1):
            supplier = owners[places[0]]
            own_modes = columns[places] - modes.off[supplier]
            groups[self._kinds[supplier], own_modes.tobytes()].append(places)
        return list(groups.values())


def _kinds(modes: Modes, weights: Floats) -> Ints:
    """Return a number for each supplier, shared by those that are alike in every way."""
    supply, numbers = modes.curves, dict[bytes, int]()
    table = np.column_stack([supply.start, supply.end, supply.low, supply.high])
    table = np.column_stack([table, modes.fixed_costs[supply.owner], modes.least[supply.owner]])
    curves = np.split(table, np.searchsorted(supply.owner, modes.off[1:]))
    keys = [curve.tobytes() + w.tobytes() for curve, w in zip(curves, weights.T, strict=True)]
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])
