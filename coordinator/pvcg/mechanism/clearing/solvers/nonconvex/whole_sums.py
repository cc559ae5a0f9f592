"""The best whole purchase in one choice of modes, where the revenue is a sum of ridges.

This is outer approximation (Duran and Grossmann, 1986). Lines through each purchase that was tried
lie under every convex cost and over every concave ridge, and are exact at that purchase. HiGHS
finds the whole purchase that is best by those lines. If it was tried before, it is the optimum.
"""

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array, eye_array, vstack

from pvcg.mechanism.clearing.solvers.nonconvex.programme import (
    RESOLUTION,
    Solver,
    integer_programme,
)
from pvcg.mechanism.clearing.solvers.whole_units import round_down
from pvcg.mechanism.curves import Supply
from pvcg.mechanism.ridges import RidgeSum
from pvcg_shared.arrays import Floats

_FIRST_MOVES = (0, 1, -1, 2)  # steps for all at once, so that lines stand on both sides


class WholeSum:
    """A purchase is a number of steps for each supplier, counted from the rounded `divisible`.

    `least` and `most` are whole, and between them each cost is convex.
    """

    def __init__(
        self,
        supply: Supply,
        revenue: RidgeSum,
        step: float,
        least: Floats,
        most: Floats,
        divisible: Floats,
    ) -> None:
        self._supply, self._revenue, self._step = supply, revenue, step
        self._origin = np.clip(round_down(divisible, step), least, most)
        self._down, self._up = np.rint((np.array([least, most]) - self._origin) / step)
        weights = revenue.weights
        self._least_totals = step * weights.min(axis=1, where=weights > 0, initial=1)
        self._ceiling = float(revenue.total(divisible) - supply.cost(divisible).sum())

    def best(self, solver: Solver, tie: float) -> Floats:
        tried = [np.clip(moves, self._down, self._up) for moves in _FIRST_MOVES]
        while max(map(self._surplus, tried)) < self._ceiling - tie:
            moves = self._propose(solver, tried, tie / RESOLUTION)
            if any((moves == earlier).all() for earlier in tried):
                break
            tried.append(moves)
        return self._quantities(max(tried, key=self._surplus))

    def _quantities(self, moves: Floats) -> Floats:
        return np.asarray((np.rint(self._origin / self._step) + moves) * self._step)

    def _costs(self, moves: Floats) -> Floats:
        return self._supply.costs_at(self._quantities(moves))

    def _surplus(self, moves: Floats) -> float:
        return float(self._revenue.total(self._quantities(moves)) - self._costs(moves).sum())

    def _propose(self, solver: Solver, tried: list[Floats], unit: float) -> Floats:
        """The columns are the moves, and the changes of each cost and each ridge, in this unit."""
        ridges, count = self._revenue.weights.shape
        rows, limits = zip(*(self._lines(moves, unit) for moves in tried), strict=True)
        harm = self._revenue.unit_harm * self._step / unit
        objective = np.concatenate([harm, np.ones(count), -np.ones(ridges)])
        free, limit = np.full(count + ridges, np.inf), np.concatenate(limits)
        columns = np.append(self._down, -free), np.append(self._up, free)
        row_bounds = np.full(len(limit), -np.inf), limit
        model = integer_programme(objective, csr_array(vstack(rows)), row_bounds, columns, count)
        found = solver.run(model)
        assert found is not None  # the lines forbid no purchase
        return np.rint(found[:count])

    def _lines(self, moves: Floats, unit: float) -> tuple[csr_array, Floats]:
        """Rows that keep each cost above its line through this purchase, and each ridge below."""
        revenue, ahead = self._revenue, np.minimum(moves + 1, self._up)
        step_costs = self._costs(ahead) - self._costs(np.maximum(ahead - 1, self._down))
        added = self._costs(moves) - self._costs(np.zeros(len(moves)))
        totals, origin = revenue.weights @ self._quantities(moves), revenue.weights @ self._origin
        step_values = self._slopes(totals)[:, None] * revenue.weights * self._step
        gained = revenue.parts(totals) - revenue.parts(origin)
        rows = [
            [diags_array(step_costs / unit), -eye_array(len(moves)), None],
            [csr_array(-step_values / unit), None, eye_array(len(totals))],
        ]
        limits = np.append(step_costs * moves - added, gained - step_values @ moves)
        return block_array(rows), limits / unit

    def _slopes(self, totals: Floats) -> Floats:
        """A tangent at zero may be vertical. The chord to the least total of a step is not."""
        least = self._least_totals
        tangents = self._revenue.marginals(np.where(totals > 0, totals, least))
        return np.where(totals > 0, tangents, self._revenue.parts(least) / least)
