"""The law by which a score grows with the rows that a model is trained on.

A score is a sum of *curves*: one for each of its parts, or a few for a single score. Each is

    top − span · (1 − σ(ceiling + γ·log amount + δ·log share + quality)
                      · σ(level + α·log amount + β·log share)),

where σ is the logistic function. The second factor is steep: a class is not learnt at all from too
few rows, or too small a share. The first is slow, and what it leaves missing falls as a power of
the amount, as it does for most learners.

Say that a training has n rows of a supplier, of which d are distinct. Both are counted in pilots.

    amount  = own + Σ w·(d·(n/d)^κ)^ρ    what the model can learn from
    voice u = d·(n/d)^λ, times its sway  how much say the supplier has against the others
    share   = (own + Σ w·u) / (own room + Σ v·u)
    quality = Σ w·u·q / (own + Σ w·u)    which is low for wrong labels

A repeated row adds nothing for a nearest neighbour (κ = λ = 0), and nearly as much as a new one
under federated averaging (κ and λ near 1). With ρ under 1, rows from several suppliers are worth
more than as many from one. `own` stands for the buyer's own rows. A real purchase has n = d.

Valuations store parameters in the order of `Columns`, so that may be added to, but not changed.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from pvcg_shared.arrays import Floats

_FEW_ROWS = 0.02  # of a pilot; below this the amount is linear, so its slope at zero is finite
_LEAST_SWAY = 0.25  # of a pilot; even a few rows make one step of training
_LARGEST_LOG = 30.0  # keeps a wild step of the fit from overflowing


class Columns:
    """Says where each parameter stands in a curve's row. Positive ones are stored as logs."""

    TOP, SPAN, CEILING, GAMMA, DELTA, LEVEL, ALPHA, BETA, OWN, OWN_ROOM = range(10)
    # All curves share these four. ρ is stored as a logit.
    KAPPA, LAMBDA, RHO, SWAY = range(10, 14)
    FIRST_WEIGHT = 14

    def __init__(self, suppliers: int) -> None:
        starts = [self.FIRST_WEIGHT + k * suppliers for k in range(4)]
        self.weights, self.rooms, self.qualities = map(slice, starts[:3], starts[1:])
        self.width = starts[3]


class _Rows(NamedTuple):
    """What each supplier brings to a training."""

    useful: Floats  # d·(n/d)^κ
    amounts: Floats
    unswayed: Floats  # d·(n/d)^λ
    voices: Floats


class _Reading(NamedTuple):
    """Each curve at each training, and the steps on the way to it."""

    values: Floats
    amount: Floats
    voice: Floats
    room: Floats
    log_amount: Floats
    log_share: Floats
    quality: Floats
    ceiling: Floats
    progress: Floats


class _Slopes(NamedTuple):
    """The derivatives of each curve by the steps on the way to it."""

    level: Floats
    ceiling: Floats
    amount: Floats
    voice: Floats
    quality_sum: Floats
    room: Floats


def _positive(logs: Floats) -> Floats:
    return np.exp(np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG))


