"""Which rows each trial gets, and which logged trials still hold once the pilots have changed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from pvcg.valuation.log import Drawn, Entry, TrialLog
from pvcg.valuation.pilots.rows import count_rows, fingerprint, pick
from pvcg.valuation.running import Counts, Function
from pvcg_shared.arrays import Floats, Ints, stream

_KIND = "pvcg trials on pilots"


def positions(drawn: Drawn) -> Ints:
    """Return the places, in its pilot, of the distinct rows that a trial drew."""
    return stream(drawn.seed, "rows").permutation(drawn.size)[: drawn.distinct]


def shared_rows(entries: Sequence[Entry], sizes: Mapping[str, int]) -> Floats:
    """Return how many distinct rows each pair of these trials has in common."""
    shared = np.zeros((len(entries), len(entries)))
    for name, size in sizes.items():
        used = sparse.lil_array((len(entries), size))
        for k, entry in enumerate(entries):
            if entry.counts.get(name):
                used[k, positions(entry.pilots[name])] = 1
        shared += (used.tocsr() @ used.tocsr().T).toarray()
    return shared


@dataclass(frozen=True)
class Training(Function):
    """The user's `train`, which gets rows where a trial gets counts."""

    pilots: Mapping[str, Any] = field(default_factory=dict)
    planned: Mapping[int, Mapping[str, Drawn]] = field(default_factory=dict)  # by trial

    def argument(self, number: int, counts: Counts) -> dict[str, Any]:
        drawn = self.planned[number]
        return {
            name: pick(self.pilots[name], np.resize(positions(drawn[name]), counts[name]))
            for name in self.order
            if counts[name]
        }


class PilotLog(TrialLog):
    """A log that also keeps each trial's draw of rows.

    Trials from number `first` on were run with the present pilots. Those before it are `earlier`
    if every pilot that they used still begins with the same rows, and are otherwise `outdated`.
    """

    def __init__(
        self, path: Path | None, capacities: Mapping[str, int], seed: int, pilots: Mapping[str, Any]
    ) -> None:
        super().__init__(path, capacities, seed, _KIND)
        self.sizes = {name: count_rows(name, pilots[name]) for name in capacities}
        self.planned: dict[int, dict[str, Drawn]] = {}
        self._fingerprint = cache(
            lambda name, size: fingerprint(pilots[name], size) if path else ""
        )
        others = [number for number, entry in self.entries.items() if not self._is_present(entry)]
        self.first = max(max(others, default=-1) + 1, self.extension.first if self.extension else 0)
        self.extension = None  # `first` stands for it
        before = [entry for number, entry in sorted(self.entries.items()) if number < self.first]
        self.earlier = [each for each in before if each.score is not None and self._holds(each)]
        self.outdated = sum(not self._holds(each) for each in before)

    def plan(self, number: int, distinct: Mapping[str, int]) -> None:
        """Draw the rows of a trial that may be run next."""
        self.planned[number] = {
            name: Drawn(
                distinct=distinct[name],
                size=size,
                fingerprint=self._fingerprint(name, size),
                seed=int(stream(self.seed, "draw", name, number).integers(2**31)),
            )
            for name, size in self.sizes.items()
        }

    def add(self, entry: Entry) -> None:
        super().add(entry.model_copy(update={"pilots": self.planned[entry.number]}))

    def _holds(self, entry: Entry) -> bool:
        return all(self._begins_with(name, entry) for name, count in entry.counts.items() if count)

    def _is_present(self, entry: Entry) -> bool:
        sizes = {name: drawn.size for name, drawn in entry.pilots.items()}
        return sizes == self.sizes and all(self._begins_with(name, entry) for name in sizes)

    def _begins_with(self, name: str, entry: Entry) -> bool:
        drawn = entry.pilots.get(name)
        if not drawn or drawn.size > self.sizes[name]:
            return False
        return drawn.fingerprint == self._fingerprint(name, drawn.size)
