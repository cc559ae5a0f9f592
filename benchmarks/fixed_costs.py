"""Fixed costs and minimums: against plain mixed-integer programmes, and on real plants."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import bmat, diags, eye, kron

from benchmarks import markets, runs
from benchmarks.real_offers import expected
from pvcg import clear
from pvcg.auction.exact import clear_market
from pvcg.auction.market import load_market
from pvcg.auction.result import Result
from pvcg.lab.markets import column, errors

SUPPLIERS, BLOCKS, STEPS, SAMPLE = 1000, 3, 41, 12


class Plants:
    """Three rising blocks each, and a demand in 41 steps for about half of what is offered."""

    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.sizes = rng.lognormal(3, 0.7, (SUPPLIERS, 1)) * rng.uniform(
            0.5, 1.5, (SUPPLIERS, BLOCKS)
        )
        self.prices = rng.uniform(10, 40, (SUPPLIERS, 1)) + np.cumsum(
            rng.uniform(0, 5, (SUPPLIERS, BLOCKS)), axis=1
        )
        capacities = self.sizes.sum(axis=1)
        self.fixed = capacities * rng.uniform(1, 10, SUPPLIERS)
        self.least = capacities * rng.uniform(0.2, 0.6, SUPPLIERS)
        self.ends = capacities.sum() * np.linspace(0.4, 0.6, STEPS)
        self.values = 36 * np.geomspace(5, 1 / 5, STEPS)

    def market(self) -> dict[str, Any]:
        suppliers = [
            {
                "name": f"p{k:04}",
                "fixed_cost": self.fixed[k],
                "min_quantity": self.least[k],
                "cost": {
                    "kind": "table",
                    "quantities": np.cumsum(self.sizes[k]).tolist(),
                    "marginal_costs": self.prices[k].tolist(),
                },
            }
            for k in range(SUPPLIERS)
        ]
        steps = {"quantities": self.ends.tolist(), "marginal_values": self.values.tolist()}
        return {"suppliers": suppliers, "revenue": {"kind": "table", **steps}}

    def by_solver(self, absent: int | None) -> float:
        """The tight form, in which each block is bounded by its supplier's switch."""
        spread, sizes = kron(eye(SUPPLIERS), np.ones((1, BLOCKS))), self.sizes.ravel()
        rows = bmat(
            [
                [eye(len(sizes)), -diags(sizes) @ spread.T, None],
                [-spread, diags(self.least), None],
                [-np.ones((1, len(sizes))), None, np.ones((1, STEPS))],
            ]
        )
        present = np.arange(SUPPLIERS) != absent
        found = milp(
            np.concatenate([self.prices.ravel(), self.fixed, -self.values]),
            constraints=LinearConstraint(rows, ub=0),
            integrality=np.repeat([0, 1, 0], [len(sizes), SUPPLIERS, STEPS]),
            bounds=Bounds(0, np.concatenate([sizes, present, np.diff(self.ends, prepend=0)])),
            options={"mip_rel_gap": 0},
        )
        return float(-found.fun)


def against_solver(seed: int) -> None:
    plants = Plants(seed)
    market, began = plants.market(), time.perf_counter()
    utilities = column(clear(market), "utility")
    ours, best = time.perf_counter() - began, plants.by_solver(None)
    sample, began = (
        np.random.default_rng(seed).choice(SUPPLIERS, SAMPLE, False),
        time.perf_counter(),
    )
    gains = best - np.array([plants.by_solver(k) for k in sample])
    theirs = (time.perf_counter() - began) / SAMPLE * (SUPPLIERS + 1)
    apart = np.abs(gains - utilities[sample]).sum() / gains.sum()
    print(f"seed {seed}: {ours:.1f} s, {theirs / ours:.0f}× faster; apart by {apart:.0e}")


def on_real_plants(folder: Path, seeds: int) -> None:
    market = markets.real(folder.resolve())
    exact, truth = clear_market(load_market(market))
    utilities = expected(folder, "utility")
    apart = np.abs(column(exact, "utility") - utilities).sum() / utilities.sum()
    print(f"{folder.name}: the utilities are apart by {apart:.0e} of their total")
    with tempfile.TemporaryDirectory() as scratch:
        (file := Path(scratch, "market.json")).write_text(json.dumps(market))
        for seed in range(seeds):
            demo = [sys.executable, "-m", "pvcg", "demo", file, "--json", f"--seed={seed}"]
            result = Result.model_validate_json(
                subprocess.check_output(demo, stderr=subprocess.DEVNULL)
            )
            sold = column(result, "quantity")
            under = np.count_nonzero((sold > 0) & (sold < truth.all_lots.minimums))
            lost = errors(result, exact, truth).surplus_lost
            print(
                f"over HTTP, seed {seed}: surplus lost {lost:.1e}; {under} awards under a minimum"
            )


def main() -> None:
    flags = runs.parser(__doc__, seeds=3)
    flags.add_argument("--data", type=Path)
    given = flags.parse_args()
    for seed in range(given.seeds):
        against_solver(seed)
    if given.data:
        on_real_plants(given.data / "rts-gmlc-fixed", given.seeds)


if __name__ == "__main__":
    main()
