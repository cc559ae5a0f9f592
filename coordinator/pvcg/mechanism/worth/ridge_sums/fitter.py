"""Fits a model of any form to the answers so far."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pvcg.mechanism.worth.ridge_sums.evidence import Evidence
from pvcg.mechanism.worth.ridge_sums.fit import Fit
from pvcg.mechanism.worth.ridge_sums.form import Form
from pvcg.mechanism.worth.ridge_sums.model import Model
from pvcg.mechanism.worth.ridge_sums.prior import GENTLE, Prior
from pvcg_shared.arrays import stream

_RIDGES = 14  # without parts to count them by; those that prove spare are dropped
_MOST_RIDGES = 40
_MOST_PARAMETERS = 1600  # a step of the fit takes their cube
FIRST_ROUNDS = 4
_FINAL_ROUNDS = 2  # are added to the last fit


def ridge_limit(form: Form) -> int:
    return min(_MOST_PARAMETERS // form.width, _MOST_RIDGES)


@dataclass(frozen=True)
class Fitter:
    new_evidence: Callable[[], Evidence]  # each fit learns the noise for itself
    parts: int  # 0 if the answers have none
    seed: int
    later_rounds: int
    is_final: bool
    is_pruned: bool  # whether the plain fit's spare ridges are gone

    def ridges(self, form: Form) -> int:
        return self.parts or min(_RIDGES, form.suppliers + 1, ridge_limit(form))

    def prior(self, form: Form, evidence: Evidence, ridges: int, power: float = GENTLE) -> Prior:
        """With all ridges alike. `power` holds only without parts."""
        usual = float(np.median(evidence.points.sum(axis=1)))
        return Prior(form, evidence.sizes(ridges), usual, None if self.parts else power)

    def anew(self, form: Form) -> Fit:
        evidence = self.new_evidence()
        prior = self._seeded_prior(form, evidence, self.ridges(form))
        fit = Fit(evidence, prior, Model(prior.mean, form))
        fit.refine(FIRST_ROUNDS + _FINAL_ROUNDS * self.is_final)
        return fit

    def continued(self, last: Fit) -> Fit:
        """From the fit to fewer answers."""
        fit = self.starting_at(last.model, self.new_evidence())
        fit.evidence.reweigh(last.model, last.inflation)
        return self.refined(fit)

    def starting_at(self, model: Model, evidence: Evidence) -> Fit:
        return Fit(evidence, self._seeded_prior(model.form, evidence, len(model.parameters)), model)

    def refined(self, fit: Fit) -> Fit:
        fit.refine(self.later_rounds + _FINAL_ROUNDS * self.is_final)
        return fit

    def _seeded_prior(self, form: Form, evidence: Evidence, ridges: int) -> Prior:
        prior = self.prior(form, evidence, ridges)
        if not (self.parts or form.needs) and (form.crowding or not self.is_pruned):
            prior.set_ridges_apart(stream(self.seed, "ridges"))
        return prior
