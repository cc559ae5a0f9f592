"""Counts trials, turns their scores so that higher is better, and stops if too many fail."""

from collections.abc import Sequence

import numpy as np

from pvcg.mechanism.worth.dips import trend
from pvcg.notices import ResultWarning, warning
from pvcg.valuation import gaps
from pvcg.valuation.readings import check_part_counts
from pvcg_shared.arrays import Floats
from pvcg_shared.errors import AuctionError
from pvcg_shared.wire import Trial

# Of the planned trials. Trials seldom fail at random, so beyond this the rest would mislead.
MOST_FAILED = 0.25
_HOPELESS = 10  # trials that all fail; more of them would only cost the suppliers
_POINTS_NAMED, _SUPPLIERS_NAMED = 3, 10
_BASELINE_ROWS = 3  # a baseline is exact, so it counts as several empty trials
_FALLING = -0.6  # the rank correlation of a purchase's size and its score
_ENOUGH_TO_JUDGE = 8  # trials


def are_too_many(failed: int, succeeded: int, planned: int) -> bool:
    """`succeeded` leaves out the empty purchase, which trains nothing."""
    return (failed >= _HOPELESS and not succeeded) or failed > MOST_FAILED * planned


class Tally:
    def __init__(
        self, names: Sequence[str], planned: int, baseline: float | None, lower_is_better: bool
    ) -> None:
        self._names, self._planned, self._baseline = names, planned, baseline
        self._sign = -1 if lower_is_better else 1
        self.units: Floats = np.zeros(len(names))
        self._failed: list[Floats] = []
        self._scores: list[Trial] = []  # of the purchases that are not empty,
        self._points: list[Floats] = []  # and those purchases
        self._empty_scores: list[float] = []

    @property
    def succeeded(self) -> int:
        return len(self._scores) + len(self._empty_scores)

    @property
    def failed(self) -> int:
        return len(self._failed)

    @property
    def baseline(self) -> float | None:
        """The score of buying nothing, as it was given or measured."""
        if self._baseline is None and self._empty_scores:
            return float(np.median(self._empty_scores))
        return self._baseline

    def needed(self, points: Floats) -> Floats:
        """With a baseline, the empty purchase is not tried."""
        return points if self._baseline is None else points[points.any(axis=1)]

    def record(self, points: Floats, trials: Sequence[Trial]) -> tuple[Floats, Floats]:
        """The points and scores to fit: without the failures, and with the baseline."""
        is_first = not self._scores
        self.units += points.sum(axis=0)
        kept = []
        for point, trial in zip(points, trials, strict=True):
            if trial is None:
                self._failed.append(point)
            elif point.any():
                self._scores.append(trial)
                self._points.append(point)
                kept.append((point, trial))
            else:
                self._empty_scores.append(float(np.sum(trial)))
                if self._baseline is None:
                    kept.append((point, trial))
        check_part_counts(self._scores, "the revenue")
        self._check_failures()
        if is_first and self._scores and self._baseline is not None:
            kept += [(np.zeros(len(self._names)), self._baseline)] * _BASELINE_ROWS
        fitted = np.reshape([point for point, _ in kept], (-1, len(self._names)))
        return fitted, self._sign * np.array([self._like_the_rest(score) for _, score in kept])

    def _like_the_rest(self, score: float | list[float]) -> Floats:
        """The empty purchase may have one score where the others have parts."""
        shape = np.shape(self._scores[0] if self._scores else score)  # type: ignore[arg-type]
        if np.shape(score) == shape:
            return np.asarray(score, float)
        return np.full(shape, np.sum(score) / np.prod(shape))

    def _check_failures(self) -> None:
        if are_too_many(self.failed, len(self._scores), self._planned):
            limit = f"they go on only while at most {MOST_FAILED:.0%} do"
            advice = "".join(f" {each.message}" for each in self.gap_warnings())
            raise AuctionError(f"{self._count()} failed, and {limit}. {self._examples()}{advice}")

    def needed_groups(self) -> list[list[str]]:
        """Return the suppliers, alone or in groups, without whom every trial failed."""
        shape = -1, len(self._names)
        succeeded, failed = (np.reshape(each, shape) > 0 for each in (self._points, self._failed))
        groups = gaps.needed_groups(succeeded, failed[failed.any(axis=1)])
        return [[self._names[k] for k in group] for group in groups]

    def gap_warnings(self) -> list[ResultWarning]:
        """Warn of those whose payments will rest on no trial, whoever else bids."""
        alone = [group[0] for group in self.needed_groups() if len(group) == 1]
        return [warning("payment_untested", alone)] if alone else []

    def score_warnings(self) -> list[ResultWarning]:
        """Signs that the scores do not mean what they were taken to."""
        if len(self._scores) < _ENOUGH_TO_JUDGE:
            return []
        totals = self._sign * np.reshape(self._scores, (len(self._scores), -1)).sum(axis=1)  # type: ignore[arg-type]
        if trend(np.sum(self._points, axis=1), totals) < _FALLING:
            undo = " It is set now; if the score is a gain, leave it out." if self._sign < 0 else ""
            return [warning("score_falls_with_data", details=undo)]
        if self._baseline is None and self.baseline == 0 and totals.max() < 0:
            return [warning("baseline_doubtful")]
        return []

    def failure_warnings(self, causes: str = "") -> list[ResultWarning]:
        if not self._failed:
            return []
        details = f"{self._count()} failed and were left out. {self._examples()}{causes}"
        if self.baseline is None:
            details += (
                " No trial of the empty purchase succeeded, so the revenue counts from where the "
                "fitted curve starts. Set baseline to the score of buying nothing."
            )
        return [warning("trials_failed", details=details)]

    def _count(self) -> str:
        return f"{self.failed:,} of {self.failed + self.succeeded:,} trials"

    def _examples(self) -> str:
        distinct = list(dict.fromkeys(map(self._describe, self._failed)))
        more = "; and others" if len(distinct) > _POINTS_NAMED else ""
        return f"They were at: {'; '.join(distinct[:_POINTS_NAMED])}{more}."

    def _describe(self, point: Floats) -> str:
        pairs = zip(self._names, point, strict=True)
        bought = [f"{name} = {quantity:.4g}" for name, quantity in pairs if quantity]
        more = ", …" if len(bought) > _SUPPLIERS_NAMED else ""
        return ", ".join(bought[:_SUPPLIERS_NAMED]) + more or "the empty purchase"
