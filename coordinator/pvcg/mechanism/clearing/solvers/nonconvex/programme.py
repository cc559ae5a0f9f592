"""The integer programme that HiGHS solves: pick a mode for each supplier, to maximise the least of
some bounds that are linear in the modes."""

from collections.abc import Sequence
from itertools import pairwise

import highspy
import numpy as np
from scipy.sparse import csr_array

from pvcg.mechanism.clearing.solvers import highs
from pvcg_shared.arrays import Floats, Ints

RESOLUTION = 1e-5  # ten times the solver's own tolerances
OPTIONS: highs.Options = {"presolve": "off"}  # these programmes have nothing to simplify


class Programme:
    """Columns are modes, in order of supplier. Each row is at most its limit."""

    def __init__(self, owner: Ints) -> None:
        self._owner = np.unique(owner, return_inverse=True)[1]
        self._rows: list[Floats] = []
        self._limits: list[Floats] = []

    def at_most(self, coefficients: Floats, limits: Floats, objective: float = 0) -> None:
        self._rows.append(np.column_stack([coefficients, np.full(len(limits), objective)]))
        self._limits.append(limits)

    def bound_by(self, constants: Floats, gains: Floats) -> None:
        self.at_most(-gains, constants, objective=1)

    def exclude(self, columns: Ints) -> None:
        """These modes may not all be picked together."""
        row = np.zeros((1, len(self._owner)))
        row[0, columns] = 1
        self.at_most(row, np.array([len(columns) - 1.0]))

    def order(self, twins: Sequence[Sequence[Ints]]) -> None:
        """Of suppliers that are alike, given by their columns, an earlier one has no lower mode."""
        pairs = [pair for group in twins for pair in pairwise(group)]
        rows = np.zeros((len(pairs), len(self._owner)))
        for row, (earlier, later) in zip(rows, pairs, strict=True):
            row[earlier], row[later] = -np.arange(len(earlier)), np.arange(len(later))
        self.at_most(rows, np.zeros(len(pairs)))

    def model(self, ceiling: float) -> highspy.HighsLp:
        width, suppliers = len(self._owner), int(self._owner[-1]) + 1
        others, limits = np.vstack(self._rows), np.concatenate(self._limits)
        row, column = np.nonzero(others)
        # The first rows pick one mode of each supplier. SciPy would take longer to stack them.
        starts = np.searchsorted(
            np.append(self._owner, suppliers + row), range(suppliers + len(limits) + 1)
        )
        entries = np.append(np.ones(width), others[row, column]), np.append(range(width), column)
        matrix = csr_array((*entries, starts), shape=(len(starts) - 1, width + 1))
        lower = np.append(np.ones(suppliers), np.full(len(limits), -np.inf))
        rows = lower, np.append(np.ones(suppliers), limits)
        columns = np.zeros(width + 1), np.append(np.ones(width), ceiling)
        objective = np.append(np.zeros(width), -1)
        return highs.programme(objective, matrix, rows, columns, objective == 0)
