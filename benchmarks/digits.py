"""The digits auction against other ways to buy, all scored on training seeds that no trial used."""

import numpy as np
from joblib import Parallel, delayed

from benchmarks import runs
from examples.federated.market import MISLABELLED, TRIALS, SplitName, load_split, market, trial
from examples.federated.training import class_worths, train
from pvcg import simulate
from pvcg.auction.result import Result
from pvcg_shared.arrays import Floats

_FRESH_SEEDS = range(1000, 1030)
_GENERATION, _ELITE = 100, 20


def capacities(split: SplitName) -> Floats:
    return np.array([len(samples.labels) for samples in load_split(split).held.values()])


def costs(split: SplitName, x: Floats) -> Floats:
    linear, quadratic = np.array(list(load_split(split).costs.values())).T
    return np.asarray(linear * x + quadratic * x**2)


def worth(split: SplitName, x: Floats) -> Floats:
    """On the validation set, which is the revenue, and on the test set."""
    samples = load_split(split)
    counts = dict(zip(samples.held, map(round, x), strict=True))
    models = [train(samples.held, counts, seed) for seed in _FRESH_SEEDS]
    sets = samples.validation, samples.test
    return np.mean([[class_worths(m, each).sum() for each in sets] for m in models], axis=0)


def surplus(split: SplitName, x: Floats) -> Floats:
    return np.asarray(worth(split, x) - costs(split, x).sum())


def search(split: SplitName) -> Floats:
    """The cross-entropy method, with ten times the trials. It is told the true costs."""
    rng, most = np.random.default_rng(0), capacities(split)
    mean, spread = most / 3, most / 3
    for _ in range(10 * TRIALS // _GENERATION):
        points = np.clip(rng.normal(mean, spread, (_GENERATION, len(mean))), 0, most).round()
        losses = [costs(split, x).sum() - np.sum(trial(split, x)) for x in points]
        best = points[np.argsort(losses)[:_ELITE]]
        mean, spread = (mean + best.mean(axis=0)) / 2, (spread + best.std(axis=0)) / 2 + 0.5
    return np.asarray(mean.round())


def judge(split: SplitName, result: Result) -> list[float]:
    """Both surpluses, the least share of a true cost that is paid, and payments over revenue."""
    x, paid = np.array([(row.quantity, row.payment) for row in result.suppliers]).T
    worths, owed = worth(split, x), costs(split, x)
    return [*(worths - owed.sum()), (paid[x > 0] / owed[x > 0]).min(), paid.sum() / worths[0]]


def auction(split: SplitName, seed: int) -> list[float]:
    return judge(split, simulate(market(split), seed=seed))


def main() -> None:
    seeds, parallel = runs.parser(__doc__, seeds=3).parse_args().seeds, Parallel(-1)
    splits: list[SplitName] = [0, 1, 2, MISLABELLED]
    searched = parallel(delayed(search)(split) for split in splits)
    runs.heading("split", "award", "direct search", "best equal split", "least cover", "paid")
    for split, found in zip(splits, searched, strict=True):
        judged = np.array(parallel(delayed(auction)(split, seed) for seed in range(seeds)))
        equal = [np.minimum(count, capacities(split)) for count in range(15, 75, 10)]
        best_equal = max(parallel(delayed(surplus)(split, x) for x in equal), key=lambda s: s[0])
        pairs = np.median(judged[:, :2], axis=0), surplus(split, found), best_equal
        surpluses = [f"{validation:.0f} ({test:.0f})" for validation, test in pairs]
        runs.row([split, *surpluses, f"{judged[:, 2].min():.0%}", f"{judged[:, 3].max():.0%}"])


if __name__ == "__main__":
    main()
