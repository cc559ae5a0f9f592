"""Many auctions at once on ten real agents. Each must give the simulator's result for its seed."""

import time
from concurrent.futures import ThreadPoolExecutor
from operator import eq

from benchmarks import markets, runs
from pvcg import Client
from pvcg.auction.market import Supplier
from pvcg.auction.result import Result
from pvcg.lab.simulation import World, run
from pvcg.lab.stack import Stack, running
from pvcg.storage.statuses import UNFINISHED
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

    expected: list[Result] = []

    def simulate(seeds: range) -> float:
        began = time.perf_counter()
        expected.extend(run(SameAgents(market, seed=seed)) for seed in seeds)
        return time.perf_counter() - began

    seeds, half = range(given.count), given.count // 2
    with running(market, market.terms(), given.database) as stack:
        # Half before and half after, so that a machine whose speed drifts favours neither side.
        in_turn = simulate(seeds[:half])
        began = time.perf_counter()
        results = _all_at_once(stack, seeds)
        together = time.perf_counter() - began
    in_turn += simulate(seeds[half:])
    correct, ratio = sum(map(eq, results, expected)), together / in_turn
    print(
        f"{correct} of {given.count} are correct, in {together:.0f} s: {ratio:.2f}× the simulator"
    )


def _all_at_once(stack: Stack, seeds: range) -> list[Result]:
    with Client(stack.url, stack.token) as client:
        with ThreadPoolExecutor(_CLIENTS) as pool:
            started = list(pool.map(lambda k: client.start(**stack.request | {"seed": k}), seeds))
        while any(client.auctions(limit=1, status=status) for status in UNFINISHED):
            time.sleep(_POLL_SECONDS)
        return [auction.wait() for auction in started]


if __name__ == "__main__":
    main()
