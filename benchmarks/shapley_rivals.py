"""pyDVL's Shapley values, for `benchmarks.shapley`. It runs in pyDVL's environment, without pvcg.

Standard input has a JSON list of games, each with every coalition's noisy worth, by bit mask. Each
sampler may see `trials` distinct coalitions; repeats are free, and so is finishing its last step.
"""

import json
import sys
import warnings

import numpy as np

with warnings.catch_warnings(action="ignore"):
    from pydvl import valuation as dvl
    from pydvl.utils import Status
    from pydvl.valuation.utility.base import UtilityBase


class Game(UtilityBase):
    def __init__(self, worths: list[float]) -> None:
        self._worths, self.seen = worths, set()

    def __call__(self, sample) -> float:
        mask = 0 if sample is None else sum(1 << int(k) for k in sample.subset)
        self.seen.add(mask)
        return self._worths[mask]


class OutOfTrials(dvl.StoppingCriterion):
    def __init__(self, game: Game, trials: int) -> None:
        super().__init__()
        self._game, self._trials = game, trials

    def _check(self, result) -> Status:
        return Status.Converged if len(self._game.seen) >= self._trials else Status.Pending


def samplers(seed: int) -> dict:
    in_turn = dvl.SequentialIndexIteration
    strata = dvl.HarmonicSampleSize(), dvl.RandomSizeIteration
    owen = dvl.UniformOwenStrategy(1, seed=seed)
    return {
        "permutations": dvl.PermutationSampler(seed=seed),
        "antithetic permutations": dvl.AntitheticPermutationSampler(seed=seed),
        "uniform": dvl.UniformSampler(index_iteration=in_turn, seed=seed),
        "maximum sample reuse": dvl.MSRSampler(seed=seed),
        "Owen": dvl.AntitheticOwenSampler(owen, 1, index_iteration=in_turn, seed=seed),
        "stratified": dvl.StratifiedSampler(*strata, index_iteration=in_turn, seed=seed),
    }


def main() -> None:
    task, found = json.load(sys.stdin), {}
    for seed, worths in enumerate(task["games"]):
        players = len(worths).bit_length() - 1
        data = dvl.Dataset(np.zeros((players, 1)), np.zeros(players))
        for name, sampler in samplers(seed).items():
            game = Game(worths)
            method = dvl.ShapleyValuation(game, sampler, OutOfTrials(game, task["trials"]))
            result = method.fit(data).result
            values = np.zeros(players)
            values[result.indices] = result.values
            found.setdefault(name, []).append(values.tolist())
    json.dump(found, sys.stdout)


if __name__ == "__main__":
    main()
