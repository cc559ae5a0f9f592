"""Where a purchase x stands on each ridge j. At its plainest, that is the amount m_j = w_j·x.

*Overlap.* Two suppliers may hold the same samples, which count only once. Samples are drawn at
random, so those bought twice grow with the product of the two quantities:

    m_j = w_j·x − o_j·√(w_jk·w_jl)·x_k·x_l / span.

*Crowding.* Federated averaging weighs each client by its samples. So a class is learnt according to
its *share* of the purchase, and not at all below some share. More data can then do harm:

    z_j = y_j^p_j,   y_j = m_j / (1 + v_j·x)^d_j.

The dilution d runs from 0, where only the amount counts, to 1, where only the share does. The
parameters are the logs of w, o and v, and the logits of p and d.

*Sway.* A client that trains for whole epochs takes more steps if it has more samples, and so counts
for more than its share. Under crowding, each x_k is therefore first multiplied by
(¼ + x_k / unit)^sway.

*Needs.* A model may need several kinds of data, and be worth little if one is missing. Each kind g
then has its own amount m_jg = w_jg·x, and the scarce ones count most:

    z_j = (mean over g of m_jg^−s_j)^(−1/s_j).

The strictness s gives the geometric mean near 0, the harmonic mean at 1, and the least when large.
The parameters are the logs of w and s. Such a model has no crowding and no overlap.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from pvcg.mechanism.worth.ridge_sums.form import Form
from pvcg_shared.arrays import Floats

_HIGHEST_POWER = 6.0  # a higher one would turn slight differences of w and v into cliffs
_LEAST_SIZE = 0.25  # of the unit; even a few samples make one step
_LARGEST_LOG = 300.0  # keeps a wild step of the fit from overflowing
_LOG_STRICTNESS = -2.5, 4.0  # beyond these it changes little, and rounding would show
_TINY = 1e-30  # stands in for an amount of zero in a log

# From a revenue's derivatives by the totals, to those by the quantities.
Gradient = Callable[[Floats], Floats]


def positive(logs: Floats) -> Floats:
    return np.exp(np.minimum(logs, _LARGEST_LOG))


class Totals:
    """Points have a row each. Results have a row for each point and a column for each ridge."""

    def __init__(self, parameters: Floats, form: Form) -> None:
        self.weights = positive(parameters[:, form.weights])

    def at(self, points: Floats) -> Floats:
        return points @ self.weights.T

    def changes(self, points: Floats) -> Floats:
        """The derivatives by each ridge's parameters, from its weights up to its shape."""
        return np.asarray(self.weights * points[:, None])

    def with_gradient(self, points: Floats) -> tuple[Floats, Gradient]:
        return self.at(points), lambda marginals: marginals @ self.weights


class OverlappingTotals(Totals):
    def __init__(self, parameters: Floats, form: Form) -> None:
        super().__init__(parameters, form)
        firsts, seconds, spans = zip(*form.overlaps, strict=True)
        # A row for each overlap, which picks one of its two suppliers.
        self._first, self._second = np.eye(form.suppliers)[[firsts, seconds],]
        means = np.sqrt((self.weights @ self._first.T) * (self.weights @ self._second.T))
        self._losses = positive(parameters[:, form.shared]) * means / np.array(spans)

    def _products(self, points: Floats) -> Floats:
        return np.asarray((points @ self._first.T) * (points @ self._second.T))

    def at(self, points: Floats) -> Floats:
        lost: Floats = self._products(points) @ self._losses.T
        return np.maximum(super().at(points) - lost, 0)

    def changes(self, points: Floats) -> Floats:
        lost = self._products(points)[:, None] * self._losses
        by_weights = super().changes(points) - lost @ (self._first + self._second) / 2
        return np.asarray(np.concatenate([by_weights, -lost], 2) * (self.at(points) > 0)[..., None])

    def with_gradient(self, points: Floats) -> tuple[Floats, Gradient]:
        totals = self.at(points)

        def gradient(marginals: Floats) -> Floats:
            marginals = marginals * (totals > 0)
            losses = marginals @ self._losses
            by_first = (losses * (points @ self._second.T)) @ self._first
            by_second = (losses * (points @ self._first.T)) @ self._second
            return np.asarray(marginals @ self.weights - by_first - by_second)

        return totals, gradient


class _Crowd(NamedTuple):
    amounts: Floats  # m
    crowds: Floats  # 1 + v·x
    logs: Floats  # of y
    totals: Floats  # z


