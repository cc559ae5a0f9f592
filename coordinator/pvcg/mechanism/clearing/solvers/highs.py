"""Runs HiGHS within a search's allowance of work."""

from collections.abc import Mapping

import highspy
import numpy as np
from scipy.sparse import csr_array

from pvcg.mechanism.clearing.solvers.searching import Work
from pvcg_shared.arrays import Bools, Floats

Bounds = tuple[Floats, Floats]  # the lower, and the upper
Options = Mapping[str, bool | float | str]
_ALWAYS: Options = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    # Our programmes are many and their trees small, so these cost more than the search they help.
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}
_MOST_NODES_AT_ONCE = 2**31 - 1


def new_solver(options: Options) -> highspy.Highs:
    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in {**_ALWAYS, **options}.items():
        solver.setOptionValue(name, value)
    return solver


def programme(
    objective: Floats, matrix: csr_array, rows: Bounds, columns: Bounds, integers: Bools
) -> highspy.HighsLp:
    """Return the programme that minimises this objective."""
    lp, kinds = highspy.HighsLp(), highspy.HighsVarType
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = objective.tolist()
    lp.col_lower_, lp.col_upper_ = (bound.tolist() for bound in columns)
    lp.row_lower_, lp.row_upper_ = (bound.tolist() for bound in rows)
    if integers.any():
        lp.integrality_ = [kinds.kInteger if each else kinds.kContinuous for each in integers]
    lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    return lp


def start_from(solver: highspy.Highs, columns: Floats) -> None:
    solution = highspy.HighsSolution()
    solution.col_value = columns.tolist()
    solver.setSolution(solution)


def run(solver: highspy.Highs, work: Work) -> tuple[Floats | None, float, bool]:
    """Return the best columns found, a bound below the objective, and whether the search ended."""
    if work.programmes <= 0 or work.nodes <= 0:
        return None, -np.inf, False
    solver.setOptionValue("mip_max_nodes", min(work.nodes, _MOST_NODES_AT_ONCE))
    solver.run()
    status, statuses, info = solver.getModelStatus(), highspy.HighsModelStatus, solver.getInfo()
    work.programmes -= 1
    work.nodes -= max(info.mip_node_count, 0)
    if status == statuses.kInfeasible:
        return None, np.inf, True
    solution = solver.getSolution()
    columns = np.array(solution.col_value) if solution.value_valid else None
    if status == statuses.kOptimal:
        return columns, info.objective_function_value, True
    # After a numerical failure, the solver's bound cannot be trusted.
    return columns, info.mip_dual_bound if status == statuses.kSolutionLimit else -np.inf, False
