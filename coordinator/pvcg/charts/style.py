"""The look of every chart, and the way from a drawing to SVG."""

import base64
import io
import json
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Concatenate, Generic, NamedTuple, ParamSpec

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from matplotlib.transforms import Affine2D

from pvcg.charts.margins import FONT_SIZE, fit_margins
from pvcg_shared.arrays import Floats

# Okabe and Ito's colours, which stay apart under every common colour blindness.
BLUE, ORANGE, GREEN, SKY = "#0072B2", "#D55E00", "#009E73", "#56B4E9"
INK, MUTED, FAINT, GRID = "#1c2430", "#566170", "#dde2e8", "#edf0f3"
FONTS = ["DejaVu Sans", "Verdana", "sans-serif"]

_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "pvcg",
    "text.parse_math": False,  # a name may hold dollar signs
    "font.sans-serif": FONTS,
    "font.size": FONT_SIZE,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1,  # or each drawing measures the axes, to place a title
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.edgecolor": MUTED,
    "grid.color": GRID,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.4,
    **dict.fromkeys(("text.color", "axes.labelcolor"), INK),
    **dict.fromkeys(("xtick.color", "ytick.color"), MUTED),
}
_DRAWING = threading.Lock()  # matplotlib's settings are global
_FROM_THE_TOP = Affine2D().scale(1, -1).translate(0, 1)
_UNITS = ((1e9, "G"), (1e6, "M"), (1e3, "k"))

Arguments = ParamSpec("Arguments")
PlacedTip = tuple[list[float], str]  # left, top, right and bottom; and the words


class _Tip(NamedTuple):
    axes: Axes
    corners: list[tuple[float, float]]  # in the axes' own units
    words: str


_tips: list[_Tip] = []  # of the chart that is being drawn


def tip(axes: Axes, words: str, *corners: tuple[float, float]) -> None:
    """Words to show when the pointer is near a point, or in the box between two."""
    _tips.append(_Tip(axes, list(corners), words))


def placed_tips(starts: Floats, ends: Floats, words: Sequence[str]) -> list[PlacedTip]:
    """From each box's opposite corners, in shares of the chart from its top left."""
    boxes = np.hstack([np.minimum(starts, ends), np.maximum(starts, ends)]).clip(-1, 2).round(4)
    return list(zip(boxes.tolist(), words, strict=True))


def with_tips(svg: str, tips: Sequence[PlacedTip]) -> str:
    """In base64, so no name is markup."""
    encoded = base64.b64encode(json.dumps(tips).encode()).decode()
    return svg.replace("</svg>", f'<desc id="tips">{encoded}</desc>\n</svg>')


def _tips_of(figure: Figure) -> Iterator[PlacedTip]:
    for axes in figure.axes:
        if own := [each for each in _tips if each.axes is axes]:
            to_shares = axes.transData + figure.transFigure.inverted() + _FROM_THE_TOP
            starts = to_shares.transform([each.corners[0] for each in own])
            ends = to_shares.transform([each.corners[-1] for each in own])
            yield from placed_tips(starts, ends, [each.words for each in own])


class NotebookFigure(Figure):
    """A notebook shows it as a cell's value, with no need of pyplot or of a back end."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        self.savefig(image := io.BytesIO(), format="png", dpi=2 * self.dpi)  # for dense screens
        return image.getvalue(), {"width": round(self.get_figwidth() * self.dpi)}


@contextmanager
def _styled() -> Iterator[None]:
    with _DRAWING, matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()  # a program's own style may crop the figure, or call for TeX
        matplotlib.rcParams.update(_STYLE)
        # Text stays text, so the viewer's fonts supply the glyphs that ours lack.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        try:
            yield
        finally:
            _tips.clear()


@dataclass(frozen=True)
class Chart(Generic[Arguments]):
    """Calling it gives SVG for a page; `figure` gives the same drawing to a program."""

    draw: Callable[Concatenate[Figure, Arguments], None]
    size: tuple[float, float]

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> str:
        with _styled():
            figure = Figure(self.size, layout="constrained")
            self.draw(figure, *args, **kwargs)
            if len(figure.axes) == 1:
                figure.set_layout_engine(None)
                fit_margins(figure, *figure.axes)
            figure.savefig(text := io.StringIO(), format="svg", metadata={"Date": None})
            return with_tips(text.getvalue(), list(_tips_of(figure)))

    def figure(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with _styled():
            figure = NotebookFigure(self.size, layout="constrained")
            self.draw(figure, *args, **kwargs)
            return figure


def chart(
    width: float = 5.4, height: float = 3.5
) -> Callable[[Callable[Concatenate[Figure, Arguments], None]], Chart[Arguments]]:
    """For a function that draws on a figure. Sizes are in inches."""
    return lambda draw: Chart(draw, (width, height))


def label(axes: Axes, x: str = "", y: str = "") -> Axes:
    """Names each given axis, and keeps its numbers short."""
    for axis, name in ((axes.xaxis, x), (axes.yaxis, y)):
        if name:
            axis.set_label_text(name)
            axis.set_major_formatter(FuncFormatter(tick))
    return axes


def tick(value: float, position: int | None = None) -> str:
    for size, suffix in _UNITS:
        if max(size, 1e4) <= abs(value) < 1e12:
            return f"{value / size:.5g}{suffix}"
    return f"{value:z.5g}"


def legend(figure: Figure, axes: Axes) -> None:
    handles, names = axes.get_legend_handles_labels()
    figure.legend(handles, names, loc="outside upper left", ncols=len(names))


def short(name: str) -> str:
    return name if len(name) <= 16 else f"{name[:7]}…{name[-8:]}"


def label_ends(axes: Axes, x: float, heights: Sequence[float], names: Sequence[str]) -> None:
    """Writes each name to the right of its line, moved apart where they would collide."""
    axes.autoscale_view()
    low, high = axes.get_ylim()
    order, steps = np.argsort(heights), 0.058 * np.arange(len(heights))
    wanted = (np.array(heights)[order] - low) / (high - low) - steps
    up, down = np.maximum.accumulate(wanted), np.minimum.accumulate(wanted[::-1])[::-1]
    places = np.clip((up + down) / 2, 0.02, 1 - steps[-1]) + steps
    to_axes, leaders = axes.transData + axes.transAxes.inverted(), []
    for index, place in zip(order, places, strict=True):
        axes.annotate(
            short(names[index]),
            (1.03, place),
            xycoords="axes fraction",
            annotation_clip=False,
            va="center",
        )
        across, height = to_axes.transform((x, heights[index]))
        leaders.append([(across + 0.015, height), (1.025, place)])
    lines = LineCollection(leaders, colors=FAINT, lw=1, transform=axes.transAxes, clip_on=False)
    axes.add_collection(lines, autolim=False)
