"""Which model to fit to the answers: how many ridges, with corners, overlaps or crowding, or none.

A plain fit comes first. If its errors have a pattern, a crowded one is fitted as its rival.
Both go on from batch to batch until one is clearly the closer.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pvcg.mechanism.worth.ridge_sums import overlaps
from pvcg.mechanism.worth.ridge_sums.evidence import Evidence, Gradients, Scores
from pvcg.mechanism.worth.ridge_sums.fit import Fit
from pvcg.mechanism.worth.ridge_sums.form import Form
from pvcg.mechanism.worth.ridge_sums.model import Model
from pvcg.mechanism.worth.ridge_sums.parts import group_parts
from pvcg.mechanism.worth.ridge_sums.patterns import find_pattern
from pvcg.mechanism.worth.ridge_sums.prior import GENTLE, Prior
from pvcg_shared.arrays import Floats, Ints, stream

_RIDGES = 14  # without parts to count them by; those that prove spare are dropped
_MOST_RIDGES = 40
_MOST_PARAMETERS = 1600  # a step of the fit takes their cube
_OWN_ROOM_PARAMETERS = 800  # with more, all suppliers' units are taken to crowd alike
_FIRST_ROUNDS, _LATER_ROUNDS, _FINAL_ROUNDS = 4, 2, 2  # the last are added to either
_AMPLE = 2  # points for each parameter, at which spare ridges can be told from slight ones
_TRIAL_STEPS = 15  # given to another model before it is compared
_CORNERS_ARE_RARE = 10.0  # the χ² that they must gain
# In χ². A ridge must earn its place by the first; pruning ends once it has cost the second.
_PREFERENCE, _SETBACK = 6.0, 40.0
_SUSPICIOUS, _ALARMING = 3.0, 4.0  # a pattern in the errors, in standard errors
# The share of the errors' variance that a richer model must bring it under: to be used, and for the
# plainer one to be given up.
_CLOSER, _MUCH_CLOSER = 0.8, 0.4
_ENOUGH_FOR_PATTERNS = 60  # trials
_PAIRS_OF_MEMBERS = 4
_MEMBER_STEPS = 10  # times the fit's inflation, since with few trials they have further to go
_MEMBER_POWERS = GENTLE, GENTLE, -1.5, -1.5, -1.5, 0.0, 0.0  # from gentle S-curves to steep ones
_MOST_OVERLAPS = 6
_SWAY_SETTLED = 400  # trials, after which trying others is not worth the time
_SWAY_STEP, _MOST_SWAY, _SWAY_TRIAL_STEPS = 0.25, 1.0, 4
# The shared error that matters, in shares of a usual answer. A payment is a small difference of
# two values, but follows a gradient in proportion.
_MATERIAL_FOR_VALUES, _MATERIAL_FOR_GRADIENTS = 0.02, 0.07

NewEvidence = Callable[[], Evidence]  # each fit learns the noise for itself


class Doubt(NamedTuple):
    """A warning's code, and the suppliers that it is about."""

    code: str
    suppliers: Sequence[int] = ()


def can_learn(suppliers: int) -> bool:
    return _ridge_limit(Form(suppliers)) > 1


