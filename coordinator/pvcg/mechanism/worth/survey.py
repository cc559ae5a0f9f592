"""Learns what purchases are worth before any auction, from trials that no report has placed.

The first trials buy nothing, everything, and each supplier alone, which shows what each one holds.
Later ones come in batches. Most stand around the purchases that the fit so far would choose, if
costs were near the buyer's guess. The rest are coalitions of any size, which show who can replace
whom. Every trial is predicted before it is fitted, and that measures the fit honestly.

A batch depends only on the seed and on the batches before it, and not on how many trials are
planned. So a survey that is resumed or extended goes the way of one that never stopped.
"""

from typing import NamedTuple

import numpy as np

from pvcg.mechanism.clearing.solvers.surfaces import ascent
from pvcg.mechanism.curves import Supply
from pvcg.mechanism.worth.ridge_sums.fit import Fit
from pvcg.mechanism.worth.ridge_sums.revenue import FittedRevenue
from pvcg.mechanism.worth.ridge_sums.selection import ModelSelection
from pvcg.mechanism.worth.ridge_sums.trials import log_uniform
from pvcg_shared.arrays import Floats, stream

_LEAST_OPENING, _MOST_OPENING = 12, 42
# Up to so many trials, a batch adds this share. Early fits are often wrong about the best purchase,
# and only a trial of it can correct them; so the first batches are small, and try nothing else.
_FEW = 20
_GROWTH = (_FEW, 0.125), (50, 0.35), (100, 0.2), (np.inf, 0.35)
_MEMBERS_GUIDE_FROM = 150  # trials
_OPENING_SIZES = 0.08, 0.8  # of the median capacity
_UNKNOWN_PRICES = 0.03, 1.0  # of what a unit is worth on average, when everything is bought
_PRICE_SPREAD, _COST_SPREAD = 0.3, 0.35  # in logs: of all suppliers' costs together, and of each
_FIRST_UNIT = 0.7  # of the price; a guessed marginal cost triples from there to a median capacity
# The chances of each kind of later trial, with a price and without.
_KINDS = "best", "best without one", "part of the best", "coalition"
_CHANCES_WITH_PRICE, _CHANCES_WITHOUT = (0.55, 0.15, 0.15, 0.15), (0.45, 0.15, 0.15, 0.25)
_START_NUMBERS = 20_000  # trials × starts × suppliers, which bounds the search for a batch
_SWING = 0.25  # of the root of each quantity, in roots of the mean quantity
_KEPT_SHARES = 0.3, 0.9  # of the suppliers, in a part of the best
_SMALLEST_COALITION = 0.03  # of the median capacity, from each
_AT_CAPACITY = 0.5  # the chance that a coalition has all that its members hold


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
        self._capacities, self._price, self._seed = capacities, price, seed
        self._middle = float(np.median(capacities[capacities > 0]))
        self.selection = ModelSelection(from_gradients=False, seed=seed, in_small_batches=True)
        self._points: Floats = np.zeros((0, len(capacities)))
        self._scores: list[Floats] = []
        self.predictions: list[Prediction] = []

    def ask(self, batch: int, size: int) -> Floats:
        """Whole counts. The first of the first batch is the empty purchase, and no other is."""
        rng, fit = stream(self._seed, "survey", batch), self.selection.fit
        if batch == 0:
            points = self._opening(size, rng)
        elif fit is None:
            points = np.array([self._coalition(rng) for _ in range(size)])
        else:
            best = self._best_purchases(self._guide(), size, rng)
            points = np.array([self._near(purchase, rng) for purchase in best])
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

    def noise(self, trials: int, miss: float) -> float:
        """The spread of the last so many trials' totals about their true means.

        A fit that has used up much of its trials cannot tell noise from its own faults. So no more
        of the `miss` of its predictions counts as noise than the share that is left over.
        """
        errors = self._fit.evidence.revenue_errors(self._fit.model)[0][-trials:]
        inflation = self._fit.inflation
        return float(np.sqrt(min(inflation * (errors**2).mean(), miss**2 / inflation)))

    def spread(self) -> float:
        """Of all the trials' totals, about their mean."""
        return float(self._fit.evidence.answers.sum(axis=1).std())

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
        expected = FittedRevenue.of(self._fit).total(points)
        fitted_to = int(np.count_nonzero(~empty))
        rows = np.column_stack([expected, gains])[points.any(axis=1)].tolist()
        self.predictions += [Prediction(fitted_to, *row) for row in rows]

    def _opening(self, size: int, rng: np.random.Generator) -> Floats:
        """If the suppliers are too many to be tried alone, they are tried in groups."""
        capacities, offering = self._capacities, np.flatnonzero(self._capacities)
        groups = np.array_split(rng.permutation(offering), min(len(offering), size - 2))
        points = [0 * capacities, capacities]
        for group in groups:
            amount = np.maximum(self._middle * log_uniform(_OPENING_SIZES, (), rng), 1)
            points.append(amount * np.isin(np.arange(len(capacities)), group))
        return np.array(points + [self._coalition(rng) for _ in range(size - len(points))])

    def _coalition(self, rng: np.random.Generator) -> Floats:
        capacities, offering = self._capacities, np.flatnonzero(self._capacities)
        members = rng.permutation(offering)[: rng.integers(len(offering)) + 1]
        level = log_uniform((_SMALLEST_COALITION * self._middle, capacities.max()), (), rng)
        amounts = np.maximum(level * rng.uniform(0.5, 1.5, len(capacities)), 1)
        amounts = capacities if rng.random() < _AT_CAPACITY else amounts
        return np.asarray(amounts * np.isin(np.arange(len(capacities)), members))

    def _best_purchases(
        self, revenue: FittedRevenue, size: int, rng: np.random.Generator
    ) -> Floats:
        """Each under other guessed costs."""
        capacities, offering = self._capacities, np.flatnonzero(self._capacities)
        unit_worth = abs(float(revenue.total(capacities))) / capacities.sum()
        markets = []
        for _ in range(size):
            price = self._price or unit_worth * log_uniform(_UNKNOWN_PRICES, (), rng)
            swings = rng.normal(rng.normal(0, _PRICE_SPREAD), _COST_SPREAD, len(offering))
            first, ends = _FIRST_UNIT * price * np.exp(swings), capacities[offering]
            last = first * (1 + 2 * ends / self._middle)
            markets.append(Supply(len(capacities), offering, 0 * ends, ends, first, last))
        starts = revenue.ground.starts[: max(_START_NUMBERS // (size * len(capacities)), 1)]
        return ascent.climb_each(markets, revenue, starts, None, ascent.ROUGH)

    def _near(self, best: Floats, rng: np.random.Generator) -> Floats:
        kind = rng.choice(_KINDS, p=_CHANCES_WITH_PRICE if self._price else _CHANCES_WITHOUT)
        kind = "best" if len(self._points) < _FEW else kind
        if kind == "coalition" or not best.any():
            return self._coalition(rng)
        mean, count = best.mean(), len(best)
        present = np.ones(count, bool)
        if kind == "best without one":
            present[rng.choice(count, p=best / best.sum())] = False
        elif kind == "part of the best":
            best = np.maximum(best, mean * (rng.random(count) < 0.5))  # outsiders get a turn
            present = rng.random(count) < rng.uniform(*_KEPT_SHARES)
        roots = np.sqrt(best) + _SWING * np.sqrt(mean) * rng.standard_normal(count)
        point = np.minimum(present * np.maximum(roots, 0) ** 2, self._capacities)
        return np.asarray(point if point.max() >= 1 else self._coalition(rng))
