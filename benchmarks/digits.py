"""The digits auction against other ways to buy, all scored on the test set and on fresh seeds."""

from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from benchmarks import runs
from coordinator import simulate
from coordinator.auctions.market import load_market
from examples.federated import digits
from shared.arrays import Floats

FILE = Path(digits.__file__).with_name("market.toml")
MARKET = load_market(FILE)
CAPACITIES = np.array([supplier.limit for supplier in MARKET.suppliers])


def cost(x: Floats) -> float:
    """Exact, since each marginal cost is a straight line."""
    return sum(q * s.cost.marginal(q / 2) for s, q in zip(MARKET.suppliers, x, strict=True))


def surplus(x: Floats) -> float:
    counts = dict(zip(MARKET.names, map(round, x), strict=True))
    scores = [digits.accuracy(digits.train(counts, seed), "test") for seed in range(1000, 1030)]
    return digits.PRICE * float(np.mean(scores)) - cost(x)


def search(evaluations: int, seed: int) -> Floats:
    """The cross-entropy method, on the same trial trainings. It is told the true costs."""
    rng, mean, spread = np.random.default_rng(seed), CAPACITIES / 3, CAPACITIES / 3
    for _ in range(evaluations // 100):
        points = np.clip(rng.normal(mean, spread, (100, len(mean))), 0, CAPACITIES).round()
        best = points[np.argsort([cost(x) - digits.revenue(x) for x in points])[:20]]
        mean, spread = (mean + best.mean(axis=0)) / 2, (spread + best.std(axis=0)) / 2 + 0.5
    return np.asarray(mean.round())


def main() -> None:
    seeds, parallel = runs.parser(__doc__, seeds=10).parse_args().seeds, Parallel(-1)
    results = parallel(delayed(simulate)(FILE, seed=seed) for seed in range(seeds))
    awards = [np.array([row.quantity for row in result.suppliers]) for result in results]
    searched = parallel(delayed(search)(10 * MARKET.max_revenue_queries, seed) for seed in range(2))
    equal = [np.minimum(count, CAPACITIES) for count in range(5, 105, 5)]
    runs.heading("purchase", "surplus")
    scores = parallel(map(delayed(surplus), awards))
    runs.row(
        [f"the award: median (worst) of {seeds}", f"{np.median(scores):.1f} ({min(scores):.1f})"]
    )
    others = {
        "direct search, better of 2": searched,
        "best equal split": equal,
        "everything": [CAPACITIES],
    }
    for label, points in others.items():
        runs.row([label, f"{max(parallel(map(delayed(surplus), points))):.1f}"])
    share = max(result.suppliers[-1].payment / result.total_payment for result in results)
    print(f"\nThe random-label supplier's largest share of the payments: {share:.2%}")
    print("Warned of no single index:", runs.share_warned(results, "revenue_not_single_index"))
    print("Awards:", *awards, "Searched:", *searched, sep="\n")


if __name__ == "__main__":
    main()
