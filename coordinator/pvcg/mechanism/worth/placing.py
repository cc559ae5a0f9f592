"""Chooses the purchases that a valuation tries. No supplier's report has a say in them.

Most stand around the purchases that the fit so far would choose, if costs were near the buyer's
guess. The rest are coalitions of any size, which show who can replace whom.
"""

import numpy as np

from pvcg.mechanism.clearing.solvers.surfaces import ascent
from pvcg.mechanism.curves import Supply
from pvcg.mechanism.surface import Surface
from pvcg.mechanism.worth.ridge_sums.trials import log_uniform
from pvcg_shared.arrays import Floats, Ints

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


class Placer:
    """Draws purchases within the capacities, for the caller to round. `price` may be unknown."""

    def __init__(self, capacities: Floats, price: float | None) -> None:
        self._capacities, self._price = capacities, price
        self._middle = float(np.median(capacities[capacities > 0]))

    def opening(self, size: int, rng: np.random.Generator) -> Floats:
        """Return nothing, everything, and each supplier alone. Many are tried in groups."""
        capacities = self._capacities
        alone = self.alone(np.flatnonzero(capacities), size - 2, rng)
        points = [0 * capacities, capacities, *alone]
        return np.array(points + [self.coalition(rng) for _ in range(size - len(points))])

    def alone(self, suppliers: Ints, most: int, rng: np.random.Generator) -> list[Floats]:
        """Return a purchase from each of these suppliers, or from at most `most` groups of them."""
        points = []
        for group in np.array_split(rng.permutation(suppliers), min(len(suppliers), most)):
            amount = np.maximum(self._middle * log_uniform(_OPENING_SIZES, (), rng), 1)
            points.append(amount * np.isin(np.arange(len(self._capacities)), group))
        return points

    def coalition(self, rng: np.random.Generator) -> Floats:
        capacities, offering = self._capacities, np.flatnonzero(self._capacities)
        members = rng.permutation(offering)[: rng.integers(len(offering)) + 1]
        level = log_uniform((_SMALLEST_COALITION * self._middle, capacities.max()), (), rng)
        amounts = np.maximum(level * rng.uniform(0.5, 1.5, len(capacities)), 1)
        amounts = capacities if rng.random() < _AT_CAPACITY else amounts
        return np.asarray(amounts * np.isin(np.arange(len(capacities)), members))

    def with_any_amount(self, point: Floats, supplier: int, rng: np.random.Generator) -> Floats:
        """Return the purchase with a random amount from a supplier whose worth is still unknown."""
        changed, share = point.copy(), log_uniform((_SMALLEST_COALITION, 1), (), rng)
        changed[supplier] = max(share * self._capacities[supplier], 1)
        return changed

    def around_best(
        self, revenue: Surface, size: int, rng: np.random.Generator, only_best: bool = False
    ) -> Floats:
        """Return purchases near the best ones, each under other guessed costs."""
        markets = [self.guessed_costs(revenue, rng) for _ in range(size)]
        best = best_purchases(markets, revenue)
        return np.array([self._near(purchase, rng, only_best) for purchase in best])

    def guessed_costs(self, revenue: Surface, rng: np.random.Generator) -> Supply:
        """Return costs that the suppliers might have. Without a price, worth sets their size."""
        capacities, offering = self._capacities, np.flatnonzero(self._capacities)
        unit_worth = abs(float(revenue.total(capacities))) / capacities.sum()
        price = self._price or unit_worth * log_uniform(_UNKNOWN_PRICES, (), rng)
        swings = rng.normal(rng.normal(0, _PRICE_SPREAD), _COST_SPREAD, len(offering))
        first, ends = _FIRST_UNIT * price * np.exp(swings), capacities[offering]
        last = first * (1 + 2 * ends / self._middle)
        return Supply(len(capacities), offering, 0 * ends, ends, first, last)

    def _near(self, best: Floats, rng: np.random.Generator, only_best: bool) -> Floats:
        kind = rng.choice(_KINDS, p=_CHANCES_WITH_PRICE if self._price else _CHANCES_WITHOUT)
        kind = "best" if only_best else kind
        if kind == "coalition" or not best.any():
            return self.coalition(rng)
        mean, count = best.mean(), len(best)
        present = np.ones(count, bool)
        if kind == "best without one":
            present[rng.choice(count, p=best / best.sum())] = False
        elif kind == "part of the best":
            best = np.maximum(best, mean * (rng.random(count) < 0.5))  # outsiders get a turn
            present = rng.random(count) < rng.uniform(*_KEPT_SHARES)
        roots = np.sqrt(best) + _SWING * np.sqrt(mean) * rng.standard_normal(count)
        point = np.minimum(present * np.maximum(roots, 0) ** 2, self._capacities)
        return np.asarray(point if point.max() >= 1 else self.coalition(rng))


def best_purchases(markets: list[Supply], revenue: Surface) -> Floats:
    """Return roughly the best purchase in each market. Nobody may be paid on it."""
    numbers_each = len(markets) * markets[0].count
    starts = revenue.ground.starts[: max(_START_NUMBERS // numbers_each, 1)]
    return ascent.climb_each(markets, revenue, starts, None, ascent.ROUGH)
