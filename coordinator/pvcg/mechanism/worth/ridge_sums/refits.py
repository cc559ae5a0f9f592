"""Fits a model again to random halves of its trials, to show how far it may be from the truth.

A fit to half of the trials differs from the fit to all of them about as much as that differs from
a fit to endless trials. This is half-sampling (McCarthy, 1969). It needs no model of the noise.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pvcg.mechanism.worth.ridge_sums.evidence import Scores
from pvcg.mechanism.worth.ridge_sums.fit import Fit
from pvcg.mechanism.worth.ridge_sums.fitter import FIRST_ROUNDS, Fitter
from pvcg.mechanism.worth.ridge_sums.model import Model
from pvcg.mechanism.worth.ridge_sums.revenue import FittedRevenue
from pvcg.mechanism.worth.ridge_sums.variations import MUCH_CLOSER
from pvcg_shared.arrays import Floats, stream

_REFITS = 12
_RESTARTED = 2  # of them forget the fit, since quite another one may explain the trials as well


def refits_of(
    fit: Fit, fitter: Fitter, points: Floats, answers: Floats, centre: Floats
) -> list[FittedRevenue]:
    """Return revenues that may be searched just as far as the fit to all the trials."""
    rng, bought, refits = stream(fitter.seed, "halves"), np.flatnonzero(points.any(axis=1)), []
    for number in range(_REFITS):
        left_out = rng.permutation(bought)[: len(bought) // 2]
        half = np.delete(np.arange(len(points)), left_out)
        evidence = partial(Scores, points[half], answers[half], centre)
        of_half = replace(fitter, new_evidence=evidence, is_final=False)
        refit = of_half.continued(fit)
        if number >= _REFITS - _RESTARTED:
            refit = _restarted(refit, of_half, rng)
        refits.append(replace(FittedRevenue.of(fit, [refit.model]), offset=refit.evidence.floor))
    return refits


def _restarted(fit: Fit, fitter: Fitter, rng: np.random.Generator) -> Fit:
    """Return a fit of the same form from a new start, unless that ends much further off."""
    form, evidence = fit.model.form, fitter.new_evidence()
    if form.needs:  # its kinds would stay alike
        return fit
    prior = fitter.prior(form, evidence, len(fit.model.parameters))
    if not fitter.parts:
        prior.set_ridges_apart(rng)
    other = Fit(evidence, prior, Model(prior.mean, form))
    other.refine(FIRST_ROUNDS)
    return other if MUCH_CLOSER * evidence.variance() <= fit.evidence.variance() else fit
