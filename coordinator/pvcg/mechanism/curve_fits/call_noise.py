"""Noise that all the reports of one call share, as `cost * (1 + 0.1 * randn())` gives.

Each call's effect is measured against the other calls, and taken out. Their mean cannot be told
from the curve, so it stays as a doubt about the whole of it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from pvcg.mechanism.curve_fits.noise import PRECISION, off_chord
from pvcg_shared.arrays import Floats, Ints

_AGREEMENT = 0.2  # two anchors must show one effect, to within this share of it
_FALSE_ALARMS = 0.002  # that calls which share nothing are taken to
_LEAST_ROWS = 3  # for each call; with fewer, its effect cannot be told from the noise
_WILD = 4  # times the median residual; such a row lies across a step, or is an outlier
_LEAST_FACTOR = 0.05

Effects = tuple[Floats, bool]  # one for each call, and whether they are factors or amounts


@dataclass(frozen=True)
class Reports:
    """Calls are numbered from 0, and the repeats of one question stand next to each other."""

    x: Floats
    y: Floats
    call: Ints

    @cached_property
    def repeats(self) -> Ints:
        """The reports that the next one repeats."""
        return np.flatnonzero((self.x[1:] == self.x[:-1]) & (self.call[1:] == self.call[:-1]))

    @cached_property
    def repeats_say_nothing(self) -> bool:
        repeats = self.repeats
        return bool(len(repeats)) and bool((self.y[repeats + 1] == self.y[repeats]).all())


class Shared(NamedTuple):
    """The standard error of the calls' mean effect: as a factor, or else as an amount."""

    relative: float = 0
    absolute: float = 0
    freedom: int = 1

    def sd(self, level: Floats) -> Floats:
        return self.relative * np.abs(level) + self.absolute

    def disturb(self, curves: Floats, rng: np.random.Generator) -> Floats:
        errors = rng.standard_t(self.freedom, (len(curves), 1))
        return (
            curves * np.maximum(1 + self.relative * errors, _LEAST_FACTOR) + self.absolute * errors
        )


def without_calls(reports: Reports, careful: bool) -> tuple[Reports, Shared]:
    call, found = reports.call, None
    if call[-1] and reports.repeats_say_nothing:
        found = _from_anchors(reports.x, reports.y, call)
    elif call[-1] and careful:
        found = _from_neighbours(reports.x, reports.y, call, _FALSE_ALARMS)
    return _taken_out(reports, found)


def without_suspected_calls(reports: Reports) -> tuple[Reports, Shared]:
    """Where some noise is known to escape the repeats, the calls need not prove their part."""
    x, y, call = reports.x, reports.y, reports.call
    return _taken_out(reports, _from_neighbours(x, y, call, false_alarms=1) if call[-1] else None)


def _taken_out(reports: Reports, found: Effects | None) -> tuple[Reports, Shared]:
    if found is None:
        return reports, Shared()
    call, (effects, is_factor) = reports.call, found
    error, freedom = float(effects.std(ddof=1) / np.sqrt(len(effects))), len(effects) - 1
    if is_factor:
        y, shared = reports.y * (effects.mean() / effects)[call], Shared(error / effects.mean(), 0)
    else:
        y, shared = reports.y + (effects.mean() - effects)[call], Shared(0, error)
    return replace(reports, y=y), shared._replace(freedom=freedom)


def _from_anchors(x: Floats, y: Floats, call: Ints) -> Effects | None:
    """Each later call asks again at two of the first one's quantities, which shows it exactly."""
    first = dict(zip(x[call == 0].tolist(), y[call == 0].tolist(), strict=True))
    rows = np.flatnonzero(np.isin(x, list(first)))
    now, before, owner = y[rows], np.array([first[at] for at in x[rows].tolist()]), call[rows]
    counts = np.bincount(owner, minlength=call[-1] + 1)
    if not counts.all() or (now == before).all():
        return None

    def measured(changes: Floats, none: float) -> tuple[Floats, float]:
        """Each call's effect, and the share of the changes that those leave unexplained."""
        effects = np.bincount(owner, changes) / counts
        return effects, np.abs(changes - effects[owner]).sum() / np.abs(changes - none).sum()

    shifts, doubt = measured(now - before, 0)
    if (now * before > 0).all():
        factors, factor_doubt = measured(now / before, 1)
        if factor_doubt <= min(doubt + PRECISION, _AGREEMENT):
            return factors, True
    return (shifts, False) if doubt <= _AGREEMENT else None


def _from_neighbours(x: Floats, y: Floats, call: Ints, false_alarms: float) -> Effects | None:
    """Neighbours along the curve come from different calls, and differ by their effects."""
    starts = np.flatnonzero(np.append(True, (x[1:] != x[:-1]) | (call[1:] != call[:-1])))
    means = np.add.reduceat(y, starts) / (np.append(starts[1:], len(y)) - starts)
    order = np.argsort(x[starts], kind="stable")
    at, means, owner, calls = x[starts][order], means[order], call[starts][order], call[-1] + 1
    if len(at) < _LEAST_ROWS * calls:
        return None
    is_factor = bool((means > 0).all() or (means < 0).all())
    residuals, left = off_chord(at, np.log(np.abs(means)) if is_factor else means)
    own = np.eye(calls)[owner]
    rows = own[1:-1] - left[:, None] * own[:-2] - (1 - left[:, None]) * own[2:]
    sizes = np.abs(residuals)
    kept = sizes <= _WILD * np.sort(sizes)[len(sizes) // 2]
    rows, residuals = rows[kept], residuals[kept]
    effects, _, rank, _ = np.linalg.lstsq(rows, residuals)
    total, left_over = (residuals**2).sum(), ((residuals - rows @ effects) ** 2).sum()
    freedom = (len(rows) - rank) / 2  # neighbouring rows share their errors
    if rank < calls - 1 or freedom < 1 or not left_over:
        return None
    if fdtrc(rank, freedom, (total - left_over) / rank / (left_over / freedom)) > false_alarms:
        return None
    return (np.exp(effects) if is_factor else effects), is_factor