class CrowdedTotals(Totals):
    def __init__(self, parameters: Floats, form: Form) -> None:
        self._amounts = _amounts(parameters, form)
        self.weights = self._amounts.weights
        self._room = np.broadcast_to(positive(parameters[:, form.room]), self.weights.shape).copy()
        self._room_is_alike = form.crowding == "alike"
        self._power_share = expit(parameters[:, form.power][:, 0])
        self._powers = 1 + (_HIGHEST_POWER - 1) * self._power_share
        self._dilutions = expit(parameters[:, form.dilution][:, 0])
        self._sway, self._unit = form.sway, form.unit

    def _swayed(self, points: Floats) -> Floats:
        return np.asarray(points * (_LEAST_SIZE + points / self._unit) ** self._sway)

    def _read(self, points: Floats, amounts: Floats) -> _Crowd:
        amounts, crowds = np.maximum(amounts, _TINY), 1 + points @ self._room.T
        logs = np.log(amounts) - self._dilutions * np.log(crowds)
        return _Crowd(amounts, crowds, logs, np.exp(self._powers * logs))

    def at(self, points: Floats) -> Floats:
        points = self._swayed(points)
        return self._read(points, self._amounts.at(points)).totals

    def changes(self, points: Floats) -> Floats:
        points = self._swayed(points)
        amounts, crowds, logs, totals = self._read(points, self._amounts.at(points))
        dilutions, share = self._dilutions, self._power_share
        by_amounts = self._amounts.changes(points) / amounts[..., None]
        by_room = -self._room * points[:, None] * (dilutions / crowds)[..., None]
        by_room = by_room.sum(axis=2) if self._room_is_alike else by_room
        by_power = logs * (_HIGHEST_POWER - 1) * share * (1 - share) / self._powers
        by_dilution = -np.log(crowds) * dilutions * (1 - dilutions)
        of_logs = np.dstack([by_amounts, by_room, by_power, by_dilution])
        return np.asarray((self._powers * totals)[..., None] * of_logs)

    def with_gradient(self, points: Floats) -> tuple[Floats, Gradient]:
        swayed, sizes = self._swayed(points), _LEAST_SIZE + points / self._unit
        by_sway = sizes**self._sway * (1 + self._sway * (1 - _LEAST_SIZE / sizes))
        plain, by_amounts = self._amounts.with_gradient(swayed)
        amounts, crowds, _, totals = self._read(swayed, plain)

        def gradient(marginals: Floats) -> Floats:
            by_log = marginals * self._powers * totals
            crowded_out = (by_log * self._dilutions / crowds) @ self._room
            return np.asarray((by_amounts(by_log / amounts) - crowded_out) * by_sway)

        return totals, gradient


class _Needs(NamedTuple):
    """All but the totals have a further, last axis for the kinds."""

    totals: Floats  # z
    logs: Floats  # of m
    shares: Floats  # the derivatives of log z by log m, which add up to 1
    by_amounts: Floats  # the derivatives of z by m


class NeedingTotals(Totals):
    def __init__(self, parameters: Floats, form: Form) -> None:
        super().__init__(parameters, form)
        # Ridges × kinds × suppliers.
        self._weights = positive(np.stack([parameters[:, kind] for kind in form.kinds], axis=1))
        self._strictness = np.exp(np.clip(parameters[:, form.strictness], *_LOG_STRICTNESS))

    def _read(self, points: Floats) -> _Needs:
        amounts = np.maximum(np.tensordot(points, self._weights, (-1, -1)), _TINY)
        logs = np.log(amounts)
        least = logs.min(axis=-1, keepdims=True)
        terms = np.exp(self._strictness * (least - logs))
        totals = np.exp(least - np.log(terms.mean(axis=-1, keepdims=True)) / self._strictness)
        shares = terms / terms.sum(axis=-1, keepdims=True)
        return _Needs(totals[..., 0], logs, shares, totals * shares / amounts)

    def at(self, points: Floats) -> Floats:
        return self._read(points).totals

    def changes(self, points: Floats) -> Floats:
        totals, logs, shares, by_amounts = self._read(points)
        by_weights = by_amounts[..., None] * self._weights * points[:, None, None]
        by_strictness = totals * ((shares * logs).sum(axis=-1) - np.log(totals))
        return np.dstack([by_weights.reshape(*totals.shape, -1), by_strictness])

    def with_gradient(self, points: Floats) -> tuple[Floats, Gradient]:
        read = self._read(points)

        def gradient(marginals: Floats) -> Floats:
            return np.tensordot(marginals[..., None] * read.by_amounts, self._weights, 2)

        return read.totals, gradient


def _amounts(parameters: Floats, form: Form) -> Totals:
    return (OverlappingTotals if form.overlaps else Totals)(parameters, form)


def totals_of(parameters: Floats, form: Form) -> Totals:
    if form.needs:
        return NeedingTotals(parameters, form)
    return (CrowdedTotals if form.crowding else _amounts)(parameters, form)
