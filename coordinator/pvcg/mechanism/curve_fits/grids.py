"""The quantities at which fitted curves are given.

A grid has zero, some points far below the first report, the reported quantities and the limit. Each
gap between those gets a point in the middle, and more if it spans a large ratio.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pvcg_shared.arrays import Floats, Ints

_BELOW = 10.0 ** -np.array([12, 10, 8, 6, 5, 4, 3, 2.5, 2, 1.5, 1])  # shares of the first report
_COARSE_RATIO = 1.2  # a coarser grid than this gets no extra points among those
_MOST_PARTS = 12  # of one gap, over the ratio's excess above 1
_ROUNDING = 1e-6
_NARROW = 1e-12  # in logs; such a gap has no room for a point
_PADDING = 32  # grids are lengthened to a multiple of this, so that more can be stacked


class Grids(NamedTuple):
    """A row for each curve. Past its own length, a row repeats its limit."""

    points: Floats
    lengths: Ints
    seen: Ints  # where the levels stand
    places: Floats  # each point, counted in levels: 1.5 is halfway from the second to the third

    def select(self, rows: list[int]) -> "Grids":
        return Grids(self.points[rows], self.lengths[rows], self.seen[rows], self.places[rows])


def make_grids(x: Floats, limits: Floats, ratio: float) -> Iterator[tuple[Ints, Grids]]:
    """`x` has a row for each curve. Gives the rows that share a padded length, and their grids."""
    anchors = np.column_stack([x[:, :1] * _BELOW, x, np.maximum(limits, x[:, -1])])
    spans = np.log(anchors[:, 1:] / anchors[:, :-1])
    wanted = np.ceil(spans / np.log(ratio) - _ROUNDING)
    parts = np.clip(wanted, 2, _MOST_PARTS / (ratio - 1)).astype(int)
    if ratio > _COARSE_RATIO:
        parts[:, : len(_BELOW) - 1] = 1
    parts = np.where(spans > _NARROW, parts, np.diff(anchors) > 0)
    lengths = parts.sum(axis=1) + 2
    padded = -(-lengths // _PADDING) * _PADDING
    for length in np.unique(padded).tolist():
        rows = np.flatnonzero(padded == length)
        yield rows, _filled(anchors[rows], spans[rows], parts[rows], length)


def _filled(anchors: Floats, spans: Floats, parts: Ints, length: int) -> Grids:
    """The last anchor begins a gap of no width, which takes the padding."""
    used = parts.sum(axis=1) + 1
    parts = np.column_stack([parts, length - used])
    spans = np.column_stack([spans, np.zeros(len(spans))])
    starts = np.cumsum(parts, axis=1) - parts
    gap = np.arange(parts.size).repeat(parts.ravel()).reshape(len(parts), -1)
    share = (np.arange(length - 1) - starts.take(gap)) / parts.take(gap)
    low, zeros = anchors.take(gap), np.zeros(len(parts))
    points = low * np.exp(spans.take(gap) * share)
    widths = np.diff(anchors, append=np.inf).take(gap)
    level, count = gap % parts.shape[1] - len(_BELOW), parts.shape[1] - len(_BELOW) - 1
    places = np.clip(level + (points - low) / widths, 0, count - 1)
    seen = starts[:, len(_BELOW) : -1] + 1
    return Grids(np.column_stack([zeros, points]), used + 1, seen, np.column_stack([zeros, places]))
