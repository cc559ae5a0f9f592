"""Learns what purchases are worth before any auction, from trials that no report has placed.

The first trials buy nothing, everything, and each supplier alone, which shows what each one holds.
Later ones come in batches, which `placing` chooses by the fit so far. Every trial is predicted
before it is fitted, and that measures the fit honestly.

A batch depends only on the seed and on the batches before it, and not on how many trials are
planned. So a survey that is resumed or extended goes the way of one that never stopped.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pvcg.mechanism.surface import Surface
from pvcg.mechanism.worth.placing import Placer
from pvcg.mechanism.worth.rehearsal import Rehearsal, rehearse
from pvcg.mechanism.worth.ridge_sums.fit import Fit
from pvcg.mechanism.worth.ridge_sums.patterns import find_pattern
from pvcg.mechanism.worth.ridge_sums.revenue import FittedRevenue
from pvcg.mechanism.worth.ridge_sums.selection import ModelSelection
from pvcg_shared.arrays import Floats, Ints, stream

_LEAST_OPENING, _MOST_OPENING = 12, 42
# Up to so many trials, a batch adds this share. Early fits are often wrong about the best purchase,
# and only a trial of it can correct them; so the first batches are small, and try nothing else.
_FEW = 20
_GROWTH = (_FEW, 0.125), (50, 0.35), (100, 0.2), (np.inf, 0.35)
_MEMBERS_GUIDE_FROM = 150  # trials
_REHEARSED = 6  # markets
_CLEAR_PATTERN = 3.0  # standard errors
_FOR_NEWCOMERS = 0.5  # the share of an extension's later trials that give a newcomer any amount


class Prediction(NamedTuple):
    fitted_to: int  # trials
    predicted: float
    measured: float


def batch_ends(suppliers: int, trials: int) -> list[int]:
    """The number of trials after each batch. The last may be past `trials`."""
    ends = [int(np.clip(suppliers + 2, _LEAST_OPENING, _MOST_OPENING))]
    while ends[-1] < trials:
        growth = next(share for limit, share in _GROWTH if ends[-1] < limit)
        ends.append(ends[-1] + round(growth * ends[-1]))
    return ends


class Survey:
    """Scores are higher for the better, and some are of the empty purchase."""

    def __init__(self, capacities: Floats, price: float | None, seed: int) -> None:
        self._capacities, self._seed = capacities, seed
        self.placer = Placer(capacities, price)
        self.selection = ModelSelection(from_gradients=False, seed=seed, in_small_batches=True)
        self._points: Floats = np.zeros((0, len(capacities)))
        self._scores: list[Floats] = []
        self.predictions: list[Prediction] = []

    def ask(self, batch: int, size: int) -> Floats:
        """Whole counts. The first of the first batch is the empty purchase, and no other is."""
        rng, fit = stream(self._seed, "survey", batch), self.selection.fit
        if batch == 0:
            return self._whole(self.placer.opening(size, rng))
        if fit is None:
            return self._whole(np.array([self.placer.coalition(rng) for _ in range(size)]))
        only_best = len(self._points) < _FEW
        return self._whole(self.placer.around_best(self._guide(), size, rng, only_best))

    def ask_about(self, newcomers: Ints, batch: int, size: int) -> Floats:
        """Return whole counts that extend a survey to these suppliers, or to their higher limits.

        The fit knows nothing of them yet, and would never choose to try them. So the first batch
        buys everything, then each of them alone, and then adds them to good purchases.
        """
        rng, placer = stream(self._seed, "extension", len(self._points)), self.placer
        if self.selection.fit is None:
            points = np.array([placer.coalition(rng) for _ in range(size)])
        else:
            points = placer.around_best(self._guide(), size, rng)
        for row in np.flatnonzero(rng.random(size) < (_FOR_NEWCOMERS if batch else 1)):
            points[row] = placer.with_any_amount(points[row], rng.choice(newcomers), rng)
        if batch == 0:
            opening = [self._capacities, *placer.alone(newcomers, size - 2, rng)]
            points[: len(opening)] = opening
        return self._whole(points)

    def _whole(self, points: Floats) -> Floats:
        return np.asarray(np.minimum(np.rint(points), self._capacities))

    def tell(self, points: Floats, scores: Floats, final: bool) -> None:
        if len(points):
            self._predict(points, scores.reshape(len(points), -1))
            self._points = np.vstack([self._points, points])
            self._scores.append(scores.reshape(len(points), -1))
        if self._points.any():
            centre = (points if points.any() else self._points).mean(axis=0)
            self.selection.refit(self._points, np.vstack(self._scores), centre, final)

    def revenue(self) -> FittedRevenue:
        return FittedRevenue.of(self._fit, self.selection.members())

    def rehearse(self, revenue: Surface, refits: Sequence[Surface]) -> Rehearsal:
        rng = stream(self._seed, "rehearsal")
        markets = [self.placer.guessed_costs(revenue, rng) for _ in range(_REHEARSED)]
        return rehearse(revenue, refits, markets)

    def shared_miss(self) -> float:
        """Return the error that neighbouring trials clearly have in common, and so is not noise."""
        errors, sd = self._fit.evidence.revenue_errors(self._fit.model)
        pattern = find_pattern(self._fit.evidence.points, errors / sd)
        shared = np.sqrt(pattern.share * np.mean(errors**2))
        return float(shared) if pattern.significance > _CLEAR_PATTERN else 0.0

    def noise(self, trials: int, miss: float) -> float:
        """The spread of the last so many trials' totals about their true means.

        A fit that has used up much of its trials cannot tell noise from its own faults. So no more
        of the `miss` of its predictions counts as noise than the share that is left over.
        """
        errors = self._fit.evidence.revenue_errors(self._fit.model)[0][-trials:]
        inflation = self._fit.inflation
        return float(np.sqrt(min(inflation * (errors**2).mean(), miss**2 / inflation)))

    @property
    def _fit(self) -> Fit:
        assert self.selection.fit is not None
        return self.selection.fit

    def _guide(self) -> FittedRevenue:
        """One fit is quick. But without parts its members differ much, and their mean is tried."""
        fit, is_late = self._fit, len(self._points) > _MEMBERS_GUIDE_FROM
        is_loose = fit.model.form.crowding and not self.selection.groups.any()
        return self.revenue() if is_late and is_loose else FittedRevenue.of(fit)

    def _predict(self, points: Floats, scores: Floats) -> None:
        if self.selection.fit is None:
            return
        empty = ~self._points.any(axis=1)
        gains = scores.sum(axis=1) - np.median(np.vstack(self._scores)[empty], axis=0).sum()
        revenue, fitted_to = FittedRevenue.of(self._fit), int(np.count_nonzero(~empty))
        could_be_bought = points.any(axis=1) & (points <= revenue.limits).all(axis=1)
        rows = np.column_stack([revenue.total(points), gains])[could_be_bought].tolist()
        self.predictions += [Prediction(fitted_to, *row) for row in rows]
