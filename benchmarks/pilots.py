"""Valuations from pilots, against those on all the data, judged on rows that no trial saw."""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

import pvcg
from benchmarks import runs
from benchmarks.pilot_jobs import BY_CLASS, ONE_SCORE, Job

_JOBS: dict[str, Callable[[int], Job]] = BY_CLASS | ONE_SCORE
_SPLITS = [9, 10, 11]  # lower ones chose the design
_PILOT_ROWS = dict.fromkeys(BY_CLASS, (100,)) | {"air-times": (100, 200), "incomes": (75, 150)}
_ABOUT_PILOTS = {"pilots_too_small", "pilot_limit"}


class Run(NamedTuple):
    gain: float  # the real worth, less the cost
    rows: int
    worth: float
    revenue: float
    is_covered: bool
    paid: float
    warnings: list[str]


@cache
def job_of(name: str, split: int) -> Job:
    return _JOBS[name](split)


def pilots_of(job: Job, rows: int, seed: int) -> dict[str, Any]:
    counts = {name: min(rows, most) for name, most in job.capacities.items()}
    return pvcg.from_pilots(job.held, counts, seed)


def by_repeating(job: Job, sources: dict[str, Any], seed: int) -> pvcg.Valuation:
    def trial(counts: dict[str, int]) -> Any:
        return job.train(pvcg.from_pilots(sources, counts))

    return pvcg.value(trial, job.capacities, seed=seed, **job.keywords)


def by_curves(job: Job, pilots: dict[str, Any], seed: int) -> pvcg.Valuation:
    keywords = job.keywords | {"best": job.best, "seed": seed}
    return pvcg.value_from_pilots(job.train, pilots, job.capacities, **keywords)


def judged(job: Job, valuation: pvcg.Valuation) -> Run:
    suppliers = [
        {
            "name": name,
            "capacity": job.capacities[name],
            "cost": {"kind": "quadratic", "linear": linear, "quadratic": quadratic},
        }
        for name, (linear, quadratic) in job.costs.items()
    ]
    result = pvcg.clear({"revenue": valuation, "suppliers": suppliers}, quantity_step=1)
    counts = {row.name: round(row.quantity) for row in result.suppliers}
    worth, (low, high) = job.judge(counts), result.revenue_interval
    return Run(
        worth - sum(row.cost for row in result.suppliers),
        sum(counts.values()),
        worth,
        result.revenue,
        low <= worth <= high,
        result.total_payment,
        [each.code for each in result.warnings],
    )


_WAYS = {"from_pilots": by_repeating, "value_from_pilots": by_curves}


def run(name: str, split: int, seed: int, way: str, rows: int | None) -> Run:
    """Without a number of rows, the trials may use all that the holders have."""
    job = job_of(name, split)
    return judged(job, _WAYS[way](job, pilots_of(job, rows, seed) if rows else job.held, seed))


def figures(found: list[Run], on_all_data: list[Run]) -> list[str]:
    mean_gain, full_gain = (np.mean([each.gain for each in some]) for some in (found, on_all_data))
    overstated = sum(each.revenue for each in found) / (sum(each.worth for each in found) or np.nan)
    idle = [each for each in found if not each.rows]
    return [
        f"{mean_gain:,.0f}",
        f"{mean_gain / full_gain:.1%}",
        f"{np.mean([each.worth - each.paid for each in found]):,.0f}",
        f"{overstated - 1:+.1%}",
        f"{sum(each.is_covered for each in found)} of {len(found)}",
        f"{len(idle)} ({sum(bool(_ABOUT_PILOTS & set(each.warnings)) for each in idle)})",
    ]


def main() -> None:
    flags = runs.parser(__doc__, seeds=3)
    flags.add_argument("--jobs", nargs="+", choices=_JOBS, default=list(_JOBS))
    flags.add_argument("--splits", nargs="+", type=int, default=_SPLITS)
    given, parallel = flags.parse_args(), Parallel(-1)
    cases = [(split, seed) for split in given.splits for seed in range(given.seeds)]
    columns = "gain", "share", "buyer keeps", "revenue off", "covered", "no purchase (pilots named)"
    for name in given.jobs:
        runs.heading(name, *columns)
        full = parallel(delayed(run)(name, *case, "from_pilots", None) for case in cases)
        runs.row(["all the data", *figures(full, full)])
        for rows, way in product(_PILOT_ROWS[name], _WAYS):
            found = parallel(delayed(run)(name, *case, way, rows) for case in cases)
            runs.row([f"{way}, {rows} rows", *figures(found, full)])


if __name__ == "__main__":
    main()
