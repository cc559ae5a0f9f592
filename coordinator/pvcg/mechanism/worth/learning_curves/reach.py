"""Tests the law's extrapolation, and says how far beyond the pilots it may be believed.

The test runs backwards. The law is fitted to the trials on half pilots, and predicts the largest of
the others. So it has to bridge one doubling, and its miss is taken to recur with each further one.
"""

from typing import NamedTuple

import numpy as np

from pvcg.mechanism.worth.learning_curves.fit import Fit
from pvcg.mechanism.worth.learning_curves.law import Law
from pvcg_shared.arrays import Floats

LEAST_REACH, MOST_REACH = 2.0, 8.0  # times a pilot
_MOST_FOR_ONE_SCORE = 4.0  # which cannot show that a supplier has run out of new kinds of rows
_LEAST_FITTED, _LEAST_PREDICTED = 6, 2  # trials, for a backward test
_LARGEST = 0.4  # the share of the other trials that is predicted
_LEAST_MISS = 0.25  # of what a doubling adds
_COMPARED = 3.0  # times half of the pilots, at which repeated rows are compared with new ones
_SPREADS = 2  # of the members, which make their doubt
_TOLERATED = 1.0  # the doubt of all doublings together, in shares of what one doubling adds


class BackwardTest(NamedTuple):
    """Mean gains over buying nothing, of the trials that were predicted."""

    on_halves: float  # by the law, with half of the distinct rows
    predicted: float
    measured: float

    @property
    def miss(self) -> float:
        return self.predicted - self.measured

    @property
    def doubt(self) -> float:
        """The standard deviation of what a doubling adds. One test can be right by chance."""
        return float(np.hypot(self.miss, _LEAST_MISS * (self.predicted - self.on_halves)) / 2)


def backward_test(fit: Fit, best: Floats | None, rng: np.random.Generator) -> BackwardTest | None:
    """Return None if the trials are too few for a test."""
    trials = fit.trials
    is_on_halves = (trials.distinct <= np.ceil(trials.distinct.max(axis=0) / 2)).all(axis=1)
    if is_on_halves.sum() < _LEAST_FITTED or (~is_on_halves).sum() < _LEAST_PREDICTED:
        return None
    sizes = trials.distinct.sum(axis=1)
    large = trials.where(~is_on_halves & (sizes >= np.quantile(sizes[~is_on_halves], 1 - _LARGEST)))
    law = Fit.of(trials.where(is_on_halves), best, rng).law
    distinct, repeats = large.points
    on_halves, predicted = (
        float(law.values(share * distinct, repeats).sum(axis=1).mean()) - trials.baseline
        for share in (0.5, 1)
    )
    return BackwardTest(on_halves, predicted, float(large.gains.mean()))


def use_of_repeats(fit: Fit) -> float:
    """Return what repeated rows add, as a share of what as many new ones would: from 0 to 1."""
    half = np.minimum(fit.trials.distinct.max(axis=0), fit.trials.pilots / 2) / fit.trials.unit
    points = np.outer([1, 1, _COMPARED], half)
    repeats = np.outer([0, np.log(_COMPARED), 0], half > 0)
    plain, repeated, fresh = fit.law.values(points, repeats).sum(axis=1)
    return float(np.clip((repeated - plain) / (fresh - plain), 0, 1)) if fresh > plain else 0.0


def reach(fit: Fit, members: Floats, test: BackwardTest | None) -> float:
    """Return how many times its pilot may be bought of a supplier.

    A doubling is in doubt by as much as the backward test promised too much, and by as much as the
    members disagree about the next one. A test that promised too little only widens the intervals.
    What repeated rows add has been tried beyond the pilots, so only the rest is in doubt.
    """
    pilots = fit.trials.distinct.max(axis=0) / fit.trials.unit
    added = np.diff(Law(members).values(np.outer([1, 2], pilots)).sum(axis=-1), axis=-1)
    if not test or added.mean() <= 0 or test.predicted <= test.on_halves:
        return LEAST_REACH
    overshoot = max(test.miss, 0) / (test.predicted - test.on_halves)
    doubt = np.hypot(overshoot, _SPREADS * added.std() / added.mean())
    doubt *= 1 - use_of_repeats(fit)
    most = MOST_REACH if fit.trials.has_parts else _MOST_FOR_ONE_SCORE
    doublings = _TOLERATED / max(doubt, _TOLERATED / np.log2(most))
    return float(max(2**doublings, LEAST_REACH))
