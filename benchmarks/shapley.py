"""Shapley values of ten clients with different classes, from 200 noisy trials, against pyDVL's."""

import json
import subprocess
from math import comb
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import pvcg
from benchmarks import runs, skewed
from pvcg.auction.market import load_market
from pvcg.lab.markets import relative_error
from pvcg_shared.arrays import Floats

_CLIENTS, _TRIALS = 10, 200
_MASKS = np.arange(2**_CLIENTS)
_PRESENT = (_MASKS[:, None] >> np.arange(_CLIENTS)) & 1


class Game:
    def __init__(self, draw: int) -> None:
        curve = skewed.FIRST_CURVES[draw % len(skewed.FIRST_CURVES)]
        market = load_market(skewed.skewed_market(_CLIENTS, curve, draw, observes="parts"))
        self._revenue, self._rng = market.revenue, np.random.default_rng(draw)
        self.capacities = {each.name: int(each.limit) for each in market.suppliers}
        self._coalitions = _PRESENT * np.array(list(self.capacities.values()), float)

    def parts(self, points: Floats, noise: float = skewed.TRIAL_NOISE) -> Floats:
        exact = self._revenue.observe(list(self.capacities), points)
        errors = self._rng.normal(0, noise / np.sqrt(exact.shape[1]), exact.shape)
        return exact + errors * points.any(axis=1, keepdims=True)

    def worths(self, noise: float = skewed.TRIAL_NOISE) -> Floats:
        return self.parts(self._coalitions, noise).sum(axis=1)

    def exact(self) -> Floats:
        worths, values = self.worths(noise=0), []
        for bit in 1 << np.arange(_CLIENTS):
            others = _MASKS[_MASKS & bit == 0]
            orders = [_CLIENTS * comb(_CLIENTS - 1, size) for size in _PRESENT[others].sum(axis=1)]
            values.append(((worths[others | bit] - worths[others]) / orders).sum())
        return np.array(values)


def ours(draw: int, in_parts: bool) -> list[float]:
    game = Game(draw)

    def trial(counts: dict[str, int]) -> Floats:
        [parts] = game.parts(np.array([list(counts.values())], float))
        return parts if in_parts else parts.sum()

    valuation = pvcg.value(trial, game.capacities, trials=_TRIALS, seed=draw)
    return [supplier.shapley for supplier in valuation.suppliers]


def main() -> None:
    flags = runs.parser(__doc__, seeds=9)
    flags.add_argument("--pydvl", type=Path, help="the Python of an environment that has pyDVL")
    given = flags.parse_args()
    draws = range(100, 100 + given.seeds)
    found = {
        name: Parallel(-1)(delayed(ours)(draw, in_parts) for draw in draws)
        for name, in_parts in (("pvcg, parts", True), ("pvcg, one score", False))
    }
    if given.pydvl:
        task = json.dumps({"trials": _TRIALS, "games": [Game(k).worths().tolist() for k in draws]})
        command = [given.pydvl, "-I", Path(__file__).with_name("shapley_rivals.py")]
        rivals = subprocess.run(command, input=task, stdout=subprocess.PIPE, text=True, check=True)
        found |= {f"pyDVL, {name}": rows for name, rows in json.loads(rivals.stdout).items()}
    exact = [Game(draw).exact() for draw in draws]
    runs.heading("method", "error")
    for name, rows in found.items():
        errors = list(map(relative_error, np.array(rows), exact))
        runs.row([name, f"{np.mean(errors):.1%}"])


if __name__ == "__main__":
    main()
