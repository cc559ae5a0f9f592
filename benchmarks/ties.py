"""Markets of many tied bids, which a plain search is slow to settle, and what checking costs."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks import runs
from benchmarks.clearing import offers
from benchmarks.fixed_costs import Plants
from pvcg.auction.exact import clear_market
from pvcg.auction.market import load_market
from pvcg.mechanism.clearing.check import Checker
from pvcg.mechanism.clearing.lots import Lots
from pvcg.mechanism.clearing.payments import pay
from pvcg.mechanism.clearing.problem import Problem
from pvcg.mechanism.clearing.solvers.choice import solve
from pvcg.mechanism.curves import Supply
from pvcg.mechanism.ridges import Ridge, RidgeSum
from pvcg.revenue.specs import PowerRevenue

Market = dict[str, Any]


def indivisible(sizes: list[float], prices: list[float]) -> Market:
    """About 40% of what is offered is wanted, at no more than 260."""
    costs = [
        {"kind": "table", "quantities": [size], "marginal_costs": [price]}
        for size, price in zip(sizes, prices, strict=True)
    ]
    suppliers = [
        {"name": f"s{k:03}", "cost": cost, "min_quantity": sizes[k]} for k, cost in enumerate(costs)
    ]
    return {"suppliers": suppliers, "buy": float(round(0.4 * sum(sizes))), "max_price": 260}


def tied_markets(seed: int) -> Iterator[tuple[str, Market]]:
    rng = np.random.default_rng(seed)

    def drawn(count: int, decimals: int, prices: list[int], largest: int = 3000) -> Market:
        sizes = rng.uniform(largest / 15, largest, count).round(decimals).tolist()
        return indivisible(sizes, rng.choice(prices, count).tolist())

    yield "20 at one price, with two decimals", drawn(20, 2, [200])
    yield "100 at four round prices, with two decimals", drawn(100, 2, [180, 190, 200, 210])
    whole = drawn(300, 0, [190, 200], largest=50)
    yield "300 in whole units, at two prices", whole
    sloped = {"kind": "piecewise_linear", "quantities": [0, 77.7], "marginal_costs": [240, 255]}
    with_sloped = [*whole["suppliers"], {"name": "sloped", "cost": sloped}]
    yield "the same, and a sloped bid that cannot win", whole | {"suppliers": with_sloped}


def cpu_seconds(work: Callable[[], object], repeats: int = 1) -> float:
    def once() -> float:
        began = time.process_time()
        work()
        return time.process_time() - began

    return min(once() for _ in range(repeats))


def convex(count: int, sloped: bool = False, parts: int = 1) -> Problem:
    ends, prices, revenue = offers(count)
    build = Supply.from_points if sloped else Supply.from_blocks
    owner, ends = np.repeat(np.arange(count), 8), ends - ends[:, :1] * sloped
    weights = np.random.default_rng(0).dirichlet(np.full(parts, 0.5), count).T
    part = PowerRevenue(kind="power", scale=revenue.scale / parts**0.5, exponent=0.5)
    worth = RidgeSum([Ridge(part, row if parts > 1 else np.ones(count)) for row in weights])
    return Problem(build(owner, ends.ravel(), prices.ravel()), worth, Lots.none(count))


def checking(name: str, problem: Problem, repeats: int) -> None:
    names, solution = [""] * problem.suppliers, solve(problem)
    awards = pay(problem, solution)
    clearing = cpu_seconds(lambda: pay(problem, solve(problem)), repeats)
    check = cpu_seconds(
        lambda: Checker(problem, names, solution.award).check(solution, awards, None), repeats
    )
    runs.row([name, f"{clearing:.3f}", f"{check:.3f}", f"{check / clearing:.0%}"])


def main() -> None:
    seeds = runs.parser(__doc__, seeds=5).parse_args().seeds
    times: dict[str, list[float]] = {}
    for name, market in (pair for seed in range(seeds) for pair in tied_markets(seed)):
        loaded = load_market(market)
        began, result = time.process_time(), clear_market(loaded)[0]
        times.setdefault(name, []).append(time.process_time() - began)
        assert not result.optimality_gap
    runs.heading("indivisible bids", "median CPU seconds", "slowest")
    for name, seconds in times.items():
        runs.row([name, f"{np.median(seconds):.2f}", f"{max(seconds):.2f}"])

    runs.heading("market", "CPU seconds to clear", "to check", "added")
    checking("1,000 with price steps", convex(1000), 15)
    checking("100,000 with price steps", convex(100_000), 5)
    checking("100,000 with sloping prices", convex(100_000, sloped=True), 5)
    checking("100, with a sum of 10 formulas", convex(100, parts=10), 15)
    checking("1,000 with fixed costs", clear_market(load_market(Plants(0).market()))[1].problem, 1)


if __name__ == "__main__":
    main()
