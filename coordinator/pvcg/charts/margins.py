"""Makes room around a figure's one pair of axes.

Matplotlib's own layouts draw the figure an extra time and measure each label often, which takes
most of a chart's time. All lengths here are in points.
"""

from collections.abc import Iterable, Iterator

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Annotation
from matplotlib.textpath import text_to_path
from matplotlib.transforms import offset_copy

FONT_SIZE = 9.5
PER_INCH = 72
EDGE = 4
LINE = 14  # of text, with its gap
TICK = 7  # a mark, and the gap to its label
_LEGEND = 22
HALF_LABEL = 16  # the last number on the x axis may stand over its end
_MOST_FOR_NOTES = 0.6
_SLACK = 1.05  # the viewer's font may be wider than ours


def fit_margins(figure: Figure, axes: Axes) -> None:
    width, height = figure.get_size_inches() * PER_INCH
    numbers = axes.yaxis.get_major_formatter().format_ticks(list(axes.get_yticks()))
    beside, under = widest(numbers) + TICK + EDGE, TICK + LINE
    left = beside + LINE * bool(axes.get_ylabel())
    bottom = under + LINE
    top = LINE / 2 + _LEGEND * bool(figure.legends) + LINE * bool(axes.get_title("left"))
    right = max([HALF_LABEL, *_room_for_notes(axes, width - left)])
    figure.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height)
    axes.xaxis.set_label_coords(0.5, 0, offset_copy(axes.transAxes, figure, 0, -under, "points"))
    axes.yaxis.set_label_coords(0, 0.5, offset_copy(axes.transAxes, figure, -beside, 0, "points"))


def _room_for_notes(axes: Axes, span: float) -> Iterator[float]:
    """The right margin that each note needs, if the axes and that margin share `span`."""
    low, high = axes.get_xlim()
    for note in (text for text in axes.texts if isinstance(text, Annotation)):
        x = note.xy[0]
        share = x if note.xycoords == "axes fraction" else (x - low) / (high - low)
        if share > 0:
            needed = span - (span - widest([note.get_text()]) - 2 * EDGE) / share
            yield min(needed, span * _MOST_FOR_NOTES)


def widest(texts: Iterable[str]) -> float:
    font = FontProperties(family="DejaVu Sans", style="normal", weight="normal", size=FONT_SIZE)
    widths = (text_to_path.get_text_width_height_descent(text, font, False)[0] for text in texts)
    return _SLACK * max(widths, default=0)
