"""A fitted model as a revenue that can be cleared: the gain over buying nothing.

A model is believed only about as far as it was tried. Below the least purchase that was tried, the
revenue fades to nothing. No ridge counts much beyond the most that a trial gave it. And little more
may be bought, of one supplier or in all, than some trial had.

The best purchase under the one most probable model is where that model errs most on the high side.
So the revenue is the mean of several models that fit about as well, its *members*.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pvcg.mechanism.curves import Curve
from pvcg.mechanism.ridges import Ridge, RidgeSum
from pvcg.mechanism.surface import Ground
from pvcg.mechanism.worth.estimate import Estimate
from pvcg.mechanism.worth.ridge_sums.fit import Fit
from pvcg.mechanism.worth.ridge_sums.model import Model
from pvcg_shared.arrays import Floats, Ints, stream

_REACH = 2.0  # times the most that a trial gave a ridge; further out it adds nothing
_BEYOND_TRIED = 1.25  # times the most that was tried, of one supplier and of all together
_STARTS, _STARTS_FOR_ONE_PEAK = 20, 4
_START_SIZES = 0.15, 3.0  # of a usual quantity
_LEAST_TOTAL = 1e-12  # of a ridge that no trial gave anything; a usual total is about 2
_LEAST_USUAL = 0.1  # of the suppliers' mean


@dataclass(frozen=True)
class FittedRevenue(Estimate):
    """It covers the `listed` suppliers of the model, in that order. The others sell nothing."""

    model: Model  # with the ridges of one member after another
    members: int
    offset: float  # added to the model's values, to give the gain over buying nothing
    highest_totals: Floats  # of each ridge, in any trial
    limits: Floats  # of each of the model's suppliers
    mean_tried: Floats
    least_total: float  # of any trial
    most_total: float
    listed: Ints
    scale: float = 1.0

    @classmethod
    def of(cls, fit: Fit, members: Sequence[Model] = ()) -> Self:
        """By default the fit's own model is the one member."""
        members, tried = members or [fit.model], fit.evidence.points
        model = Model(np.vstack([member.parameters for member in members]), fit.model.form)
        return cls(
            model=model,
            members=len(members),
            offset=float(np.mean([_offset(fit, member) for member in members])),
            highest_totals=np.maximum(model.totals.at(tried).max(axis=0), _LEAST_TOTAL),
            limits=_BEYOND_TRIED * tried.max(axis=0),
            mean_tried=tried.mean(axis=0),
            least_total=float(tried.sum(axis=1).min()),
            most_total=float(tried.sum(axis=1).max()),
            listed=np.arange(tried.shape[1]),
        )

    def scaled(self, factor: float) -> Self:
        return replace(self, scale=self.scale * factor)

    @cached_property
    def ground(self) -> Ground:  # type: ignore[override]
        """The starts are drawn for all the model's suppliers, so that absentees change none."""
        usual = np.maximum(self.mean_tried, _LEAST_USUAL * self.mean_tried.mean())
        # Where small purchases lose, nothing at all is a second peak; that is always searched.
        has_one_peak = self.model.form.is_concave
        starts = search_starts(
            usual, self.limits, _STARTS_FOR_ONE_PEAK if has_one_peak else _STARTS
        )
        size = np.abs(self._by_ridge(self.model.totals.at(usual))[0]).sum() / self.members
        return Ground(
            starts=starts[:, self.listed],
            limits=self.limits[self.listed],
            most_in_all=_BEYOND_TRIED * self.most_total,
            usual=usual[self.listed],
            size=self.scale * float(size + abs(self.offset)) or 1.0,
            has_one_peak=has_one_peak,
        )

    def total(self, quantities: Floats) -> Floats:
        values = self._by_ridge(self.model.totals.at(self._points(quantities)))[0]
        return np.asarray(self._fade(quantities)[0] * (values.sum(axis=-1) / self.members))

    def total_and_gradient(self, quantities: Floats) -> tuple[Floats, Floats]:
        totals, by_quantities = self.model.totals.with_gradient(self._points(quantities))
        values, marginals = self._by_ridge(totals)
        worth, (fade, fade_slope) = values.sum(axis=-1) / self.members, self._fade(quantities)
        gradient = by_quantities(marginals)[..., self.listed] / self.members
        return fade * worth, fade[..., None] * gradient + (fade_slope * worth)[..., None]

    def of_members(self, quantities: Floats) -> Floats:
        """Each member's worth, on the last axis."""
        return np.asarray(self._by_member(quantities).sum(axis=-1))

    def parts(self, quantities: Floats) -> Floats:
        """What each ridge adds, on the last axis. They add up to `total`."""
        return np.asarray(self._by_member(quantities).mean(axis=-2))

    def _by_member(self, quantities: Floats) -> Floats:
        values = self._by_ridge(self.model.totals.at(self._points(quantities)))[0]
        values = self._fade(quantities)[0][..., None] * values
        return values.reshape(*values.shape[:-1], self.members, values.shape[-1] // self.members)

    def _points(self, quantities: Floats) -> Floats:
        points = np.zeros((*quantities.shape[:-1], self.model.form.suppliers))
        points[..., self.listed] = quantities
        return points

    def _by_ridge(self, totals: Floats) -> tuple[Floats, Floats]:
        """Values, and their derivatives. A member's ridges share the offset evenly. Past the
        highest that was tried, a total counts ever less."""
        model, room = self.model, (_REACH - 1) * self.highest_totals
        left = np.exp(np.minimum(self.highest_totals - totals, 0) / room)
        counted = np.minimum(totals, self.highest_totals) + room * (1 - left)
        heights, slopes = model.shapes.plain(counted)
        levels = model.intercepts + self.offset * self.members / len(model.intercepts)
        return levels + model.amounts * heights, model.amounts * slopes * left

    def _fade(self, quantities: Floats) -> tuple[Floats, Floats]:
        """The share of the model's worth that counts, times the scale; and its derivative."""
        short = np.maximum(1 - quantities.sum(axis=-1) / self.least_total, 0)
        return self.scale * (1 - short**2), self.scale * 2 * short / self.least_total


def as_ridge_sum(fit: Fit) -> RidgeSum | None:
    """If the fit is concave, so that it can be cleared exactly."""
    model, tried = fit.model, fit.evidence.points
    jump = _offset(fit, model) + float(model.intercepts.sum())
    if not model.form.is_concave or (fit.evidence.dips and jump < 0):
        return None
    reach = _REACH * model.totals.at(tried).max(axis=0)
    curves = [model.shapes.curve(j, total) for j, total in enumerate(reach)]
    rows = zip(curves, model.amounts, model.weights, strict=True)
    ridges = [Ridge(Curve(c.quantities, amount * c.marginals), w) for c, amount, w in rows]
    return RidgeSum([*ridges, _ramp(jump, tried, model.weights)] if jump > 0 else ridges)


def _offset(fit: Fit, model: Model) -> float:
    """With no score for buying nothing, the revenue counts from where the fit starts."""
    if fit.evidence.zero_is_known:
        return fit.evidence.floor
    return -float(model.intercepts.sum())


def _ramp(jump: float, tried: Floats, weights: Floats) -> Ridge:
    """What any data at all is worth, earned evenly on the way to the least that was tried."""
    mean = (weights / weights.sum(axis=1, keepdims=True)).mean(axis=0)
    least = float((tried @ mean).min())
    return Ridge(Curve.from_blocks([least], [jump / least]), mean)


def search_starts(usual: Floats, limits: Floats, count: int) -> Floats:
    """Everybody at three sizes, and then coalitions, from large to small."""
    rng, shape = stream("starts"), (count, len(usual))
    smallest, largest = _START_SIZES
    sizes = smallest * (largest / smallest) ** rng.random(shape)
    chances = np.geomspace(1, 1 / len(usual), count)[:, None]
    coalitions = usual * sizes * (rng.random(shape) < chances)
    everybody = [usual, limits, smallest * usual]
    return np.asarray(np.minimum(np.vstack([everybody, coalitions]), limits))
