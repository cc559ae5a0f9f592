"""Revenue that can only be measured, and revenue that is not a function of one weighted sum."""

import numpy as np
from joblib import Parallel, delayed

from benchmarks import markets, runs
from benchmarks.groups import Groups
from pvcg import simulate
from pvcg.auction.market import load_market


def values(seeds: int) -> None:
    runs.heading("market", "quantity error, payment error, surplus lost", "coverage")
    for name in ("paper", "affine", "curved", "flat", "steps", "kinks"):
        source = markets.synthetic()[name]
        revenue = source["revenue"] | {"observes": "values", "noise": 0.01}
        changes = {"revenue": revenue, "suppliers": source["suppliers"][:10]}
        market = load_market(source, max_revenue_queries=400, **changes)
        found = runs.summarise(market, seeds, intervals=True)
        runs.row([name, runs.cell(found.median), f"{found.coverage:.0%}"])


def groups(seeds: int) -> None:
    runs.heading("costs", "groups", "quantity", "payment", "coverage")
    for name, count in (("paper", 3), ("affine", 5)):
        truth = Groups(name, count)
        results = Parallel(-1)(delayed(simulate)(truth.market(), seed=s) for s in range(seeds))
        paid = np.array([truth.exact[key].payment for key in sorted(truth.exact)])
        errors = [np.median([truth.error(r, f) for r in results]) for f in ("quantity", "payment")]
        covered = np.mean([runs.coverage(result, paid) for result in results])
        runs.row([name, count, *(f"{error:.2%}" for error in errors), f"{covered:.0%}"])


if __name__ == "__main__":
    given = runs.parser(__doc__, seeds=40).parse_args()
    values(given.seeds)
    groups(given.seeds // 2)
