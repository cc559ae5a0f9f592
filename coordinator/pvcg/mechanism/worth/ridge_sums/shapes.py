"""The shape h of a ridge: any rising, concave curve with h(0) = 0.

A shape is set by its elasticity e(z) = −z·h″(z) / h′(z), which says how fast a unit's worth falls.
Any positive e gives a concave h, so log e is free: it is that of z / (1 + z), plus a weighted sum
of fixed columns. A power has a constant e, and a saturating exponential has e = z.

h′ is a polyline on one fixed grid, so the curve that is fitted is the very one that is cleared.
Valuations and transcripts store the coefficients, so the grid and the columns may not change.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pvcg.mechanism.curves import Curve
from pvcg_shared.arrays import Floats

USUAL_TOTAL = 2.0  # the z at which h is 1, and near which a purchase is expected to stand
# 8% apart, which follows a smooth h to about 5e-4.
_LOG_GRID, _LOG_STEP = np.linspace(-9, 9, 241, retstep=True)
_GRID = np.append(0, np.exp(_LOG_GRID))
_WIDTHS = np.diff(_GRID)
_USUAL = int(np.searchsorted(_GRID, USUAL_TOTAL))
_BASE_ELASTICITY = 2 / (1 + np.exp(-_LOG_GRID))
_LARGEST_LOG = 30.0  # keeps a wild step of the fit from overflowing


class Family(NamedTuple):
    """The columns of log e on the grid, and the prior spreads of their coefficients."""

    columns: Floats
    spreads: Floats

    def with_bumps(self, centres: Floats, width: float, spread: float) -> "Family":
        """Centres and width are in log z."""
        bumps = np.exp(-(((_LOG_GRID - centres[:, None]) / width) ** 2) / 2)
        spreads = np.append(self.spreads, np.full(len(centres), spread))
        return Family(np.vstack([self.columns, bumps]), spreads)


_TRENDS = [
    np.ones(len(_LOG_GRID)),  # more or less bent everywhere
    np.logaddexp(0, _LOG_GRID),  # at 1, it saturates like an exponential
    np.logaddexp(0, -_LOG_GRID),  # at 1, it is steep at zero like a power
]
SMOOTH = Family(np.array(_TRENDS), np.array([0.8, 0.5, 0.4])).with_bumps(
    np.arange(-2.0, 4), 0.7, 0.25
)
# A corner is a narrow peak of e, and a straight stretch is a deep trough.
SHARP = SMOOTH.with_bumps(np.arange(-2, 3.1, 0.25), 0.17, 2.0)


class Reading(NamedTuple):
    """h or h′ at each total, with its derivatives by the total and by the coefficients."""

    level: Floats
    by_total: Floats
    by_coefficients: Floats


class Shapes:
    """One for each row of coefficients. Totals have a column for each shape."""

    def __init__(self, family: Family, coefficients: Floats) -> None:
        self._family = family
        logs = np.minimum(coefficients @ family.columns, _LARGEST_LOG)
        self._elasticity = _BASE_ELASTICITY * np.exp(logs)
        slopes = np.exp(-_fall(self._elasticity))
        values = _integral(slopes, _WIDTHS)
        usual = values[:, _USUAL, None]
        self._plain_slopes, self._plain_values = slopes / usual, values / usual

    @cached_property
    def _tables(self) -> tuple[Floats, Floats]:
        """Of h′ and of h: shapes × grid × (the curve, then its derivative by each coefficient)."""
        slopes, values = self._plain_slopes[:, None], self._plain_values[:, None]
        slope_changes = -slopes * _fall(self._elasticity[:, None] * self._family.columns)
        value_changes = _integral(slope_changes, _WIDTHS)
        at_usual = value_changes[..., _USUAL, None]
        return (
            np.concatenate([slopes, slope_changes - slopes * at_usual], axis=1).mT,
            np.concatenate([values, value_changes - values * at_usual], axis=1).mT,
        )

    @property
    def _slopes(self) -> Floats:
        return self._tables[0]

    @property
    def _values(self) -> Floats:
        return self._tables[1]

    def plain(self, totals: Floats) -> tuple[Floats, Floats]:
        """h and h′ alone, which is far quicker."""
        cell, into = _cells(totals)
        place = cell + len(_GRID) * np.arange(totals.shape[-1])
        start, end = self._plain_slopes.take(place), self._plain_slopes.take(place + 1)
        slope = start + (end - start) * (into / _WIDTHS.take(cell))
        value = self._plain_values.take(place) + into * (start + slope) / 2
        return value, slope * (totals < _GRID[-1])

    def values(self, totals: Floats) -> Reading:
        cell, into, start, slope = self._locate(totals)
        value = self._values[np.arange(totals.shape[1]), cell] + into * (start + slope) / 2
        return Reading(value[..., 0], slope[..., 0] * (totals < _GRID[-1]), value[..., 1:])

    def slopes(self, totals: Floats) -> Reading:
        cell, _, start, slope = self._locate(totals)
        end = self._slopes[np.arange(totals.shape[1]), cell + 1, 0]
        bend = (end - start[..., 0]) / _WIDTHS[cell]
        return Reading(slope[..., 0], bend * (totals < _GRID[-1]), slope[..., 1:])

    def curve(self, shape: int, reach: float) -> Curve:
        """h′, as far as the first point of the grid past `reach`."""
        points = max(int(np.searchsorted(_GRID, reach)) + 1, 2)
        return Curve(_GRID[:points], self._plain_slopes[shape, :points])

    def _locate(self, totals: Floats) -> tuple[np.ndarray, Floats, Floats, Floats]:
        """Each total's cell, how far into it that is, and h′ at the cell's start and there."""
        cell, into = _cells(totals)
        into, shapes = into[..., None], np.arange(totals.shape[1])
        start, end = self._slopes[shapes, cell], self._slopes[shapes, cell + 1]
        return cell, into, start, start + (end - start) * (into / _WIDTHS[cell][..., None])


def _cells(totals: Floats) -> tuple[np.ndarray, Floats]:
    totals = np.minimum(totals, _GRID[-1])
    in_first_cell = _GRID[1] * np.exp(-_LOG_STEP / 2)
    steps = (np.log(np.fmax(totals, in_first_cell)) - _LOG_GRID[0]) / _LOG_STEP
    cell = np.minimum((steps + 1).astype(np.intp), len(_WIDTHS) - 1)
    return cell, totals - _GRID.take(cell)


def _fall(elasticity: Floats) -> Floats:
    """−log h′ on the grid. Below the first positive point, h′ is constant."""
    fallen = _integral(elasticity, np.diff(_LOG_GRID))
    return np.concatenate([fallen[..., :1], fallen], axis=-1)


def _integral(heights: Floats, widths: Floats) -> Floats:
    """From the first point to each. SciPy's routine takes several times as long on these sizes."""
    areas = np.zeros(heights.shape)
    np.cumsum((heights[..., 1:] + heights[..., :-1]) * (widths / 2), axis=-1, out=areas[..., 1:])
    return areas
