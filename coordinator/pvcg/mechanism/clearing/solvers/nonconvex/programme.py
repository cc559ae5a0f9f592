"""The integer programme that HiGHS solves: pick a mode for each supplier, to maximise the least of
some bounds that are linear in the modes."""

from collections.abc import Sequence
from itertools import pairwise

import highspy
import numpy as np
from scipy.sparse import coo_array, csr_array, vstack

from pvcg_shared.arrays import Floats, Ints
from pvcg_shared.errors import UnprovedError

MOST_PROGRAMMES, MOST_NODES = 50_000, 2_000_000  # for one clearing
RESOLUTION = 1e-5  # ten times the solver's own tolerances
_OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    # The programmes are small and many, and these take longer than the search that they help.
    "presolve": "off",
    "mip_detect_symmetry": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}
_TOO_HARD = (
    "the fixed costs, minimum quantities or discounts make this market too hard to clear exactly: "
    "it passed {}. Nothing is paid on an inexact optimum, so try fewer suppliers that have them"
)

Bounds = tuple[Floats, Floats]  # the lower, and the upper


class Programme:
    """Columns are modes, in order of supplier. Each row is at most its limit."""

    def __init__(self, owner: Ints) -> None:
        self._owner = np.unique(owner, return_inverse=True)[1]
        self._rows: list[csr_array] = []
        self._limits: list[Floats] = []

    def at_most(self, coefficients: Floats, limits: Floats, objective: float = 0) -> None:
        rows = np.column_stack([coefficients, np.full(len(limits), objective)])
        self._rows.append(csr_array(rows))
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
        places = self._owner, np.arange(width)
        one_each = coo_array((np.ones(width), places), shape=(suppliers, width + 1))
        matrix, limits = csr_array(vstack([one_each, *self._rows])), np.concatenate(self._limits)
        lower = np.append(np.ones(suppliers), np.full(len(limits), -np.inf))
        rows = lower, np.append(np.ones(suppliers), limits)
        columns = np.zeros(width + 1), np.append(np.ones(width), ceiling)
        return integer_programme(np.append(np.zeros(width), -1), matrix, rows, columns, width)


def integer_programme(
    objective: Floats, matrix: csr_array, rows: Bounds, columns: Bounds, integers: int
) -> highspy.HighsLp:
    """The objective is minimised, and the first so many columns are integers."""
    lp, kinds = highspy.HighsLp(), highspy.HighsVarType
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = objective.tolist()
    lp.col_lower_, lp.col_upper_ = (bound.tolist() for bound in columns)
    lp.row_lower_, lp.row_upper_ = (bound.tolist() for bound in rows)
    lp.integrality_ = [kinds.kInteger] * integers + [kinds.kContinuous] * (lp.num_col_ - integers)
    lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    return lp


class Solver:
    """Counts the work of one clearing, and refuses to go past the limits."""

    def __init__(self, effort: int) -> None:
        self._most_programmes, self._most_nodes = effort * MOST_PROGRAMMES, effort * MOST_NODES
        self._programmes = self._nodes = 0
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)

    def solve(self, programme: Programme, ceiling: float) -> Ints | None:
        """The columns of the best pick, or None if none has all its bounds above zero."""
        found = self.run(programme.model(ceiling))
        return None if found is None or found[-1] <= 0 else np.flatnonzero(found[:-1] > 1 / 2)

    def run(self, model: highspy.HighsLp) -> Floats | None:
        """Each column's value at the optimum, or None if the rows cannot all hold."""
        highs, statuses = self._highs, highspy.HighsModelStatus
        self._programmes += 1
        if self._programmes > self._most_programmes or self._nodes >= self._most_nodes:
            work = f"{self._most_programmes:,} programmes or {self._most_nodes:,} nodes"
            raise UnprovedError(_TOO_HARD.format(work))
        highs.setOptionValue("mip_max_nodes", self._most_nodes - self._nodes)
        highs.passModel(model)
        highs.run()
        status = highs.getModelStatus()
        self._nodes += max(highs.getInfo().mip_node_count, 0)
        if status == statuses.kInfeasible:
            return None
        if status != statuses.kOptimal:
            reason = highs.modelStatusToString(status).lower()
            raise UnprovedError(_TOO_HARD.format(f"a limit of the solver ({reason})"))
        return np.array(highs.getSolution().col_value)
