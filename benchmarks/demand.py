"""Designs Crémer-McLean charges for large correlated priors on the paper's market."""

import resource
import time
from itertools import product

import numpy as np

from benchmarks import markets, runs
from pvcg.auction import consumers
from pvcg.auction.exact import clear_market
from pvcg.auction.prior import Prior


def prior(count: int, kinds: int) -> Prior:
    """Each consumer's type is a hidden common one, or with probability 0.4 a random one."""
    likelihood = 0.6 * np.eye(kinds) + 0.4 / kinds
    types = np.linspace(1, 2, kinds) / count
    profiles = [
        {"types": types[list(k)].tolist(), "probability": likelihood[list(k)].prod(axis=0).mean()}
        for k in product(range(kinds), repeat=count)
    ]
    return Prior.model_validate({"names": [f"c{j}" for j in range(count)], "profiles": profiles})


def main() -> None:
    market = markets.find("paper", None)
    model = clear_market(market)[1]
    runs.heading("consumers", "types", "profiles", "full extraction", "seconds", "peak MB")
    for count, kinds in ((6, 3), (10, 2)):
        beliefs, began = prior(count, kinds), time.perf_counter()
        design = consumers.design(beliefs, beliefs.names, sorted(market.names), model)
        seconds = f"{time.perf_counter() - began:.1f}"
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 // 10**6
        runs.row([count, kinds, len(design.profiles), design.full_extraction, seconds, peak])


if __name__ == "__main__":
    main()
