"""Which model to fit to the answers: how many ridges, with corners, overlaps or crowding, or none.

A plain fit comes first. If its errors have a pattern, a crowded one is fitted as its rival.
Both go on from batch to batch until one is clearly the closer. A valuation also tries whether
suppliers need each other.

There is a ridge for each part. Without parts a fit starts with several, and drops those that only
fit noise. Its size is bounded, so with many suppliers, parts that move alike are merged.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pvcg.mechanism.concerns import Concern
from pvcg.mechanism.worth.ridge_sums import variations
from pvcg.mechanism.worth.ridge_sums.evidence import Gradients, Scores
from pvcg.mechanism.worth.ridge_sums.fit import Fit
from pvcg.mechanism.worth.ridge_sums.fitter import Fitter, ridge_limit
from pvcg.mechanism.worth.ridge_sums.form import Form
from pvcg.mechanism.worth.ridge_sums.members import members_of
from pvcg.mechanism.worth.ridge_sums.model import Model
from pvcg.mechanism.worth.ridge_sums.needs import NeedsRival
from pvcg.mechanism.worth.ridge_sums.parts import group_parts
from pvcg.mechanism.worth.ridge_sums.patterns import find_pattern
from pvcg.mechanism.worth.ridge_sums.refits import refits_of
from pvcg.mechanism.worth.ridge_sums.revenue import FittedRevenue
from pvcg_shared.arrays import Floats, Ints

_OWN_ROOM_PARAMETERS = 800  # with more, all suppliers' units are taken to crowd alike
_LATER_ROUNDS, _SHORT_ROUNDS = 2, 1
_AMPLE = 2  # points for each parameter, at which spare ridges can be told from slight ones
_SUSPICIOUS, _ALARMING = 3.0, 4.0  # a pattern in the errors, in standard errors
_CLOSER = 0.8  # the share of the errors' variance that crowding must bring it under
_ENOUGH_FOR_PATTERNS = 60  # trials
_SWAY_SETTLED = 400  # trials, after which trying others is not worth the time
# The shared error that matters, in shares of a usual answer. A payment is a small difference of
# two values, but follows a gradient in proportion.
_MATERIAL_FOR_VALUES, _MATERIAL_FOR_GRADIENTS = 0.02, 0.07


def can_learn(suppliers: int) -> bool:
    return ridge_limit(Form(suppliers)) > 1


class ModelSelection:
    def __init__(self, from_gradients: bool, seed: int, in_small_batches: bool = False) -> None:
        """With `in_small_batches`, each refit is shorter, and crowding and needs are looked for at
        once, since a model that lacks them would place the next trials badly."""
        self._from_gradients, self._seed, self._is_early = from_gradients, seed, in_small_batches
        self._later_rounds = _SHORT_ROUNDS if in_small_batches else _LATER_ROUNDS
        self.groups: Ints = np.zeros(1, int)  # the ridge of each part
        self._pruned = False
        self._plain: Fit | None = None
        self._crowded: Fit | None = None
        self._needs = NeedsRival()
        self.fit: Fit | None = None

    def refit(self, points: Floats, answers: Floats, centre: Floats, final: bool) -> Fit:
        """To all the answers so far, starting from the last fits."""
        if not self._from_gradients:
            groups = group_parts(answers, ridge_limit(Form(len(centre), crowding="alike")))
            if not np.array_equal(groups, self.groups):
                self._plain = self._crowded = None
                self._needs = NeedsRival()
            self.groups, answers = groups, answers @ np.eye(groups.max() + 1)[groups]
        self._answered = points, answers, centre
        evidence = partial(Gradients if self._from_gradients else Scores, points, answers, centre)
        parts = int(self.groups.max()) + 1 if self.groups.any() else 0
        self._fitter = Fitter(evidence, parts, self._seed, self._later_rounds, final, self._pruned)
        if self._plain or not self._crowded:
            self._refit_plain(len(centre))
        self._refit_crowded(points)
        self.fit = self._choose(_is_few(points))
        if self._is_early:
            self.fit = self._needs.closer_than(self.fit, self._fitter) or self.fit
        return self.fit

    def members(self) -> list[Model]:
        assert self.fit is not None
        return members_of(self.fit, self._fitter)

    def refits(self) -> list[FittedRevenue]:
        assert self.fit is not None
        return refits_of(self.fit, self._fitter, *self._answered)

    def concerns(self) -> list[Concern]:
        assert self.fit is not None
        form = self.fit.model.form
        copies = [
            each for each in form.overlaps if variations.is_copy(each, self.fit, self._fitter)
        ]
        found = [Concern("suppliers_overlap", overlap[:2]) for overlap in copies]
        if not self._explains(self.fit):
            return [*found, Concern("revenue_not_concave")]
        return found + [Concern("revenue_crowded")] * bool(form.crowding)

    def _refit_plain(self, suppliers: int) -> None:
        fitter = self._fitter
        fit = fitter.continued(self._plain) if self._plain else fitter.anew(Form(suppliers))
        ample = len(fit.evidence.points) >= _AMPLE * fit.model.parameters.size and not self._pruned
        if (fitter.is_final or ample) and not fitter.parts:
            fit, self._pruned = variations.pruned(fit, fitter), True
            self._fitter = fitter = replace(fitter, is_pruned=True)
        fit = self._with_overlaps(fit)
        if fit.model.form == Form(suppliers) and (fitter.is_final or _is_patterned(fit)):
            fit = variations.with_corners(fit, fitter)
        self._plain = fit

    def _refit_crowded(self, points: Floats) -> None:
        fitter = self._fitter
        if self._crowded:
            fit = fitter.continued(self._crowded)
        elif self._may_be_crowded(_is_few(points)):
            fit = fitter.anew(self._crowded_form(points))
        else:
            return
        if fitter.parts and len(points) <= _SWAY_SETTLED:
            fit = variations.with_sway(fit, fitter)
        self._crowded = self._with_overlaps(fit)
        if (shared := self._crowded.model.form.overlaps) != fit.model.form.overlaps:
            # The overlap may be all that looked like crowding.
            self._plain = fitter.anew(Form(points.shape[1], overlaps=shared))

    def _with_overlaps(self, fit: Fit) -> Fit:
        is_due = self._fitter.is_final or not _is_few(fit.evidence.points)
        if self._from_gradients or not is_due:
            return fit
        return variations.with_overlaps(fit, self._fitter)

    def _choose(self, is_few: bool) -> Fit:
        """Gives up a fit that has lost, and returns the closer."""
        plain, crowded = self._plain, self._crowded
        if not (plain and crowded):
            only = plain or crowded
            assert only is not None
            return only
        share = crowded.evidence.variance() / plain.evidence.variance()
        if share < variations.MUCH_CLOSER and not is_few:
            self._plain = None
        if share >= 1 and not (is_few and self._is_early):
            self._crowded = None
        return crowded if share < _CLOSER else plain

    def _may_be_crowded(self, is_few: bool) -> bool:
        """A few trials show no pattern, whatever they are."""
        assert self._plain is not None
        is_last_chance = self._fitter.is_final and bool(self._fitter.parts)
        is_unclear = is_few and (self._is_early or is_last_chance)
        return not self._from_gradients and (is_unclear or _is_patterned(self._plain))

    def _crowded_form(self, points: Floats) -> Form:
        own = Form(points.shape[1], crowding="own", unit=float(np.median(points[points > 0])))
        is_affordable = 0 < self._fitter.parts * own.width <= _OWN_ROOM_PARAMETERS
        return own if is_affordable else replace(own, crowding="alike")

    def _explains(self, fit: Fit) -> bool:
        """False if the errors have a pattern, and a large one."""
        evidence = fit.evidence
        errors, sd = evidence.revenue_errors(fit.model)
        pattern = find_pattern(evidence.points, errors / sd)
        shared = np.sqrt(pattern.share) * np.median(np.abs(errors))
        usual = evidence.answers if self._from_gradients else evidence.answers.sum(axis=1)
        material = _MATERIAL_FOR_GRADIENTS if self._from_gradients else _MATERIAL_FOR_VALUES
        return bool(pattern.significance <= _ALARMING or shared <= material * np.abs(usual).mean())


def _is_few(points: Floats) -> bool:
    return len(points) < _ENOUGH_FOR_PATTERNS


def _is_patterned(fit: Fit) -> bool:
    errors = fit.evidence.standard_errors(fit.model)
    return find_pattern(fit.evidence.points, errors).significance > _SUSPICIOUS
