"""Markets whose worth is a formula, and whose trials scatter about it as trainings do."""

import zlib

import numpy as np

from benchmarks.crowded import CAPACITY, Crowded
from pvcg_shared.arrays import Floats

PRICE = 0.2  # the buyer's guess of a unit's cost
_NOISE_LEVELS = 5, 30  # the least and most standard deviation of a part, which is worth up to 1,000
_HALF_LEARNT = 20, 150  # the fewest and most samples of a class that give half of its worth


class Pooled(Crowded):
    """A market in which each class is learnt from its number of samples, whatever the others."""

    def __init__(self, draw: int) -> None:
        super().__init__(draw)
        self._halves = np.random.default_rng([draw, CAPACITY]).uniform(*_HALF_LEARNT, 5)

    def parts(self, x: Floats) -> Floats:
        samples = x @ self._mixes
        return np.asarray(1000 * samples / (samples + self._halves))


class NoisyTrial:
    """A trial of a formula. Each draw has another level of noise."""

    def __init__(self, truth: Crowded, draw: int, in_parts: bool) -> None:
        self._truth, self._draw, self._in_parts = truth, draw, in_parts
        self._noise = np.random.default_rng(draw).uniform(*_NOISE_LEVELS)

    def __call__(self, counts: dict[str, int]) -> Floats | float:
        rng = np.random.default_rng([self._draw, zlib.crc32(repr(counts).encode())])
        parts = self._truth.trial(counts)
        parts = parts + rng.normal(0, self._noise, len(parts)) * any(counts.values())
        return parts if self._in_parts else float(parts.sum())


def true_payments(truth: Crowded) -> Floats:
    """Return the payments under the formula itself, by SciPy's optima."""
    best = truth.optimum()
    without = [truth.surplus(truth.optimum(k)) if x else np.nan for k, x in enumerate(best)]
    return np.nan_to_num(truth.costs(best) + truth.surplus(best) - np.array(without))
