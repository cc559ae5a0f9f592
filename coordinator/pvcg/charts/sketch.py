"""Dots and lines on one pair of axes, written straight as SVG.

A report has a dozen such charts, and a matplotlib figure for each would take most of its time.
Matplotlib still chooses the ticks and clips the lines. Lengths are in points, from the top left.
"""

from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from pvcg.charts import margins, style
from pvcg.charts.margins import EDGE, FONT_SIZE, HALF_LABEL, LINE, PER_INCH, TICK
from pvcg_shared.arrays import Floats

_MOST_STEPS = 5  # between an axis's ticks
_MARK = 3.5  # a tick's length
_RISE = 0.35 * FONT_SIZE  # from a line of text's base to its middle
_DOT = 1.3


class Scale(NamedTuple):
    name: str
    low: float
    high: float

    def ticks(self) -> list[float]:
        locator = MaxNLocator(_MOST_STEPS, steps=[1, 2, 2.5, 5, 10])
        values = locator.tick_values(self.low, self.high)
        return [value for value in values if self.low <= value <= self.high]

    def share(self, values: ArrayLike) -> Floats:
        return np.asarray((np.asarray(values, float) - self.low) / (self.high - self.low))


class Sketch:
    def __init__(self, inches: tuple[float, float], x: Scale, y: Scale, title: str = "") -> None:
        self._x, self._y = x, y
        self._width, self._height = (PER_INCH * side for side in inches)
        self._left = margins.widest(map(style.tick, y.ticks())) + TICK + EDGE + LINE
        self._right = self._width - HALF_LABEL
        self._top, self._bottom = LINE / 2 + LINE * bool(title), self._height - TICK - 2 * LINE
        self._tips: list[style.PlacedTip] = []
        self._svg = Element("svg", xmlns="http://www.w3.org/2000/svg")
        self._svg.set("viewBox", f"0 0 {self._width:g} {self._height:g}")
        self._svg.attrib |= {"width": f"{self._width:g}pt", "height": f"{self._height:g}pt"}
        self._svg.set("style", f"font: {FONT_SIZE}px {', '.join(style.FONTS)}")
        self._add("rect", width=self._width, height=self._height, fill="white")
        self._frame()
        if title:
            self._text(title, self._left, self._top - LINE / 2, "start", font_size="smaller")

    def dots(self, x: Floats, y: Floats, colour: str) -> None:
        for across, down in self._place(x, y).tolist():
            if self._left <= across <= self._right and self._top <= down <= self._bottom:
                self._add("circle", cx=across, cy=down, r=_DOT, fill=colour, opacity=0.8)

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, width: float, **look: str) -> None:
        frame = self._left, self._top, self._right, self._bottom
        steps = Path(self._place(x, y)).iter_segments(clip=frame, simplify=True)
        path = "".join(
            f"{'M' if code == Path.MOVETO else 'L'}{a:.2f} {b:.2f}" for (a, b), code in steps
        )
        self._stroke(path, colour, width, **look)

    def mark(self, x: float, colour: str) -> None:
        """A dashed line from bottom to top."""
        self.line([x, x], [self._y.low, self._y.high], colour, 1.3, stroke_dasharray="5 2")

    def shade(self, up_to: float) -> None:
        width = min(float(self._x.share(up_to)), 1) * (self._right - self._left)
        box = {"x": self._left, "y": self._top, "width": width, "height": self._bottom - self._top}
        self._add("rect", fill=style.FAINT, opacity=0.3, **box)

    def tips(self, x: Floats, y: Floats, words: list[str]) -> None:
        shares = self._place(x, y) / (self._width, self._height)
        self._tips += style.placed_tips(shares, shares, words)

    def svg(self) -> str:
        return style.with_tips(tostring(self._svg, "unicode"), self._tips)

    def _place(self, x: ArrayLike, y: ArrayLike) -> Floats:
        across = self._left + self._x.share(x) * (self._right - self._left)
        down = self._bottom - self._y.share(y) * (self._bottom - self._top)
        return np.column_stack(np.broadcast_arrays(across, down))

    def _frame(self) -> None:
        left, right, top, bottom = self._left, self._right, self._top, self._bottom
        grid, axes = "", f"M{left:.2f} {top}V{bottom:.2f}H{right:.2f}"
        for value in self._x.ticks():
            across = self._place(value, 0)[0, 0]
            grid += f"M{across:.2f} {top}V{bottom:.2f}"
            axes += f"M{across:.2f} {bottom:.2f}v{_MARK}"
            self._text(style.tick(value), across, bottom + TICK + _RISE, fill=style.MUTED)
        for value in self._y.ticks():
            down = self._place(0, value)[0, 1]
            grid += f"M{left:.2f} {down:.2f}H{right:.2f}"
            axes += f"M{left:.2f} {down:.2f}h-{_MARK}"
            self._text(style.tick(value), left - TICK, down, "end", fill=style.MUTED)
        self._stroke(grid, style.GRID, 0.8)
        self._stroke(axes, style.MUTED, 0.8)
        self._text(self._x.name, (left + right) / 2, bottom + TICK + LINE + _RISE)
        self._text(self._y.name, -(top + bottom) / 2, LINE / 2 + 1, transform="rotate(-90)")

    def _stroke(self, path: str, colour: str, width: float, **look: str) -> None:
        pen = {"stroke": colour, "stroke_width": width, "stroke_linejoin": "round"}
        self._add("path", d=path, fill="none", **pen, **look)

    def _text(self, words: str, x: float, y: float, anchor: str = "middle", **look: str) -> None:
        look = {"fill": style.INK} | look
        self._add("text", x=x, y=y + _RISE, text_anchor=anchor, **look).text = words

    def _add(self, tag: str, **attributes: object) -> Element:
        written = {
            name.replace("_", "-"): f"{value:.2f}" if isinstance(value, float) else str(value)
            for name, value in attributes.items()
        }
        return SubElement(self._svg, tag, written)
