"""Charts that set runs of both methods beside the exact answer."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from pvcg.charts import style
from pvcg.charts.auction import draw_trajectories
from pvcg.charts.style import BLUE, INK, ORANGE, chart, label
from pvcg_shared.arrays import Floats

_LOOKS = {"paper": (ORANGE, "s", -0.2), "adaptive": (BLUE, "o", 0.2)}


@chart(10, 4.2)
def trajectories(
    figure: Figure, paths: Mapping[str, Mapping[str, Sequence[float]]], exact: Floats
) -> None:
    panels = figure.subplots(1, len(paths), sharey=True)
    top = 1.08 * max(max(path) for found in paths.values() for path in found.values())
    for axes, (method, found) in zip(panels, paths.items(), strict=True):
        last = np.full(len(exact), len(next(iter(found.values()))))
        axes.plot(last, exact, "D", color=ORANGE, mfc="none", ms=7, label="Closed form", zorder=3)
        axes.set(title=method, ylim=(0, top))
        draw_trajectories(axes, found)
    style.legend(figure, panels[0])


@chart(10, 3.8)
def by_supplier(
    figure: Figure, names: Sequence[str], panels: Mapping[str, Mapping[str, Floats]]
) -> None:
    """Each panel maps `exact` and the methods to figures with a row for each run."""
    places = np.arange(len(names))
    for axes, (title, runs) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        axes.hlines(runs["exact"][0], places - 0.42, places + 0.42, INK, label="Closed form")
        for method, (colour, marker, shift) in _LOOKS.items():
            low, middle, high = np.quantile(runs[method], [0.05, 0.5, 0.95], axis=0)
            bars, name = [middle - low, high - middle], f"{method}: median, 5% to 95%"
            axes.errorbar(places + shift, middle, bars, fmt=marker, c=colour, ms=3.5, label=name)
        label(axes, "", title).set_xticks(places, [name.removeprefix("s") for name in names])
        axes.set_xlabel("Supplier")
        axes.grid(visible=False, axis="x")
    style.legend(figure, axes)


@chart(10, 3.6)
def surfaces(
    figure: Figure, capacities: Floats, coefficients: Floats, payments: Mapping[str, Floats]
) -> None:
    """Each surface has a row for each capacity."""
    panels = figure.subplots(1, len(payments), sharey=True)
    top = max(float(surface.max()) for surface in payments.values())
    for axes, (title, surface) in zip(panels, payments.items(), strict=True):
        mesh = axes.pcolormesh(
            capacities, coefficients, surface.T, cmap="cividis", vmin=0, vmax=top
        )
        label(axes, "Capacity", "Cost coefficient κ" * (axes is panels[0])).set_title(title)
        axes.grid(visible=False)
    figure.colorbar(mesh, label="Payment to supplier 5")
