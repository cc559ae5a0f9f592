"""Both methods beside the known-shapes floor: quantity error, payment error, surplus lost."""

import numpy as np

from benchmarks import markets, runs
from pvcg.auction.exact import clear_market
from pvcg.auction.market import Market
from pvcg.auction.result import describe
from pvcg.lab.markets import Errors, errors
from pvcg.mechanism.clearing.market_model import MarketModel, clear
from pvcg.mechanism.curves import Curve
from pvcg.mechanism.methods.protocol import Outcome


def floor(market: Market, seeds: int) -> Errors:
    """Every shape and weight is known, and each curve's scale is the mean of all its reports."""
    exact, truth = clear_market(market)
    count, sd = len(truth.costs), market.noise / np.sqrt(market.max_reports)
    found = []
    for seed in range(seeds):
        *own, common = np.random.default_rng(seed).standard_normal(count + 1) * sd
        pairs = zip(truth.costs, own, strict=True)
        costs = [Curve(curve.quantities, curve.marginals * (1 + error)) for curve, error in pairs]
        model = MarketModel(costs, truth.revenue.scaled(1 + common / np.sqrt(count)))
        result = describe(Outcome(model, clear(model)), sorted(market.names), market.names, "", {})
        found.append(errors(result, exact, truth))
    return Errors(*np.median(found, axis=0))


def main() -> None:
    flags = runs.parser(__doc__, seeds=40, data=True)
    flags.add_argument("--variant", type=int, default=0, help="draws other synthetic markets")
    flags.add_argument("--no-baseline", action="store_true", help="leaves out the method paper")
    flags.add_argument("names", nargs="*", help="by default, every market")
    given = flags.parse_args()
    runs.heading("market", "paper", "adaptive", "floor", "coverage")
    for name in given.names or [*markets.synthetic(), *(markets.REAL if given.data else ())]:
        market = markets.find(name, given.data, given.variant)
        baseline = market.model_copy(update={"method": "paper"})
        paper = "" if given.no_baseline else runs.cell(runs.summarise(baseline, given.seeds).median)
        ours = runs.summarise(market, given.seeds, intervals=True)
        cells = map(runs.cell, (ours.median, floor(market, given.seeds)))
        runs.row([name, paper, *cells, f"{ours.coverage:.1%}"])


if __name__ == "__main__":
    main()