class Law:
    """Evaluates curves. Its parameters have a row for each curve, and may be stacked for several
    fits. Trainings have a row each, and results have a row for each and a column for each curve."""

    def __init__(self, parameters: Floats) -> None:
        self.parameters = parameters
        self._columns = columns = Columns((parameters.shape[-1] - Columns.FIRST_WEIGHT) // 3)
        own = np.moveaxis(parameters[..., None, :, : Columns.KAPPA], -1, 0)
        self._top, self._ceiling = own[Columns.TOP], own[Columns.CEILING]
        self._level, self._beta = own[Columns.LEVEL], own[Columns.BETA]
        self._gamma, self._delta = _positive(own[Columns.GAMMA]), own[Columns.DELTA]
        self.span, self._alpha = _positive(own[Columns.SPAN]), _positive(own[Columns.ALPHA])
        self._own, self._own_room = _positive(own[Columns.OWN]), _positive(own[Columns.OWN_ROOM])
        shared = np.moveaxis(parameters[..., None, :1, Columns.KAPPA : Columns.FIRST_WEIGHT], -1, 0)
        self._kappa, self._lambda, self._rho, self._sway = *shared[:2], expit(shared[2]), shared[3]
        self._weights = _positive(parameters[..., columns.weights])
        self._rooms = _positive(parameters[..., columns.rooms])
        self._qualities = self._weights * parameters[..., columns.qualities]

    def values(self, distinct: Floats, repeats: Floats | float = 0.0) -> Floats:
        """Return each curve's score. `repeats` is log(n/d)."""
        return self._read(self._rows(distinct, repeats)).values

    def steepness(self, distinct: Floats, repeats: Floats) -> Floats:
        """Return how fast each curve rises with its two levels, as a share of its span."""
        slopes = self._slopes(self._read(self._rows(distinct, repeats)))
        return (slopes.level + slopes.ceiling) / self.span

    def values_and_gradient(self, distinct: Floats) -> tuple[Floats, Floats]:
        """Return the curves' scores with no row repeated, and their sum's gradient by the rows."""
        rows = self._rows(distinct, 0.0)
        reading = self._read(rows)
        by_amounts, by_voices = self._by_suppliers(self._slopes(reading))
        by_useful, by_unswayed = self._row_slopes(rows)
        return reading.values, by_amounts * by_useful + by_voices * by_unswayed

    def values_and_changes(self, distinct: Floats, repeats: Floats) -> tuple[Floats, Floats]:
        """Return one fit's scores, and their derivatives by each curve's own row of parameters."""
        rows, columns = self._rows(distinct, repeats), self._columns
        reading = self._read(rows)
        by = self._slopes(reading)
        changes = np.empty((*reading.values.shape, columns.width))
        changes[..., Columns.TOP] = 1
        changes[..., Columns.SPAN] = reading.values - self._top
        changes[..., Columns.CEILING] = by.ceiling
        changes[..., Columns.LEVEL] = by.level
        changes[..., Columns.GAMMA] = by.ceiling * self._gamma * reading.log_amount
        changes[..., Columns.DELTA] = by.ceiling * reading.log_share
        changes[..., Columns.ALPHA] = by.level * self._alpha * reading.log_amount
        changes[..., Columns.BETA] = by.level * reading.log_share
        changes[..., Columns.OWN] = (by.amount + by.voice) * self._own
        changes[..., Columns.OWN_ROOM] = by.room * self._own_room

        by_amounts = by.amount[..., None] * self._weights
        by_say = by.voice[..., None] * self._weights + by.quality_sum[..., None] * self._qualities
        by_room = by.room[..., None] * self._rooms
        amounts, voices = rows.amounts[:, None], rows.voices[:, None]
        changes[..., columns.weights] = by_amounts * amounts + by_say * voices
        changes[..., columns.rooms] = by_room * voices
        changes[..., columns.qualities] = by.quality_sum[..., None] * self._weights * voices

        by_useful, by_unswayed = self._row_slopes(rows)
        base, rho = _FEW_ROWS + rows.useful, self._rho
        by_rho = base**rho * np.log(base) - _FEW_ROWS**rho * np.log(_FEW_ROWS)
        of_amounts = [by_useful * rows.useful * repeats, by_rho * rho * (1 - rho)]
        by_sway = rows.voices * np.log(_LEAST_SWAY + rows.unswayed)
        of_voices = [by_unswayed * rows.unswayed * repeats, by_sway]
        changes[..., [Columns.KAPPA, Columns.RHO]] = by_amounts @ np.dstack(of_amounts)
        changes[..., [Columns.LAMBDA, Columns.SWAY]] = (by_say + by_room) @ np.dstack(of_voices)
        return reading.values, changes

    def _rows(self, distinct: Floats, repeats: Floats | float) -> _Rows:
        useful = distinct * _positive(self._kappa * repeats)
        unswayed = distinct * _positive(self._lambda * repeats)
        amounts = (_FEW_ROWS + useful) ** self._rho - _FEW_ROWS**self._rho
        return _Rows(useful, amounts, unswayed, unswayed * (_LEAST_SWAY + unswayed) ** self._sway)

    def _row_slopes(self, rows: _Rows) -> tuple[Floats, Floats]:
        """Return the derivatives of the amounts by the useful rows, and of the swayed voices."""
        size = _LEAST_SWAY + rows.unswayed
        by_unswayed = size**self._sway * (1 + self._sway * rows.unswayed / size)
        return self._rho * (_FEW_ROWS + rows.useful) ** (self._rho - 1), by_unswayed

    def _read(self, rows: _Rows) -> _Reading:
        weights = self._weights.swapaxes(-1, -2)
        amount, voice = self._own + rows.amounts @ weights, self._own + rows.voices @ weights
        room = self._own_room + rows.voices @ self._rooms.swapaxes(-1, -2)
        quality = rows.voices @ self._qualities.swapaxes(-1, -2) / voice
        logs = np.log(amount), np.log(voice / room)
        ceiling = expit(self._ceiling + self._gamma * logs[0] + self._delta * logs[1] + quality)
        progress = expit(self._level + self._alpha * logs[0] + self._beta * logs[1])
        values = self._top - self.span * (1 - ceiling * progress)
        return _Reading(values, amount, voice, room, *logs, quality, ceiling, progress)

    def _slopes(self, reading: _Reading) -> _Slopes:
        reached = self.span * reading.ceiling * reading.progress
        by_level, by_ceiling = reached * (1 - reading.progress), reached * (1 - reading.ceiling)
        by_log_share = by_level * self._beta + by_ceiling * self._delta
        return _Slopes(
            level=by_level,
            ceiling=by_ceiling,
            amount=(by_level * self._alpha + by_ceiling * self._gamma) / reading.amount,
            voice=(by_log_share - by_ceiling * reading.quality) / reading.voice,
            quality_sum=by_ceiling / reading.voice,
            room=-by_log_share / reading.room,
        )

    def _by_suppliers(self, by: _Slopes) -> tuple[Floats, Floats]:
        """Return the derivatives of the curves' sum by each supplier's amount, and by its voice."""
        by_say = by.voice @ self._weights + by.quality_sum @ self._qualities
        return by.amount @ self._weights, by_say + by.room @ self._rooms
