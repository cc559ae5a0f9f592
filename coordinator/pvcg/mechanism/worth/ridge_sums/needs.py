"""Looks for suppliers that need each other, such as two that each hold one of two classes.

No sum of concave ridges can say that each is worth little alone. A fit of that form takes the
trials that show it for noise, or lets them drag the whole worth down.
"""

import numpy as np

from pvcg.mechanism.worth.ridge_sums.fit import Fit
from pvcg.mechanism.worth.ridge_sums.fitter import FIRST_ROUNDS, Fitter
from pvcg.mechanism.worth.ridge_sums.form import Form
from pvcg.mechanism.worth.ridge_sums.model import Model
from pvcg.mechanism.worth.ridge_sums.variations import MUCH_CLOSER
from pvcg_shared.arrays import stream

_FIRST_SEARCH, _SEARCH_GROWTH = 14, 1.5  # in trials; each search waits for so many times as many
_MOST_SEARCHES = 6
_LARGE_MISS = 0.1  # of the best gain; a fit with no such miss leaves nothing to explain
_MOST_KINDS, _MOST_RIDGES, _MOST_PARAMETERS = 4, 2, 400
_HELD = 4.0  # how far the log of a weight starts higher in the kind that its supplier is dealt


class NeedsRival:
    """Keeps a fit with needs for as long as it is the closest, and searches anew now and then."""

    def __init__(self) -> None:
        self._fit: Fit | None = None
        self._searches, self._due = 0, float(_FIRST_SEARCH)

    def closer_than(self, other: Fit, fitter: Fitter) -> Fit | None:
        """Return a fit with needs to the same trials, if there is one that is much closer."""
        found = [fitter.continued(self._fit)] if self._fit else []
        trials = len(other.evidence.points)
        is_due = self._searches < _MOST_SEARCHES and (trials >= self._due or fitter.is_final)
        if is_due and all(map(_misses, [other, *found])):
            self._searches, self._due = self._searches + 1, _SEARCH_GROWTH * trials
            found += _search(other.model.form.suppliers, fitter, trials)
        best = min(found, key=lambda fit: fit.evidence.variance(), default=None)
        is_closer = best and best.evidence.variance() < MUCH_CLOSER * other.evidence.variance()
        self._fit = best if is_closer else None
        return self._fit


def _misses(fit: Fit) -> bool:
    errors = fit.evidence.revenue_errors(fit.model)[0]
    return bool(np.abs(errors).max() > _LARGE_MISS * fit.evidence.answers.sum(axis=1).max())


def _search(suppliers: int, fitter: Fitter, trials: int) -> list[Fit]:
    """Fit two kinds, and as many as there may be, from a random dealing of the suppliers."""
    rng, fits = stream(fitter.seed, "needs", trials), []
    ridges = fitter.parts or min(suppliers - 1, _MOST_RIDGES)
    for kinds in sorted({2, min(suppliers, _MOST_KINDS)}) if suppliers > 1 else ():
        form, evidence = Form(suppliers, needs=kinds - 1), fitter.new_evidence()
        if ridges * form.width > _MOST_PARAMETERS:
            break
        prior = fitter.prior(form, evidence, ridges)
        start = prior.mean.copy()
        for row in start:
            dealt = rng.permutation(suppliers) % kinds
            for kind, columns in enumerate(form.kinds):
                row[columns] += _HELD * ((dealt == kind) - 1 / 2)
        fits.append(Fit(evidence, prior, Model(start, form)))
        fits[-1].refine(FIRST_ROUNDS)
    return fits
