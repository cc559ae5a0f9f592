"""Fits the law to trials, by generalised least squares under a Gaussian prior.

The unknowns are the prior's deviations, in standard deviations: those that all curves share, and
each part's own. A part's own affect only its own scores, so a Gauss-Newton step solves one small
system for each part, and one for what they share.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from pvcg.mechanism.worth.learning_curves import luck
from pvcg.mechanism.worth.learning_curves.law import Law
from pvcg.mechanism.worth.learning_curves.prior import Prior
from pvcg.mechanism.worth.learning_curves.trials import Trials
from pvcg_shared.arrays import Floats

_ROUNDS = 3  # of fitting the law, and then the scatter about it
_MOST_STEPS, _SETTLED = 25, 0.02  # a step that gains less than this for each part is the last
_FIRST_DAMPING, _MOST_DAMPING = 1.0, 1e9
_FIRST_SPREAD = 0.1  # of a part's span
_APART = 0.3  # the spread of the deviations that curves of one part start from
_STRONG_EVIDENCE = 6.0  # in `surprise`: odds of 20 to 1
_LEAST_LEFT = 0.1  # of the scores' degrees of freedom, however close the fit
_LEAST_FACTOR = 0.25  # by which one round may lower the scatter's variance
_BASELINE_SPREAD = 0.3  # of the least spread of any trial


class Deviations(NamedTuple):
    shared: Floats
    own: Floats  # a row for each part

    def plus(self, other: "Deviations", factor: float = 1) -> "Deviations":
        return Deviations(self.shared + factor * other.shared, self.own + factor * other.own)

    @property
    def size(self) -> float:
        return float((self.shared**2).sum() + (self.own**2).sum())


class _Linearised(NamedTuple):
    """The normal equations of one step, in the parameters of each part's curves."""

    curvature: Floats
    pull: Floats


