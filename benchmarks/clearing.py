"""Exact clearing with all payments, against n + 1 CVXPY solves and against one sort."""

import resource
import time
import timeit
import warnings
from collections.abc import Callable

import numpy as np

from benchmarks import runs
from pvcg.mechanism.clearing.solvers.single_index import clear
from pvcg.mechanism.curves import Supply
from pvcg.revenue.specs import PowerRevenue
from pvcg_shared.arrays import Floats


def offers(count: int) -> tuple[Floats, Floats, PowerRevenue]:
    """Eight quantities and rising prices for each supplier, of which about half is bought."""
    rng = np.random.default_rng(0)
    ends, prices = (np.cumsum(rng.uniform(0.5, 1.5, (count, 8)), axis=1) for _ in range(2))
    return ends, prices, PowerRevenue(kind="power", scale=20 * count**0.5, exponent=0.5)


def clearing(count: int, sloped: bool = False) -> Callable[[], Floats]:
    ends, prices, revenue = offers(count)
    owner, weights = np.repeat(np.arange(count), 8), np.ones(count)
    build = Supply.from_points if sloped else Supply.from_blocks
    ends = ends - ends[:, :1] * sloped
    return lambda: clear(build(owner, ends.ravel(), prices.ravel()), revenue, weights).payments


def best_time(work: Callable[[], object], repeats: int = 9) -> float:
    return min(timeit.repeat(work, number=1, repeat=repeats))


def by_solver(count: int) -> tuple[float, Floats]:
    """One compiled problem, solved again for each absent supplier."""
    import cvxpy as cp

    warnings.filterwarnings("ignore", "Solution may be inaccurate")  # we compare it ourselves
    ends, prices, revenue = offers(count)
    began, sizes = time.perf_counter(), np.diff(ends, prepend=0)
    x, present = cp.Variable((count, 8), nonneg=True), cp.Parameter((count, 1), nonneg=True)
    surplus = revenue.scale * cp.sqrt(cp.sum(x)) - cp.sum(cp.multiply(prices, x))
    problem = cp.Problem(cp.Maximize(surplus), [x <= cp.multiply(sizes, present)])
    optima = []
    for absent in range(-1, count):
        present.value = 1.0 * (np.arange(count) != absent)[:, None]
        optima.append(problem.solve(cp.CLARABEL))
        if absent < 0:
            costs = (prices * x.value).sum(axis=1)
    return time.perf_counter() - began, costs + optima[0] - np.array(optima[1:])


def main() -> None:
    runs.heading("suppliers", "curves", "seconds", "compared")
    for sloped, curves in enumerate(("blocks", "sloped")):
        prices = offers(100_000)[1].ravel()
        ours, sort = best_time(clearing(100_000, bool(sloped))), best_time(prices.argsort)
        runs.row(["100,000", curves, f"{ours:.3f}", f"{ours / sort:.1f}× one np.argsort"])
    for sloped, curves in enumerate(("blocks", "sloped")):
        seconds = best_time(clearing(1_000_000, bool(sloped)), 1)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        runs.row(["1,000,000", curves, f"{seconds:.1f}", f"process peak so far {peak:.2f} GB"])
    work, (theirs, payments) = clearing(1000), by_solver(1000)
    ours, gap = best_time(work), np.abs(work() - payments).sum() / payments.sum()
    runs.row(
        ["1,000", "blocks", f"{ours:.4f}", f"{theirs / ours:,.0f}× faster; apart by {gap:.0e}"]
    )


if __name__ == "__main__":
    main()
