"""Valuations of real trainings, judged on training seeds and on rows that no trial used."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

import pvcg
from benchmarks import purchases, runs
from benchmarks.tabular import JOBS
from examples.federated import beds

_FRESH_SEEDS = range(1000, 1012)
_EQUAL_SHARES = 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.55  # of the mean capacity, from each client
_DEARNESS = 2  # of the digits' costs
_BEDS: dict[str, Callable[[int], beds.Bed]] = {
    "fashion": beds.fashion,
    "digits": partial(beds.digits, dearness=_DEARNESS),
}
_SPLITS = {"fashion": [9, 10, 11], "digits": [0, 1, 2]}  # lower ones of fashion chose the design


class Way(NamedTuple):
    trials: int
    pilot_rows: int | None = None
    in_parts: bool = True

    def __str__(self) -> str:
        pilots = f", pilots of {self.pilot_rows}" * bool(self.pilot_rows)
        return f"{self.trials} trials{pilots}{'' if self.in_parts else ', one score'}"


_WAYS = {
    "fashion": [Way(20), Way(100), Way(150, 80)],
    "digits": [Way(400), Way(400, in_parts=False), Way(150, 80)],
}


class Run(NamedTuple):
    surplus: float
    kept: float  # the real worth less the payments
    overstated: float  # the reported revenue over the real one, less 1
    is_covered: bool
    least_cover: float  # the lowest payment over its cost
    paid_share: float  # of the real revenue


def real_worth(bed: beds.Bed, counts: dict[str, int]) -> float:
    parts = [bed.worth_by_class(bed.held, counts, bed.test, seed) for seed in _FRESH_SEEDS]
    return float(np.mean([sum(each.values()) for each in parts]))


def cost(bed: beds.Bed, counts: dict[str, int]) -> float:
    return sum(a * counts[name] + b * counts[name] ** 2 for name, (a, b) in bed.costs.items())


def best_equal_split(name: str, split: int) -> float:
    """It is told the true costs, and is judged on the very seeds that it was picked on."""
    bed = _BEDS[name](split)
    mean = np.mean(list(bed.capacities.values()))
    purchases = [
        {client: min(round(share * mean), most) for client, most in bed.capacities.items()}
        for share in _EQUAL_SHARES
    ]
    return max(real_worth(bed, counts) - cost(bed, counts) for counts in purchases)


def run(name: str, split: int, way: Way, seed: int) -> Run:
    bed = _BEDS[name](split)
    sources = bed.pilots(way.pilot_rows) if way.pilot_rows else bed.held

    def trial(counts: dict[str, int]) -> dict[str, float] | float:
        parts = bed.trial(sources, counts)
        return parts if way.in_parts else sum(parts.values())

    valuation = pvcg.value(trial, bed.capacities, trials=way.trials, price=bed.price, seed=seed)
    result = pvcg.clear({"revenue": valuation, "suppliers": bed.suppliers()}, quantity_step=1)
    counts = {row.name: round(row.quantity) for row in result.suppliers}
    real, (low, high) = real_worth(bed, counts), valuation.worth_interval(counts)
    return Run(
        real - cost(bed, counts),
        real - result.total_payment,
        result.revenue / real - 1,
        low <= real <= high,
        min(row.payment / row.cost for row in result.suppliers if row.quantity),
        result.total_payment / real,
    )


def main() -> None:
    flags = runs.parser(__doc__, seeds=3)
    flags.add_argument("--beds", nargs="+", choices=[*_BEDS, *JOBS], default=[*_BEDS, *JOBS])
    flags.add_argument("--splits", nargs="+", type=int, help="of images; by default three of each")
    flags.add_argument("--runs", type=int, default=10, help="of each table")
    given, parallel = flags.parse_args(), Parallel(-1)
    for name in given.beds:
        if name in JOBS:
            purchases.show(name, given.runs)
            continue
        headings = "surplus", "kept", "gain", "revenue off", "covered", "least cover", "paid"
        runs.heading(name, *headings)
        splits = given.splits or _SPLITS[name]
        equal = np.array(parallel(delayed(best_equal_split)(name, k) for k in splits))
        runs.row(["best equal split", _each(equal), *[""] * 6])
        for way in _WAYS[name]:
            cases = [(split, way, seed) for split in splits for seed in range(given.seeds)]
            found = Run(*np.array(parallel(delayed(run)(name, *case) for case in cases)).T)
            surpluses = np.reshape(found.surplus, (len(equal), -1)).mean(axis=1)
            figures = [
                _each(np.reshape(found.kept, (len(equal), -1)).mean(axis=1)),
                f"{(surpluses / equal).mean() - 1:+.1%}",
                f"{np.mean(found.overstated):+.1%} ({np.abs(found.overstated).mean():.1%})",
                f"{np.sum(found.is_covered):.0f} of {len(cases)}",
                f"{np.min(found.least_cover):.0%}",
                f"{np.max(found.paid_share):.0%}",
            ]
            runs.row([way, _each(surpluses), *figures])


def _each(surpluses: np.ndarray) -> str:
    return "; ".join(f"{surplus:,.0f}" for surplus in surpluses)


if __name__ == "__main__":
    main()
