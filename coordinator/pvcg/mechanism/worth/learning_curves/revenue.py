"""Fitted learning curves as a revenue that can be cleared: the gain over buying nothing."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pvcg.mechanism.surface import Ground
from pvcg.mechanism.worth.estimate import Estimate
from pvcg.mechanism.worth.learning_curves.fit import Fit
from pvcg.mechanism.worth.learning_curves.law import Law
from pvcg.mechanism.worth.ridge_sums.revenue import search_starts
from pvcg_shared.arrays import Floats, Ints

_STARTS = 12
_LEAST_USUAL = 0.1  # of a pilot


@dataclass(frozen=True)
class CurveRevenue(Estimate):
    """The mean of several fits, its members, for purchases in which no row is repeated.

    It covers the `listed` suppliers of the fits, in that order. The others sell nothing.
    Rows beyond a supplier's limit add nothing, since no trial speaks for them.
    """

    parameters: Floats  # of a `Law`, for each member
    tilts: Floats  # what each member gains on its law with each doubling beyond `tried_total`
    unit: float  # the rows of a usual pilot
    baseline: float
    limits: Floats  # of each of the fits' suppliers
    tried_total: float  # the most distinct rows of any trial
    least_total: float  # of any trial; below it the revenue fades to nothing
    listed: Ints
    scale: float = 1.0

    @classmethod
    def of(cls, fit: Fit, members: Floats, limits: Floats, miss: float = 0) -> Self:
        """`miss` is what the law may be off by for each doubling. The members come in pairs, and
        the two of a pair are tilted by it in opposite ways, which leaves their mean as it is."""
        trials = fit.trials
        return cls(
            parameters=members,
            tilts=miss * np.resize([1.0, -1.0, -1.0, 1.0], len(members)),
            unit=trials.unit,
            baseline=trials.baseline,
            limits=limits,
            tried_total=float(trials.distinct.sum(axis=1).max()),
            least_total=float(trials.distinct.sum(axis=1).min()),
            listed=np.arange(len(limits)),
        )

    def scaled(self, factor: float) -> Self:
        return replace(self, scale=self.scale * factor)

    @cached_property
    def ground(self) -> Ground:  # type: ignore[override]
        """The starts are drawn for all the fits' suppliers, so that absentees change none."""
        usual = np.clip(self.limits, _LEAST_USUAL * self.unit, self.unit)
        size = np.abs(self._law.values(usual[None] / self.unit).sum(axis=-1) - self.baseline).mean()
        return Ground(
            starts=search_starts(usual, self.limits, _STARTS)[:, self.listed],
            limits=self.limits[self.listed],
            most_in_all=float(self.limits.sum()),
            usual=usual[self.listed],
            size=self.scale * float(size) or 1.0,
            has_one_peak=False,
        )

    def total(self, quantities: Floats) -> Floats:
        return np.asarray(self.of_members(quantities).mean(axis=-1))

    def total_and_gradient(self, quantities: Floats) -> tuple[Floats, Floats]:
        is_counted = quantities <= self.limits[self.listed]
        quantities = np.minimum(quantities, self.limits[self.listed])
        values, gradients = self._law.values_and_gradient(self._points(quantities))
        worth = (values.sum(axis=-1).mean(axis=0) - self.baseline).reshape(quantities.shape[:-1])
        gradient = gradients.mean(axis=0)[:, self.listed].reshape(quantities.shape) / self.unit
        (fade, fade_slope), (doublings, slope) = self._fade(quantities), self._doublings(quantities)
        worth = worth + self.tilts.mean() * doublings
        gradient = gradient + self.tilts.mean() * slope[..., None]
        gradient = fade[..., None] * gradient + (fade_slope * worth)[..., None]
        return fade * worth, is_counted * gradient

    def of_members(self, quantities: Floats) -> Floats:
        """Return each member's worth, on the last axis."""
        return np.asarray(self._by_member(quantities).sum(axis=-1))

    def parts(self, quantities: Floats) -> Floats:
        """Return what each curve adds, on the last axis. They add up to `total`."""
        return np.asarray(self._by_member(quantities).mean(axis=-2))

    @cached_property
    def _law(self) -> Law:
        return Law(self.parameters)

    @cached_property
    def _floors(self) -> Floats:
        """The baseline is known only as a whole, so the curves share it by where they start."""
        firsts = self._law.values(np.zeros((1, len(self.limits))))
        return np.asarray(
            firsts + (self.baseline - firsts.sum(-1, keepdims=True)) / firsts.shape[-1]
        )

    def _by_member(self, quantities: Floats) -> Floats:
        quantities = np.minimum(quantities, self.limits[self.listed])
        gains = (self._law.values(self._points(quantities)) - self._floors).swapaxes(0, 1)
        gains = gains.reshape(*quantities.shape[:-1], *gains.shape[1:])
        gains += (self._doublings(quantities)[0][..., None] * self.tilts)[..., None] / gains.shape[
            -1
        ]
        return np.asarray(self._fade(quantities)[0][..., None, None] * gains)

    def _doublings(self, quantities: Floats) -> tuple[Floats, Floats]:
        """Return the doublings beyond the largest trial, rounded off near it; and their slope."""
        times = quantities.sum(axis=-1) / self.tried_total
        return np.log2(1 + times**2) / 2, times / (1 + times**2) / np.log(2) / self.tried_total

    def _points(self, quantities: Floats) -> Floats:
        points = np.zeros((*quantities.shape[:-1], len(self.limits)))
        points[..., self.listed] = quantities / self.unit
        return points.reshape(-1, len(self.limits))

    def _fade(self, quantities: Floats) -> tuple[Floats, Floats]:
        """Return the share of the law's worth that counts, times the scale; and its derivative."""
        short = np.maximum(1 - quantities.sum(axis=-1) / self.least_total, 0)
        return self.scale * (1 - short**2), self.scale * 2 * short / self.least_total
