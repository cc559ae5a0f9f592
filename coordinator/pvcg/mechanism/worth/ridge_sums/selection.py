"""Which model to fit to the answers: how many ridges, with corners or not, crowded or not."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pvcg.mechanism.worth.ridge_sums.crowding import CrowdedModel
from pvcg.mechanism.worth.ridge_sums.evidence import Evidence, Gradients, Scores
from pvcg.mechanism.worth.ridge_sums.fit import Fit
from pvcg.mechanism.worth.ridge_sums.model import Model, SharpModel
from pvcg.mechanism.worth.ridge_sums.patterns import find_pattern
from pvcg.mechanism.worth.ridge_sums.prior import Prior
from pvcg_shared.arrays import Floats, Ints, stream

_RIDGES = 14  # without parts to count them by; those that prove spare are dropped
_MOST_RIDGES = 40
_MOST_PARAMETERS = 1600  # a step of the fit takes their cube
_FIRST_ROUNDS, _LATER_ROUNDS, _FINAL_ROUNDS = 4, 2, 2  # the last are added to either
_AMPLE = 2  # points for each parameter, at which spare ridges can be told from slight ones
_TRIAL_STEPS = 15  # given to another model before it is compared
_CORNERS_ARE_RARE = 10.0  # the χ² that they must gain
# In χ². A ridge must earn its place by the first; pruning ends once it has cost the second.
_PREFERENCE, _SETBACK = 6.0, 40.0
_SUSPICIOUS, _ALARMING = 3.0, 4.0  # a pattern in the errors, in standard errors
# The share of the errors' variance that crowding must bring it under. More is asked without a
# pattern; and without parts, where a concave fit is often still far from its best.
_CLOSER, _MUCH_CLOSER = 0.8, 0.4
_ENOUGH_FOR_PATTERNS = 60  # trials
# The shared error that matters, in shares of a usual answer. A payment is a small difference of
# two values, but follows a gradient in proportion.
_MATERIAL_FOR_VALUES, _MATERIAL_FOR_GRADIENTS = 0.02, 0.07


def can_learn(suppliers: int) -> bool:
    return _ridge_limit(Model, suppliers) > 1


def _ridge_limit(kind: type[Model], suppliers: int) -> int:
    return min(_MOST_PARAMETERS // kind.width(suppliers), _MOST_RIDGES)


class ModelSelection:
    def __init__(self, from_gradients: bool, seed: int) -> None:
        self._from_gradients, self._seed = from_gradients, seed
        self._groups: Ints = np.zeros(1, int)  # the ridge of each part
        self._pruned = False
        self.fit: Fit | None = None

    def refit(self, points: Floats, answers: Floats, centre: Floats, final: bool) -> None:
        """To all the answers so far, starting from the last fit."""
        last, extra = self.fit, _FINAL_ROUNDS * final
        if not self._from_gradients:
            groups = _group_parts(answers, _ridge_limit(Model, len(centre)))
            last = last if np.array_equal(groups, self._groups) else None
            self._groups, answers = groups, answers @ np.eye(groups.max() + 1)[groups]
        evidence = self._evidence(points, answers, centre)
        if last:
            prior = self._prior(type(last.model), evidence, len(last.model.parameters))
            fit = Fit(evidence, prior, last.model)
            evidence.reweigh(last.model, last.inflation)
            fit.refine(_LATER_ROUNDS + extra)
        else:
            fit = self._fit_anew(Model, evidence, extra)
        ample = len(points) >= _AMPLE * fit.model.parameters.size and not self._pruned
        if (final or ample) and not self._groups.any():
            fit, self._pruned = _prune(fit), True
        if type(fit.model) is Model:
            fit = self._enrich(fit, partial(self._evidence, points, answers, centre), final)
        self.fit = fit

    def fits(self) -> bool:
        """False if the errors have a pattern, and a large one."""
        assert self.fit is not None
        evidence = self.fit.evidence
        errors, sd = evidence.revenue_errors(self.fit.model)
        pattern = find_pattern(evidence.points, errors / sd)
        shared = np.sqrt(pattern.share) * np.median(np.abs(errors))
        usual = evidence.answers if self._from_gradients else evidence.answers.sum(axis=1)
        material = _MATERIAL_FOR_GRADIENTS if self._from_gradients else _MATERIAL_FOR_VALUES
        return bool(pattern.significance <= _ALARMING or shared <= material * np.abs(usual).mean())

    def _evidence(self, points: Floats, answers: Floats, centre: Floats) -> Evidence:
        return (Gradients if self._from_gradients else Scores)(points, answers, centre)

    def _ridges(self, kind: type[Model], suppliers: int) -> int:
        if self._groups.any():
            return int(self._groups.max()) + 1
        return min(_RIDGES, suppliers + 1, _ridge_limit(kind, suppliers))

    def _prior(self, kind: type[Model], evidence: Evidence, ridges: int) -> Prior:
        prior = _plain_prior(kind, evidence, ridges)
        if not (self._groups.any() or self._pruned):
            prior.set_ridges_apart(stream(self._seed, "ridges"))
        return prior

    def _fit_anew(self, kind: type[Model], evidence: Evidence, extra_rounds: int) -> Fit:
        prior = _plain_prior(kind, evidence, self._ridges(kind, evidence.points.shape[1]))
        if not self._groups.any():
            prior.set_ridges_apart(stream(self._seed, "ridges"))
        fit = Fit(evidence, prior, kind(prior.mean, evidence.points.shape[1]))
        fit.refine(_FIRST_ROUNDS + extra_rounds)
        return fit

    def _enrich(self, fit: Fit, fresh_evidence: Callable[[], Evidence], final: bool) -> Fit:
        """Tries the richer models if the errors have a pattern, and keeps one that is closer."""
        evidence, extra = fit.evidence, _FINAL_ROUNDS * final
        pattern = find_pattern(evidence.points, evidence.standard_errors(fit.model))
        patterned, ridges = pattern.significance > _SUSPICIOUS, len(fit.model.parameters)
        in_parts = bool(self._groups.any())
        unclear = final and in_parts and len(evidence.points) < _ENOUGH_FOR_PATTERNS
        needed = _CLOSER if patterned and in_parts else _MUCH_CLOSER
        if (patterned or unclear) and not self._from_gradients and self._affords(CrowdedModel, fit):
            crowded = self._fit_anew(CrowdedModel, fresh_evidence(), extra)
            if crowded.evidence.variance() < needed * evidence.variance():
                return crowded
        if (patterned or final) and self._affords(SharpModel, fit):
            sharp = Fit(
                evidence, self._prior(SharpModel, evidence, ridges), SharpModel.like(fit.model)
            )
            sharp.descend(_TRIAL_STEPS)
            if sharp.surprise < fit.surprise - _CORNERS_ARE_RARE:
                sharp.refine(_LATER_ROUNDS + extra)
                return sharp
        return fit

    @staticmethod
    def _affords(kind: type[Model], fit: Fit) -> bool:
        return len(fit.model.parameters) <= _ridge_limit(kind, fit.model.suppliers)


def _plain_prior(kind: type[Model], evidence: Evidence, ridges: int) -> Prior:
    usual = float(np.median(evidence.points.sum(axis=1)))
    return Prior(kind, evidence.sizes(ridges), evidence.points.shape[1], usual)


def _prune(fit: Fit) -> Fit:
    """Drops the least ridge for as long as that makes the answers likelier: it only fits noise."""
    kind, evidence = type(fit.model), fit.evidence

    def fitted(parameters: Floats) -> Fit:
        prior = _plain_prior(kind, evidence, len(parameters))
        smaller = Fit(evidence, prior, kind(parameters, fit.model.suppliers))
        smaller.descend(_TRIAL_STEPS)
        return smaller

    best = trial = fitted(fit.model.parameters)
    while len(trial.model.parameters) > 2 and trial.surprise < best.surprise + _SETBACK:
        least = np.argmin(trial.model.values(evidence.points).std(axis=0))
        trial = fitted(np.delete(trial.model.parameters, least, axis=0))
        best = trial if trial.surprise < best.surprise + _PREFERENCE else best
    best.refine(1)
    return best


def _group_parts(answers: Floats, limit: int) -> Ints:
    """A ridge for each part that varies; if they are too many, those that move alike share one."""
    varies = np.ptp(answers, axis=0) > 0
    groups = np.zeros(answers.shape[1], int)
    if varies.sum() <= limit:
        groups[varies] = np.arange(varies.sum())
    else:
        centred = answers[:, varies] - answers[:, varies].mean(axis=0)
        profiles = (centred / np.linalg.norm(centred, axis=0)).T
        from scipy.cluster.hierarchy import cut_tree, linkage  # slow to load, and seldom needed

        groups[varies] = cut_tree(linkage(profiles, "ward"), limit)[:, 0]
    return groups
