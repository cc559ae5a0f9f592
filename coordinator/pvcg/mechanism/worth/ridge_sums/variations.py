"""Changes to a fit's form. Each is tried, and kept only if the answers bear it out."""

from dataclasses import replace

import numpy as np

from pvcg.mechanism.worth.ridge_sums import overlaps
from pvcg.mechanism.worth.ridge_sums.fit import Fit
from pvcg.mechanism.worth.ridge_sums.fitter import Fitter, ridge_limit
from pvcg.mechanism.worth.ridge_sums.form import Overlap
from pvcg.mechanism.worth.ridge_sums.model import Model
from pvcg_shared.arrays import Floats

MUCH_CLOSER = 0.4  # a fit with this share of another's error variance is clearly the better
_TRIAL_STEPS = 15  # given to another model before it is compared
_CORNERS_ARE_RARE = 10.0  # the χ² that they must gain
# In χ². A ridge or a sway must gain the first; pruning ends once it has cost the second.
_PREFERENCE, _SETBACK = 6.0, 40.0
_MOST_OVERLAPS = 6
_LEAST_REPEATED = 0.005  # of two suppliers' worth; a smaller loss is not worth a warning
_SWAY_STEP, _MOST_SWAY, _SWAY_TRIAL_STEPS = 0.25, 1.0, 4


def with_corners(fit: Fit, fitter: Fitter) -> Fit:
    form, parameters = replace(fit.model.form, corners=True), fit.model.parameters
    if len(parameters) > ridge_limit(form):
        return fit
    padded = np.pad(parameters, ((0, 0), (0, form.width - fit.model.form.width)))
    sharp = fitter.starting_at(Model(padded, form), fit.evidence)
    sharp.descend(_TRIAL_STEPS)
    return fitter.refined(sharp) if sharp.surprise < fit.surprise - _CORNERS_ARE_RARE else fit


def with_sway(fit: Fit, fitter: Fitter) -> Fit:
    """One step more of it, or one less."""
    form = fit.model.form
    for sway in (form.sway + _SWAY_STEP, form.sway - _SWAY_STEP):
        if not 0 <= sway <= _MOST_SWAY:
            continue
        swayed = Model(fit.model.parameters, replace(form, sway=sway))
        other = fitter.starting_at(swayed, fit.evidence)
        other.descend(_SWAY_TRIAL_STEPS)
        if other.surprise < fit.surprise - _PREFERENCE:
            other.refine(1)
            return other
    return fit


def with_overlaps(fit: Fit, fitter: Fitter) -> Fit:
    """One after another, for as long as each brings the fit much closer."""
    while len(fit.model.form.overlaps) < _MOST_OVERLAPS and (pair := overlaps.likeliest(fit)):
        form = fit.model.form
        richer = fitter.anew(replace(form, corners=False, overlaps=(*form.overlaps, pair)))
        if richer.evidence.variance() >= MUCH_CLOSER * fit.evidence.variance():
            break
        fit = richer
    return fit


def is_copy(overlap: Overlap, fit: Fit, fitter: Fitter) -> bool:
    """Say whether an overlap shows shared samples, and did not merely help a poor fit.

    Half of each of two suppliers is worth no less than all of one, on average, unless some samples
    come twice. And the trials must tell that: the same fit without the overlap is much worse.
    """
    model, pair = fit.model, list(overlap[:2])
    alone = np.diag(fit.evidence.points.max(axis=0))[pair]
    worths = model.values(np.vstack([alone, alone.mean(axis=0)])).sum(axis=1) + fit.evidence.floor
    if worths[-1] >= (1 - _LEAST_REPEATED) * worths[:-1].mean():
        return False
    form = replace(model.form, overlaps=tuple(o for o in model.form.overlaps if o != overlap))
    column = model.form.shared.start + model.form.overlaps.index(overlap)
    start = Model(np.delete(model.parameters, column, axis=1), form)
    apart = fitter.refined(fitter.starting_at(start, fitter.new_evidence()))
    return fit.evidence.variance() < MUCH_CLOSER * apart.evidence.variance()


def pruned(fit: Fit, fitter: Fitter) -> Fit:
    """Drops the least ridge while that makes the answers likelier: it only fits noise."""
    form, evidence = fit.model.form, fit.evidence

    def fitted(parameters: Floats) -> Fit:
        prior = fitter.prior(form, evidence, len(parameters))
        smaller = Fit(evidence, prior, Model(parameters, form))
        smaller.descend(_TRIAL_STEPS)
        return smaller

    best = trial = fitted(fit.model.parameters)
    while len(trial.model.parameters) > 2 and trial.surprise < best.surprise + _SETBACK:
        least = np.argmin(trial.model.values(evidence.points).std(axis=0))
        trial = fitted(np.delete(trial.model.parameters, least, axis=0))
        best = trial if trial.surprise < best.surprise + _PREFERENCE else best
    best.refine(1)
    return best
