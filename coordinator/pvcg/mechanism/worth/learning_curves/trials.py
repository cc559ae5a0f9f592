"""Trials on pilots, as a fit sees them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pvcg_shared.arrays import Bools, Floats


@dataclass(frozen=True)
class Trials:
    """Every array has a row for each trial. None of the trials is of the empty purchase."""

    counts: Floats  # of each supplier's rows, with repeats
    distinct: Floats
    scores: Floats  # a column for each part; higher is better
    shared_rows: Floats  # how many distinct rows each pair of trials has in common
    baseline: float  # the score of buying nothing
    pilots: Floats  # the rows of each supplier's pilot

    def __len__(self) -> int:
        return len(self.counts)

    def where(self, kept: Bools) -> Self:
        shared = self.shared_rows[np.ix_(kept, kept)]
        own = self.counts[kept], self.distinct[kept], self.scores[kept], shared
        return type(self)(*own, self.baseline, self.pilots)

    @property
    def unit(self) -> float:
        """The rows of a usual pilot."""
        return float(np.median(self.pilots[self.pilots > 0]))

    @cached_property
    def points(self) -> tuple[Floats, Floats]:
        """The trials as a `Law` takes them."""
        repeats = np.log(np.maximum(self.counts, 1) / np.maximum(self.distinct, 1))
        return self.distinct / self.unit, repeats

    @property
    def gains(self) -> Floats:
        return np.asarray(self.scores.sum(axis=1) - self.baseline)

    @property
    def has_parts(self) -> bool:
        return len(self.scores.T) > 1
