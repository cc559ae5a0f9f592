"""Places trials on pilots, and fits learning curves to them. No supplier's report has a say.

A trial has a count of rows for each supplier, and a number of those that are distinct. Where the
fit finds that a repeated row is nearly as good as a new one, as under federated averaging, most
trials repeat rows, and stand where a purchase would. Where it is not, few do, and the rest show the
curve within the pilots. Either way a third use only half of each pilot, for the backward test.

A batch depends only on the seed and on the trials before it, so a survey can be resumed.
"""

from typing import NamedTuple

import numpy as np

from pvcg.mechanism.worth.learning_curves.fit import Fit
from pvcg.mechanism.worth.learning_curves.reach import MOST_REACH, use_of_repeats
from pvcg.mechanism.worth.learning_curves.revenue import CurveRevenue
from pvcg.mechanism.worth.placing import Placer
from pvcg.mechanism.worth.ridge_sums.trials import log_uniform
from pvcg_shared.arrays import Floats

_LEAST_OPENING, _MOST_OPENING, _GROWTH = 12, 42, 0.4
_ON_HALVES = 0.35  # the share of trials that use at most half of each pilot
# Each of these chances runs from where repeats are of little use to where they are of much.
_USES = 0.15, 0.6
_REPEATING, _NEAR_BEST = (0.1, 0.85), (0.3, 0.85)
_FIRST_USE_OF_REPEATS = 0.3  # before any fit
_PRESENT = 0.25, 1.1  # the range of a supplier's chance to be in a coalition
_SIZES, _REPETITIONS = (0.15, 3.0), (1.0, 4.0)  # of a coalition's members, in pilots
_UNEVEN = 0.6  # the spread of the logs of those, between its members
_SHRUNK = 0.25, 1.0  # of a purchase, before it is cut to the pilots


class Wanted(NamedTuple):
    """A trial's whole numbers of rows, for each supplier."""

    counts: Floats
    distinct: Floats


def batch_ends(suppliers: int, trials: int) -> list[int]:
    """Return the number of trials after each batch."""
    ends = [int(np.clip(suppliers + 2, _LEAST_OPENING, _MOST_OPENING))]
    while ends[-1] < trials:
        ends.append(round((1 + _GROWTH) * ends[-1]))
    return [min(end, trials) for end in ends]


class PilotSurvey:
    """Chooses trials among pilots of these sizes, within the capacities."""

    def __init__(self, capacities: Floats, pilots: Floats, price: float | None) -> None:
        self._most, self._pilots = np.minimum(capacities, MOST_REACH * pilots), pilots
        self._usable = np.minimum(capacities, pilots)
        self._placer = Placer(self._most, price)

    def opening(self, size: int, rng: np.random.Generator) -> list[Wanted]:
        """Return trials of all the pilots, of each alone, and then of coalitions."""
        offering = rng.permutation(np.flatnonzero(self._usable))
        groups = np.array_split(offering, min(len(offering), max(size - 1, 1)))
        alone = [self._usable * np.isin(np.arange(len(self._usable)), each) for each in groups]
        wanted = [Wanted(self._usable, self._usable)]
        wanted += [self._within(point, self._portion(rng)) for point in alone]
        return [*wanted, *self.later(None, size - len(wanted), rng)][:size]

    def later(self, fit: Fit | None, size: int, rng: np.random.Generator) -> list[Wanted]:
        use = use_of_repeats(fit) if fit else _FIRST_USE_OF_REPEATS
        repeating = float(np.interp(use, _USES, _REPEATING))
        near_best = float(np.interp(use, _USES, _NEAR_BEST))
        near = int(rng.binomial(size, near_best)) if fit else 0
        wanted = [self._coalition(rng.random() < repeating, rng) for _ in range(size - near)]
        if fit and near:
            guide = CurveRevenue.of(fit, fit.law.parameters[None], self._most)
            purchases = self._placer.around_best(guide, near, rng)
            wanted += [self._like(each, rng.random() < repeating, rng) for each in purchases]
        return [wanted[k] for k in rng.permutation(len(wanted))]

    def _portion(self, rng: np.random.Generator) -> Floats:
        """Return the most distinct rows that a trial may use of each pilot."""
        return np.ceil(self._usable / 2) if rng.random() < _ON_HALVES else self._usable

    def _within(self, point: Floats, portion: Floats) -> Wanted:
        rows = np.minimum(np.ceil(point), portion)
        return Wanted(rows, rows)

    def _like(self, purchase: Floats, repeats: bool, rng: np.random.Generator) -> Wanted:
        portion = self._portion(rng)
        if not repeats:
            return self._within(purchase * log_uniform(_SHRUNK, (), rng), portion)
        counts = np.minimum(np.ceil(purchase), self._most)
        return Wanted(counts, np.minimum(counts, portion))

    def _coalition(self, repeats: bool, rng: np.random.Generator) -> Wanted:
        portion, count = self._portion(rng), len(self._usable)
        is_present = rng.random(count) < rng.uniform(*_PRESENT)
        is_present[rng.choice(np.flatnonzero(self._usable))] = True

        def uneven(bounds: tuple[float, float]) -> Floats:
            return np.asarray(log_uniform(bounds, (), rng) * rng.lognormal(0, _UNEVEN, count))

        distinct = self._within(is_present * portion * uneven(_SIZES), portion).distinct
        repetitions = np.maximum(uneven(_REPETITIONS), 1) if repeats else 1
        return Wanted(np.minimum(np.rint(distinct * repetitions), self._most), distinct)
