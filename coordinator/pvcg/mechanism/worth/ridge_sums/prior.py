"""What is believed of a sum of ridges before any answer: a Gaussian over its parameters.

A parameter is the sum of a part that all ridges share and a part of the ridge's own. So ridges
borrow each other's shape, and a supplier that is useless in some is doubted in the rest. Means
and spreads are relative to the answers' own size, so nothing depends on units. No cost enters.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from pvcg.mechanism.worth.ridge_sums import shapes
from pvcg.mechanism.worth.ridge_sums.form import AMOUNT, INTERCEPT, Form
from pvcg_shared.arrays import Floats


class _Spread(NamedTuple):
    """Standard deviations: of the part that is a ridge's own, and of the part that all share."""

    own: float
    shared: float


_AMOUNT = _Spread(0.7, 1.5)  # log a
_SHAPE = _Spread(0.25, 1.0)  # in shares of the family's spreads
_WEIGHT = _Spread(2.4, 0.5)  # one log w; a client may hold none of a class, or most of it
_SCALE = _Spread(0.5, 2.0)  # all of a ridge's log w together, which says how sated it is
_CROWDING = _Spread(0.35, 0.4)  # one log v; any sample takes about as much room as another
_CROWDING_SCALE = _Spread(0.3, 2.0)  # all of a ridge's log v together
_POWER = _Spread(0.5, 1.5)  # the logit of p
# Without parts, a fit that may choose steep S-curves does, and then promises far too much between
# the trials. So the logit of p is held near a given one.
_HELD_POWER, GENTLE = _Spread(0.1, 0.1), -3.5
_DILUTION, _USUAL_DILUTION = _Spread(0.3, 1.5), 1.5  # the logit of d
_OVERLAP, _USUAL_OVERLAP = _Spread(0.3, 1.0), 0.7  # log o; and o, which is 1 for a full copy
_STRICTNESS = _Spread(0.3, 1.0)  # log s, about the harmonic mean
_INTERCEPT = 0.1  # in shares of the ridge's size
_SKEW = 1.5  # the mean weight is e^_SKEW times the median, among a few dozen
_USUAL_CROWD = 3.0  # v·x at a usual purchase
_APART = 1.0  # the spread of the random offsets of log w


class Prior:
    def __init__(self, form: Form, sizes: Floats, usual: float, power: float | None) -> None:
        """`sizes` are the ridges' rough worths at a purchase of `usual` units in all. `power`
        holds the logit of p."""
        self._weights, width = form.weights, form.width
        self.mean = np.zeros((len(sizes), width))
        self._covariances = np.zeros((2, width, width))  # own, and shared
        self.mean[:, AMOUNT] = np.log(sizes)
        self._each(INTERCEPT, _Spread(_INTERCEPT * sizes.mean(), 0))
        self._each(AMOUNT, _AMOUNT)
        self._each(form.shape, _SHAPE, form.family.spreads)
        for kind in form.kinds:
            self.mean[:, kind] = np.log(shapes.USUAL_TOTAL / usual) - _SKEW
            self._each(kind, _WEIGHT)
            self._together(kind, _SCALE)
        self._each(form.strictness, _STRICTNESS)
        self.mean[:, form.shared] = np.log(_USUAL_OVERLAP)
        self._each(form.shared, _OVERLAP)
        if form.crowding:
            self.mean[:, self._weights] += expit(_USUAL_DILUTION) * np.log(1 + _USUAL_CROWD)
            self.mean[:, form.room] = np.log(_USUAL_CROWD / usual)
            self.mean[:, form.dilution] = _USUAL_DILUTION
            self.mean[:, form.power] = power or 0
            self._each(form.room, _CROWDING)
            self._together(form.room, _CROWDING_SCALE)
            self._each(form.power, _POWER if power is None else _HELD_POWER)
            self._each(form.dilution, _DILUTION)
        own, shared = self._covariances
        count, alone = len(sizes), np.linalg.inv(own)
        coupling = (alone - np.linalg.inv(own + count * shared)) / count
        self.precision: Floats = np.kron(np.eye(count), alone) - np.tile(coupling, (count, count))

    def _each(self, columns: int | slice, spread: _Spread, scales: Floats | float = 1) -> None:
        places = np.arange(self.mean.shape[1])[columns]
        for covariance, sd in zip(self._covariances, spread, strict=True):
            covariance[places, places] += (sd * scales) ** 2

    def _together(self, columns: slice, spread: _Spread) -> None:
        for covariance, sd in zip(self._covariances, spread, strict=True):
            covariance[columns, columns] += sd**2

    def set_ridges_apart(self, rng: np.random.Generator) -> None:
        """Without parts to tell them apart, ridges that are expected alike would stay alike."""
        weights = self.mean[:, self._weights]
        weights += _APART * rng.standard_normal(weights.shape)
