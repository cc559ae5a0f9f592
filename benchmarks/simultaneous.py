"""Fifty auctions at once on ten real agents. Each must give the simulator's result for its seed."""

import time
from concurrent.futures import ThreadPoolExecutor

from benchmarks import markets, runs
from pvcg.auction.market import Supplier
from pvcg.auction.result import Result
from pvcg.lab.simulation import World, run
from pvcg.lab.stack import running
from pvcg_shared.arrays import Floats

COUNT = 50


def main() -> None:
    flags = runs.parser(__doc__)
    flags.add_argument("--database", help="the URL of an empty database; by default SQLite")
    market = markets.find("paper", None, seed=0)
    agents = World(market)

    class SameAgents(World):
        """The agents keep their own seed, whatever the auction's."""

        def marginal_costs(self, supplier: Supplier, epoch: int, quantities: Floats) -> Floats:
            return agents.marginal_costs(supplier, epoch, quantities)

    with running(market, market.terms(), flags.parse_args().database) as stack:

        def auction(seed: int) -> Result:
            key = stack.client.post("auctions", body=stack.request | {"seed": seed})["id"]
            while stack.client.get("auctions", key)["status"] in ("queued", "running"):
                time.sleep(1)
            return Result.model_validate(stack.client.get("auctions", key)["result"])

        began = time.perf_counter()
        with ThreadPoolExecutor(COUNT) as pool:
            results = list(pool.map(auction, range(COUNT)))
        together = time.perf_counter() - began
    began = time.perf_counter()
    correct = sum(r == run(SameAgents(market, seed=seed)) for seed, r in enumerate(results))
    ratio = together / (time.perf_counter() - began)
    print(f"{correct} of {COUNT} are correct, in {together:.0f} s: {ratio:.1f}× the simulator")


if __name__ == "__main__":
    main()