def _ridge_limit(form: Form) -> int:
    return min(_MOST_PARAMETERS // form.width, _MOST_RIDGES)


class ModelSelection:
    def __init__(self, from_gradients: bool, seed: int, in_small_batches: bool = False) -> None:
        """With `in_small_batches`, each refit is shorter, and crowding is looked for at once,
        since a model that lacks it would place the next trials badly."""
        self._from_gradients, self._seed, self._is_early = from_gradients, seed, in_small_batches
        self._later_rounds = 1 if in_small_batches else _LATER_ROUNDS
        self.groups: Ints = np.zeros(1, int)  # the ridge of each part
        self._pruned = False
        self._plain: Fit | None = None
        self._crowded: Fit | None = None
        self.fit: Fit | None = None

    @property
    def _in_parts(self) -> bool:
        return bool(self.groups.any())

    def refit(self, points: Floats, answers: Floats, centre: Floats, final: bool) -> Fit:
        """To all the answers so far, starting from the last fits."""
        if not self._from_gradients:
            groups = group_parts(answers, _ridge_limit(Form(len(centre), crowding="alike")))
            if not np.array_equal(groups, self.groups):
                self._plain = self._crowded = None
            self.groups, answers = groups, answers @ np.eye(groups.max() + 1)[groups]
        evidence = partial(Gradients if self._from_gradients else Scores, points, answers, centre)
        self._new_evidence: NewEvidence = evidence
        plain = self._plain
        if plain or not self._crowded:
            plain = self._refit_plain(evidence, len(centre), final)
        is_few = _is_few(points)
        if self._crowded:
            self._crowded = self._continue(self._crowded, evidence(), final)
        elif plain and self._may_be_crowded(plain, is_few, final):
            self._crowded = self._fit_anew(self._crowded_form(points), evidence(), final)
        if crowded := self._crowded:
            self._crowded = self._with_overlaps(self._with_sway(crowded), evidence, final)
            if (shared := self._crowded.model.form.overlaps) != crowded.model.form.overlaps:
                # The overlap may be all that looked like crowding.
                plain = self._fit_anew(Form(len(centre), overlaps=shared), evidence(), final)
        self.fit = self._choose(plain, is_few)
        return self.fit

    def members(self) -> list[Model]:
        """Models that explain the answers about as well as the chosen one."""
        fit, rng = self.fit, stream(self._seed, "members")
        assert fit is not None
        if self._in_parts or not fit.model.form.crowding:
            return fit.alternatives(_PAIRS_OF_MEMBERS, round(_MEMBER_STEPS * fit.inflation), rng)
        # Without parts there are many ways to explain crowding, which only new starts find.
        evidence, found = fit.evidence, [fit]
        for power in _MEMBER_POWERS:
            sizes = evidence.sizes(len(fit.model.parameters))
            prior = Prior(fit.model.form, sizes, _usual_total(evidence), power)
            prior.set_ridges_apart(rng)
            found.append(Fit(self._new_evidence(), prior, Model(prior.mean, fit.model.form)))
            found[-1].refine(_FIRST_ROUNDS)
        worst = min(each.evidence.variance() for each in found) / _MUCH_CLOSER
        return [each.model for each in found if each.evidence.variance() <= worst]

    def doubts(self) -> list[Doubt]:
        assert self.fit is not None
        form = self.fit.model.form
        found = [Doubt("suppliers_overlap", overlap[:2]) for overlap in form.overlaps]
        if not self._explains(self.fit):
            return [*found, Doubt("revenue_not_concave")]
        return found + [Doubt("revenue_crowded")] * bool(form.crowding)

    def _choose(self, plain: Fit | None, is_few: bool) -> Fit:
        """Gives up a fit that has lost, and returns the closer."""
        self._plain, crowded = plain, self._crowded
        if not (plain and crowded):
            only = plain or crowded
            assert only is not None
            return only
        share = crowded.evidence.variance() / plain.evidence.variance()
        if share < _MUCH_CLOSER and not is_few:
            self._plain = None
        if share >= 1 and not (is_few and self._is_early):
            self._crowded = None
        return crowded if share < _CLOSER else plain

    def _may_be_crowded(self, plain: Fit, is_few: bool, final: bool) -> bool:
        """A few trials show no pattern, whatever they are."""
        is_unclear = is_few and (self._is_early or (final and self._in_parts))
        return not self._from_gradients and (is_unclear or _is_patterned(plain))

    def _crowded_form(self, points: Floats) -> Form:
        own = Form(points.shape[1], crowding="own", unit=float(np.median(points[points > 0])))
        is_affordable = self._ridges(own) * own.width <= _OWN_ROOM_PARAMETERS
        return own if self._in_parts and is_affordable else replace(own, crowding="alike")

    def _refit_plain(self, evidence: NewEvidence, suppliers: int, final: bool) -> Fit:
        if self._plain:
            fit = self._continue(self._plain, evidence(), final)
        else:
            fit = self._fit_anew(Form(suppliers), evidence(), final)
        ample = len(fit.evidence.points) >= _AMPLE * fit.model.parameters.size and not self._pruned
        if (final or ample) and not self._in_parts:
            fit, self._pruned = self._prune(fit), True
        fit = self._with_overlaps(fit, evidence, final)
        return self._with_corners(fit, final) if fit.model.form == Form(suppliers) else fit

    def _explains(self, fit: Fit) -> bool:
        """False if the errors have a pattern, and a large one."""
        evidence = fit.evidence
        errors, sd = evidence.revenue_errors(fit.model)
        pattern = find_pattern(evidence.points, errors / sd)
        shared = np.sqrt(pattern.share) * np.median(np.abs(errors))
        usual = evidence.answers if self._from_gradients else evidence.answers.sum(axis=1)
        material = _MATERIAL_FOR_GRADIENTS if self._from_gradients else _MATERIAL_FOR_VALUES
        return bool(pattern.significance <= _ALARMING or shared <= material * np.abs(usual).mean())

    def _ridges(self, form: Form) -> int:
        if self._in_parts:
            return int(self.groups.max()) + 1
        return min(_RIDGES, form.suppliers + 1, _ridge_limit(form))

    def _prior(self, form: Form, evidence: Evidence, ridges: int, apart: bool = True) -> Prior:
        power = None if self._in_parts else GENTLE
        prior = Prior(form, evidence.sizes(ridges), _usual_total(evidence), power)
        if apart and not self._in_parts and (form.crowding or not self._pruned):
            prior.set_ridges_apart(stream(self._seed, "ridges"))
        return prior

    def _fit_anew(self, form: Form, evidence: Evidence, final: bool) -> Fit:
        prior = self._prior(form, evidence, self._ridges(form))
        fit = Fit(evidence, prior, Model(prior.mean, form))
        fit.refine(_FIRST_ROUNDS + _FINAL_ROUNDS * final)
        return fit

    def _continue(self, last: Fit, evidence: Evidence, final: bool) -> Fit:
        prior = self._prior(last.model.form, evidence, len(last.model.parameters))
        fit = Fit(evidence, prior, last.model)
        evidence.reweigh(last.model, last.inflation)
        fit.refine(self._later_rounds + _FINAL_ROUNDS * final)
        return fit

    def _with_corners(self, fit: Fit, final: bool) -> Fit:
        form, ridges = replace(fit.model.form, corners=True), len(fit.model.parameters)
        if not (final or _is_patterned(fit)) or ridges > _ridge_limit(form):
            return fit
        padded = np.pad(fit.model.parameters, ((0, 0), (0, form.width - fit.model.form.width)))
        sharp = Fit(fit.evidence, self._prior(form, fit.evidence, ridges), Model(padded, form))
        sharp.descend(_TRIAL_STEPS)
        if sharp.surprise >= fit.surprise - _CORNERS_ARE_RARE:
            return fit
        sharp.refine(self._later_rounds + _FINAL_ROUNDS * final)
        return sharp

    def _with_sway(self, fit: Fit) -> Fit:
        """One step more or less of it, if that makes the answers likelier."""
        best, ridges = fit, len(fit.model.parameters)
        is_open = self._in_parts and len(fit.evidence.points) <= _SWAY_SETTLED
        for sway in fit.model.form.sway + _SWAY_STEP * np.array([1, -1]):
            if is_open and best is fit and 0 <= sway <= _MOST_SWAY:
                form = replace(fit.model.form, sway=float(sway))
                prior = self._prior(form, fit.evidence, ridges)
                other = Fit(fit.evidence, prior, Model(fit.model.parameters, form))
                other.descend(_SWAY_TRIAL_STEPS)
                best = other if other.surprise < fit.surprise - _PREFERENCE else fit
        if best is not fit:
            best.refine(1)
        return best

    def _with_overlaps(self, fit: Fit, evidence: NewEvidence, final: bool) -> Fit:
        """Adds one overlap after another, for as long as each brings the fit much closer."""
        is_due = not self._from_gradients and (final or not _is_few(fit.evidence.points))
        while is_due and len(fit.model.form.overlaps) < _MOST_OVERLAPS:
            if not (pair := overlaps.likeliest(fit)):
                break
            form = replace(fit.model.form, corners=False, overlaps=(*fit.model.form.overlaps, pair))
            richer = self._fit_anew(form, evidence(), final)
            if richer.evidence.variance() >= _MUCH_CLOSER * fit.evidence.variance():
                break
            fit = richer
        return fit

    def _prune(self, fit: Fit) -> Fit:
        """Drops the least ridge while that makes the answers likelier: it only fits noise."""
        form, evidence = fit.model.form, fit.evidence

        def fitted(parameters: Floats) -> Fit:
            prior = self._prior(form, evidence, len(parameters), apart=False)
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


def _usual_total(evidence: Evidence) -> float:
    return float(np.median(evidence.points.sum(axis=1)))


def _is_few(points: Floats) -> bool:
    return len(points) < _ENOUGH_FOR_PATTERNS


def _is_patterned(fit: Fit) -> bool:
    errors = fit.evidence.standard_errors(fit.model)
    return find_pattern(fit.evidence.points, errors).significance > _SUSPICIOUS