@dataclass(frozen=True)
class Fit:
    """The most probable curves, and the scatter of the trials about them."""

    trials: Trials
    prior: Prior
    found: Deviations
    spreads: Floats
    mix: luck.Mix
    whitener: Floats
    centre: Deviations  # of the prior; it is zero except in a member
    shifts: Floats | float = 0.0  # added to the whitened misses, in a member
    surprise: float = np.inf  # −2 log of the trials' probability, under this prior and scatter

    @classmethod
    def of(cls, trials: Trials, best: Floats | None, rng: np.random.Generator) -> Self:
        """With one score, take the suppliers as alike unless more than luck parts them."""
        prior = Prior.of(trials, best)
        unlike = cls._under(prior, trials, rng)
        if trials.has_parts:
            return unlike
        alike = cls._under(prior.with_suppliers_alike(), trials, rng)
        return unlike if unlike.surprise < alike.surprise - _STRONG_EVIDENCE else alike

    @classmethod
    def _under(cls, prior: Prior, trials: Trials, rng: np.random.Generator) -> Self:
        parts, curves, width = prior.mean.shape
        zero = Deviations(np.zeros(width), np.zeros((parts, curves * width)))
        # Curves of one part would stay alike if they began alike.
        start = Deviations(zero.shared, _APART * (curves > 1) * rng.standard_normal(zero.own.shape))
        spans = Law(prior.mean.reshape(-1, width)).span.reshape(parts, curves).sum(axis=1)
        spreads = _FIRST_SPREAD * spans * np.ones((len(trials), 1))
        mix = luck.MIXES[0]
        fit = cls(trials, prior, start, spreads, mix, luck.whitener(trials, mix), zero)
        for _ in range(_ROUNDS):
            fit = fit._descend()._with_new_scatter(spans)
        return fit._descend()

    @property
    def law(self) -> Law:
        return self._law(self.found)

    def gains(self, trials: Trials) -> Floats:
        """Return what the law expects these trials to gain over buying nothing."""
        return np.asarray(self.law.values(*trials.points).sum(axis=1) - trials.baseline)

    def members(self, pairs: int, rng: np.random.Generator) -> Floats:
        """Return the parameters of other fits that are about as likely.

        Each is fitted to trials with new luck, under a prior with a new mean. The two of a pair
        have opposite draws, so that their mean stays near the fit.
        """
        found, common = [], self.whitener @ luck.common_luck(self.trials, self.mix)
        for _ in range(pairs):
            centre = Deviations(*(rng.standard_normal(each.shape) for each in self.found))
            shifts = rng.standard_normal(self._misses(self.law).shape)
            shifts[:-1] += np.outer(common, rng.standard_normal(shifts.shape[1]))
            for sign in (1, -1):
                moved = self.centre.plus(centre, sign)
                found.append(replace(self, centre=moved, shifts=sign * shifts)._descend())
        return np.array([each.law.parameters for each in found])

    def _law(self, deviations: Deviations) -> Law:
        mean, own, shared = self.prior
        parameters = mean + own * deviations.own.reshape(mean.shape) + shared * deviations.shared
        return Law(parameters.reshape(-1, mean.shape[-1]))

    @property
    def _points(self) -> tuple[Floats, Floats]:
        """The trials, and the empty purchase last."""
        distinct, repeats = (np.vstack([each, 0 * each[0]]) for each in self.trials.points)
        return distinct, repeats

    def _whitened(self, figures: Floats) -> Floats:
        """The empty purchase has no luck, and counts only if the curve starts from it."""
        scaled = figures[:-1] / self.spreads[..., None]
        of_trials = (self.whitener @ scaled.reshape(len(scaled), -1)).reshape(scaled.shape)
        weight = self.trials.rises_from_baseline / (_BASELINE_SPREAD * self.spreads.min())
        return np.concatenate([of_trials, weight * figures[-1:]])

    def _by_part(self, values: Floats) -> Floats:
        return np.asarray(values.reshape(len(values), len(self.prior.mean), -1).sum(axis=2))

    def _misses(self, law: Law) -> Floats:
        scores = np.vstack([self.trials.scores, 0 * self.trials.scores[0] + self.trials.baseline])
        misses = scores - self._by_part(law.values(*self._points))
        return self._whitened(misses[..., None])[..., 0] + self.shifts

    def _loss(self, deviations: Deviations) -> float:
        misses = self._misses(self._law(deviations))
        return float((misses**2).sum()) + deviations.plus(self.centre, -1).size

    def _linearised(self) -> _Linearised:
        law = self.law
        changes = law.values_and_changes(*self._points)[1]
        changes = self._whitened(changes.reshape(len(changes), len(self.prior.mean), -1))
        by_part = np.ascontiguousarray(changes.transpose(1, 2, 0))
        pull = by_part @ self._misses(law).T[..., None]
        return _Linearised(by_part @ by_part.swapaxes(1, 2), pull[..., 0])

    def _step(self, linearised: _Linearised, damping: float) -> Deviations:
        """Eliminate each part's own deviations, and solve for the shared ones."""
        parts, curves, width = self.prior.mean.shape
        own, shared = self.prior.own.reshape(parts, -1), self.prior.shared.reshape(parts, -1)
        away = self.found.plus(self.centre, -1)

        def over_curves(figures: Floats) -> Floats:
            return np.asarray(figures.reshape(*figures.shape[:-1], curves, width).sum(axis=-2))

        curvature, pull = linearised
        by_shared = over_curves(curvature * shared[:, None])
        coupling = own[..., None] * by_shared
        blocks = own[..., None] * curvature * own[:, None] + (1 + damping) * np.eye(own.shape[1])
        solved = np.linalg.solve(blocks, np.dstack([coupling, own * pull - away.own]))
        among_shared = over_curves(by_shared.swapaxes(1, 2) * shared[:, None]).sum(axis=0)
        taken = (coupling.swapaxes(1, 2) @ solved).sum(axis=0)
        step = np.linalg.solve(
            among_shared + (1 + damping) * np.eye(width) - taken[:, :-1],
            over_curves(shared * pull).sum(axis=0) - away.shared - taken[:, -1],
        )
        return Deviations(step, solved[..., -1] - solved[..., :-1] @ step)

    def _descend(self) -> Self:
        """Return the nearest best fit, by Levenberg and Marquardt's method."""
        fit, loss, damping = self, self._loss(self.found), _FIRST_DAMPING
        for _ in range(_MOST_STEPS):
            linearised = fit._linearised()
            while True:
                moved = fit.found.plus(fit._step(linearised, damping))
                gain = loss - fit._loss(moved)
                if gain >= 0:
                    break
                damping = max(8 * damping, _FIRST_DAMPING)
                if damping > _MOST_DAMPING:
                    return fit
            fit, loss, damping = replace(fit, found=moved), loss - gain, damping / 4
            if gain < _SETTLED * len(self.prior.mean):
                break
        return fit

    def _with_new_scatter(self, spans: Floats) -> Self:
        """Fit the spreads to the misses, and pick the likeliest mix of luck and noise."""
        trials, law = self.trials, self.law
        misses = trials.scores - self._by_part(law.values(*trials.points))
        steepness = self._by_part(law.steepness(*trials.points)) / self.prior.mean.shape[1]
        spreads = luck.spreads(trials, misses, steepness, spans)
        fits = [
            replace(self, spreads=spreads, mix=mix, whitener=luck.whitener(trials, mix))._rescaled()
            for mix in luck.MIXES
        ]
        return min(fits, key=lambda each: each.surprise)

    def _rescaled(self) -> Self:
        """Return the fit with spreads of the right size, and its surprise by Laplace's method."""
        linearised = self._linearised()
        fit = replace(self, found=self.found.plus(self._step(linearised, _FIRST_DAMPING)))
        fit = min(self, fit, key=lambda each: each._loss(each.found))
        own = self.prior.own.reshape(len(self.prior.mean), -1)
        if not self.trials.has_parts:
            own = np.hypot(own, self.prior.shared.reshape(own.shape))
        strengths = np.linalg.eigvalsh(own[..., None] * linearised.curvature * own[:, None])
        strengths = np.maximum(strengths, 0)
        count = self.spreads.size
        left = max(count - (strengths / (1 + strengths)).sum(), _LEAST_LEFT * count)
        squares = float((fit._misses(fit.law) ** 2).sum())
        factor = max(squares / left, _LEAST_FACTOR)
        spreads = self.spreads * np.sqrt(factor)
        volume = 2 * np.log(spreads / self.whitener.diagonal()[:, None]).sum()
        surprise = squares / factor + volume + fit.found.size + np.log1p(strengths / factor).sum()
        return replace(fit, spreads=spreads, surprise=float(surprise))
