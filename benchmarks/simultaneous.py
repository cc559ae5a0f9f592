"""Many auctions at once on ten real agents. Each must give the simulator's result for its seed."""

import time
from concurrent.futures import ThreadPoolExecutor

from benchmarks import markets, runs
from pvcg.auction.market import Supplier
from pvcg.auction.result import Result
from pvcg.lab.simulation import World, run
from pvcg.lab.stack import running
from pvcg.storage.auctions import UNFINISHED
from pvcg_shared.arrays import Floats

_CLIENTS = 50
_POLL_SECONDS = 0.5


def main() -> None:
    flags = runs.parser(__doc__)
    flags.add_argument("--database", help="the URL of an empty database; by default SQLite")
    flags.add_argument("--count", type=int, default=50)
    given = flags.parse_args()
    market = markets.find("paper", None, seed=0)
    agents = World(market)

    class SameAgents(World):
        """The agents keep their own seed, whatever the auction's."""

        def marginal_costs(self, supplier: Supplier, epoch: int, quantities: Floats) -> Floats:
            return agents.marginal_costs(supplier, epoch, quantities)

    with running(market, market.terms(), given.database) as stack:

        def start(seed: int) -> str:
            return str(stack.client.post("auctions", body=stack.request | {"seed": seed})["id"])

        def are_under_way() -> bool:
            pages = (stack.client.get("auctions", limit=1, status=s) for s in UNFINISHED)
            return any(page["total"] for page in pages)

        began = time.perf_counter()
        with ThreadPoolExecutor(_CLIENTS) as pool:
            keys = list(pool.map(start, range(given.count)))
        while are_under_way():
            time.sleep(_POLL_SECONDS)
        results = [Result.model_validate(stack.client.get("auctions", k)["result"]) for k in keys]
        together = time.perf_counter() - began
    began = time.perf_counter()
    correct = sum(r == run(SameAgents(market, seed=seed)) for seed, r in enumerate(results))
    ratio = together / (time.perf_counter() - began)
    print(
        f"{correct} of {given.count} are correct, in {together:.0f} s: {ratio:.2f}× the simulator"
    )


if __name__ == "__main__":
    main()
