"""The learning curves of a valuation from pilots, as tried and as projected."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pvcg.charts.style import BLUE, INK, ORANGE, chart, label, legend, short
from pvcg.valuation.saved import SavedValuation
from pvcg_shared.arrays import Floats

_POINTS = 30  # of each stretch of a curve
_COLUMNS, _MOST_SUPPLIERS = 4, 12
_BAND = 2.0  # times the members' spread


def _pilots_and_limits(valuation: SavedValuation) -> tuple[Floats, Floats]:
    """Return the rows that were tried of each supplier, and the most that may be bought."""
    assert valuation.projection
    pilots = [valuation.projection.pilots[name] for name in valuation.names]
    limits = np.array([each.limit for each in pilots])
    return np.minimum([each.rows for each in pilots], limits), limits


def _stretches(tried: Floats, limits: Floats) -> Floats:
    """Return purchases that grow to the pilots, and from there to the limits."""
    return np.vstack([np.linspace(0, tried, _POINTS), np.linspace(tried, limits, _POINTS)])


def _draw(axes: Axes, rows: Floats, members: Floats) -> None:
    mean, half = members.mean(axis=1), _BAND * members.std(axis=1)
    stretches = [
        (slice(_POINTS), BLUE, "-", "Within the pilots"),
        (slice(_POINTS, None), ORANGE, "--", "Projected"),
    ]
    for part, colour, style, name in stretches:
        band = (mean - half)[part], (mean + half)[part]
        axes.fill_between(rows[part], *band, color=colour, alpha=0.15, lw=0)
        axes.plot(rows[part], mean[part], style, color=colour, lw=1.8, label=name)
    axes.set_xlim(left=0)


@chart()
def all_pilots(figure: Figure, valuation: SavedValuation) -> None:
    purchases = _stretches(*_pilots_and_limits(valuation))
    axes = label(figure.subplots(), "Rows in all, in proportion to the pilots", "Worth")
    members = valuation.revenue(valuation.names).of_members(purchases)
    _draw(axes, purchases.sum(axis=1), members)
    axes.set_ylim(bottom=min(members.mean(axis=1).min(), 0))
    legend(figure, axes)


@chart()
def each_pilot(figure: Figure, valuation: SavedValuation) -> None:
    tried, limits = _pilots_and_limits(valuation)
    revenue, suppliers = valuation.revenue(valuation.names), valuation.suppliers
    shown = sorted(np.flatnonzero(limits), key=lambda k: -suppliers[k].shapley)[:_MOST_SUPPLIERS]
    columns = min(len(shown), _COLUMNS)
    grid = figure.subplots(-(-len(shown) // columns), columns, sharey=True, squeeze=False).ravel()
    for axes, k in zip(grid, shown, strict=False):
        purchases = np.tile(tried, (2 * _POINTS, 1))
        purchases[:, k] = _stretches(tried, limits)[:, k]
        worths = revenue.of_members(purchases)
        _draw(axes, purchases[:, k], worths - worths[0])
        axes.set_title(short(suppliers[k].name), size=8, color=INK)
        axes.tick_params(labelsize=7)
        axes.locator_params(nbins=3)
    for axes in grid[len(shown) :]:
        axes.remove()
    others = f" (the {len(shown)} that add the most)" * bool(len(shown) < np.count_nonzero(limits))
    figure.supxlabel(f"Rows from the supplier{others}", size="medium")
    figure.supylabel("Worth that they add", size="medium")
