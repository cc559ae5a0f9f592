"""What else a table that we refuse may mean. A hint must never lead to a wrong reading, so each
is given only where the figures allow it, and the likeliest cause hides the others."""

import re
from collections.abc import Sequence
from itertools import pairwise

from pvcg_shared.tables.headings import flag, letters
from pvcg_shared.tables.layout import Layout, amount_choices
from pvcg_shared.tables.rows import Block

_MARKETS = re.compile(
    "hour|period|date|time|interval|^day|month|year|week|quarter|^slot|zone|region|product|market"
    "|auction|scenario"
)
_SIDES = re.compile("^(is)?(buy|sell)|^side|direction|type$")


class Doubts:
    """`lists` has each supplier's blocks in the order of the file."""

    def __init__(
        self, layout: Layout, ignored: Sequence[int], lists: Sequence[Sequence[Block]]
    ) -> None:
        self._layout, self._is_demand = layout, layout.price == "marginal_value"
        sheet, sign = layout.sheet, -1 if self._is_demand else 1
        self._varied = [sheet.label(p) for p in ignored if len(set(sheet.column(p))) > 1]
        steps = [pair for blocks in lists for pair in pairwise(blocks)]
        in_order = all(sign * (b.marginal - a.marginal) >= 0 for a, b in steps)
        self._shrinks = any(
            b.amount < a.amount for a, b in steps if sign * (b.marginal - a.marginal) >= 0
        )
        self._repeats = any(a.amount == b.amount for a, b in steps)
        from_zero = any(len(blocks) > 1 and not blocks[0].amount for blocks in lists)
        self.like_points = from_zero and in_order and not self._shrinks
        self.like_sizes = in_order and (self._shrinks or self._repeats) and not self.like_points

    def mixed_rows(self) -> str:
        """Where a column that was not used may tell markets, or buyers and sellers, apart."""
        for heading in self._varied:
            if _MARKETS.search(letters(heading)):
                return f"if {heading!r} tells markets apart, give {flag('each', heading)}"
        for heading in self._varied:
            if _SIDES.search(letters(heading)) and not self._is_demand:
                keep = flag("where", heading, "VALUE")
                return f"if {heading!r} marks rows that are no offers, give {keep} for the others"
        return ""

    def amounts(self) -> str:
        """For a heading that does not say how its amounts count."""
        heading = self._layout.heading(self._layout.amount)
        if self._is_demand:
            return "head it 'quantity' if it is where each block ends, or else 'size'"
        if self.like_points:
            return (
                f"for corners of sloped curves, give --points; otherwise {amount_choices(heading)}"
            )
        return self._as_sizes() if self._shrinks else amount_choices(heading)

    def hint(self, advice: str) -> str:
        """For a curve that does not hold. `advice` serves if the table means what it says."""
        if mixed := self.mixed_rows():
            return mixed
        if self._layout.amount == "size":
            order = "blocks given by size count in the order of their rows, so sort separate bids"
            advice = f"{order} by price; or else, {advice}"
        elif self.like_points:
            advice = "these look like the corners of sloped curves: if so, give --points"
        elif self.like_sizes or not advice:
            corners = "" if self._shrinks else "; for the corners of sloped curves, give --points"
            advice = f"quantity is where a block ends, but {self._as_sizes()}{corners}"
        if self._varied and not self._is_demand:
            unused = ", ".join(map(repr, self._varied))
            return f"first see whether {unused} calls for --where or --each; if not, {advice}"
        return advice

    def _as_sizes(self) -> str:
        given = flag("column", "size", self._layout.heading(self._layout.amount))
        remedy = "head the column 'size'" + ("" if self._is_demand else f", or give {given}")
        return f"these look like block sizes: if so, {remedy}"
