"""Sums of ridges: exact clearing against CVXPY, and learning one from trials."""

import time
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from benchmarks import runs, skewed
from benchmarks.clearing import best_time
from benchmarks.sum_solver import solver_payments
from pvcg.auction.exact import clear_market
from pvcg.auction.market import load_market
from pvcg.lab.markets import Errors, column, errors
from pvcg.lab.simulation import run

_SETTINGS = [
    (10, "values", 400),
    (10, "parts", 100),
    (30, "gradients", 204),
    (30, "parts", 400),
    (30, "values", 2000),
]


class Run(NamedTuple):
    errors: Errors
    coverage: float
    seconds: float


def learn(clients: int, observes: str, trials: int, curve: str, seed: int) -> Run:
    """Each seed also draws another market."""
    market = skewed.observed(clients, curve, seed, observes, trials)
    exact, truth = clear_market(market)
    began = time.process_time()
    result = run(skewed.TrialWorld(market, seed=seed))
    seconds = time.process_time() - began
    covered = runs.coverage(result, column(exact, "payment"))
    return Run(errors(result, exact, truth), covered, seconds)


def learning(settings: list[tuple[int, str, int]], curves: list[str], seeds: range) -> None:
    runs.heading("clients", "sees", "trials", "curve", "errors", "coverage", "CPU seconds")
    for setting in settings:
        for curve in curves:
            found = Parallel(-1)(delayed(learn)(*setting, curve, seed) for seed in seeds)
            each_errors, covered, seconds = zip(*found, strict=True)
            median = runs.cell(Errors(*np.median(each_errors, axis=0)))
            runs.row([*setting, curve, median, f"{np.mean(covered):.0%}", f"{max(seconds):.0f}"])


def clearing() -> None:
    market = load_market(skewed.skewed_market(100, "exponential", 0))
    began, expected = time.perf_counter(), solver_payments(market).payments
    theirs, ours = time.perf_counter() - began, best_time(lambda: clear_market(market))
    gap = np.abs(column(clear_market(market)[0], "payment") - expected).sum() / expected.sum()
    print(f"100 suppliers, 10 parts: {ours:.3f} s, {theirs / ours:.0f}× faster; apart by {gap:.0e}")


def main() -> None:
    flags = runs.parser(__doc__, seeds=10)
    flags.add_argument("--first-seed", type=int, default=100, help="lower ones chose the priors")
    given = flags.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    clearing()
    learning(_SETTINGS, list(skewed.FIRST_CURVES), seeds)
    learning([(10, "parts", 100)], ["log", "power", "mixed", "blocks"], seeds)
    learning([(100, "parts", 1000)], ["hyperbola"], seeds[:2])


if __name__ == "__main__":
    main()
