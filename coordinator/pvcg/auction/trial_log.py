"""Counts an auction's trials, leaves out those that failed, and stops it if too many do."""

from collections.abc import Sequence

import numpy as np

from pvcg.auction.result import Result, warning
from pvcg.auction.terms import Terms
from pvcg.revenue.trials import check_part_counts
from pvcg_shared.arrays import Floats
from pvcg_shared.errors import AuctionError
from pvcg_shared.wire import Trial

# Of max_revenue_queries. Trials seldom fail at random, so beyond this the rest would mislead.
MOST_FAILED = 0.25
_HOPELESS = 10  # trials that all fail; more of them would only cost the suppliers
_POINTS_NAMED, _SUPPLIERS_NAMED = 3, 10


class TrialLog:
    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        self._units = np.zeros(len(terms.suppliers))
        self._failed: list[Floats] = []
        self._succeeded: list[Trial] = []
        self._zero_is_known = False

    def record(self, points: Floats, trials: Sequence[Trial]) -> tuple[Floats, Floats]:
        """The points and the answers of the trials that succeeded."""
        succeeded = np.array([trial is not None for trial in trials], bool)
        answers = [trial for trial in trials if trial is not None]
        self._units += points.sum(axis=0)
        self._failed += list(points[~succeeded])
        self._succeeded += answers
        self._zero_is_known |= not points[succeeded].any(axis=1).all()
        check_part_counts(self._succeeded, "the revenue")
        hopeless = len(self._failed) >= _HOPELESS and not self._succeeded
        if hopeless or len(self._failed) > MOST_FAILED * self._terms.max_revenue_queries:
            limit = f"an auction goes on only while at most {MOST_FAILED:.0%} do"
            raise AuctionError(f"{self._count()} failed, and {limit}. {self._examples()}")
        return points[succeeded], np.array(answers, float)

    def add_to(self, result: Result) -> None:
        result.trials, result.trials_failed = len(self._succeeded), len(self._failed)
        for row, units in zip(result.suppliers, self._units.tolist(), strict=True):
            row.trial_units = units
        if not self._failed:
            return
        details = f"{self._count()} failed and were left out. {self._examples()}"
        if not self._zero_is_known:
            details += (
                " No trial of the empty purchase succeeded, so the revenue counts from where the "
                "fitted curve starts."
            )
        result.warnings.append(warning("trials_failed", details=details))

    def _count(self) -> str:
        return f"{len(self._failed):,} of {len(self._failed) + len(self._succeeded):,} trials"

    def _examples(self) -> str:
        distinct = list(dict.fromkeys(map(self._describe, self._failed)))
        more = "; and others" if len(distinct) > _POINTS_NAMED else ""
        return f"They were at: {'; '.join(distinct[:_POINTS_NAMED])}{more}."

    def _describe(self, point: Floats) -> str:
        pairs = zip(self._terms.suppliers, point, strict=True)
        bought = [f"{name} = {quantity:.4g}" for name, quantity in pairs if quantity]
        more = ", …" if len(bought) > _SUPPLIERS_NAMED else ""
        return ", ".join(bought[:_SUPPLIERS_NAMED]) + more or "the empty purchase"
