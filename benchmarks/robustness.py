"""`adaptive` under other noise and budgets: quantity error, payment error, surplus lost."""

from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarks import markets, runs
from pvcg.auction.market import load_market

Change = Callable[[dict[str, Any]], dict[str, Any]]


def main() -> None:
    flags = runs.parser(__doc__, seeds=40)
    flags.add_argument("names", nargs="*", default=["paper", "affine"])
    given = flags.parse_args()
    sources = [markets.synthetic()[name] for name in given.names]
    runs.heading("condition", *given.names)

    def measure(label: str, noise: str = "", change: Change = lambda source: {}) -> None:
        world = partial(markets.OddWorld, kind=noise) if noise else markets.World
        found = (runs.summarise(load_market(s, **change(s)), given.seeds, world) for s in sources)
        runs.row([label, *(runs.cell(summary.median) for summary in found)])

    def vast(source: dict[str, Any]) -> dict[str, Any]:
        *others, last = source["suppliers"]
        return {"suppliers": [*others, last | {"capacity": 1e9}]}

    def budget(count: int) -> Change:
        return lambda source: {"max_reports": count, "max_revenue_queries": count}

    measure("10% noise")
    # The revenue keeps a trace of noise, or the method would take its formula as known.
    measure("no noise", change=lambda s: {"noise": 0, "revenue": s["revenue"] | {"noise": 1e-12}})
    measure("2% of answers wrong by ×10", "outliers")
    measure("heavy tails", "heavy")
    measure("additive noise", "additive")
    measure("one capacity of 1e9", change=vast)
    measure("20 reports", change=budget(20))
    measure("10,000 reports", change=budget(10_000))


if __name__ == "__main__":
    main()
