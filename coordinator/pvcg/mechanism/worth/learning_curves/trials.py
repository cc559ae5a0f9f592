"""Trials on pilots, as a fit sees them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pvcg_shared.arrays import Bools, Floats

_SMALLEST, _MOSTLY = 0.3, 0.75  # a share of the trials, and a share of those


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

    @cached_property
    def rises_from_baseline(self) -> bool:
        """Whether the curve starts at the baseline. A model of a few rows may be worse than none.

        The baseline is known only as a whole, so it says nothing of where a part starts.
        """
        sizes = self.distinct.sum(axis=1)
        smallest = self.gains[sizes <= np.quantile(sizes, _SMALLEST)]
        return not self.has_parts and bool(np.mean(smallest < 0) < _MOSTLY)

    @property
    def has_parts(self) -> bool:
        return len(self.scores.T) > 1
