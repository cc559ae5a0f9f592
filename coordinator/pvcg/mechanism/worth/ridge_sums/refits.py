"""Fits a model again to random halves of its trials, to show how far it may be from the truth.

A fit to half of the trials differs from the fit to all of them about as much as that differs from
a fit to endless trials. This is half-sampling (McCarthy, 1969). It needs no model of the noise.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pvcg.mechanism.worth.ridge_sums.evidence import Scores
from pvcg.mechanism.worth.ridge_sums.fit import Fit
from pvcg.mechanism.worth.ridge_sums.fitter import Fitter
from pvcg.mechanism.worth.ridge_sums.revenue import FittedRevenue
from pvcg_shared.arrays import Floats, stream

REFITS = 12


def refits_of(
    fit: Fit, fitter: Fitter, points: Floats, answers: Floats, centre: Floats
) -> list[FittedRevenue]:
    """Return revenues that may be searched just as far as the fit to all the trials."""
    rng, bought, refits = stream(fitter.seed, "halves"), np.flatnonzero(points.any(axis=1)), []
    for _ in range(REFITS):
        left_out = rng.permutation(bought)[: len(bought) // 2]
        half = np.delete(np.arange(len(points)), left_out)
        evidence = partial(Scores, points[half], answers[half], centre)
        of_half = replace(fitter, new_evidence=evidence, is_final=False)
        refit = of_half.continued(fit)
        refits.append(replace(FittedRevenue.of(fit, [refit.model]), offset=refit.evidence.floor))
    return refits
