"""Which kind of model is fitted, and what each column of its parameters means.

Valuations and transcripts store parameters in this order, so it may be added to, but not changed.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from pvcg.mechanism.worth.ridge_sums import shapes

INTERCEPT, AMOUNT, FIRST_WEIGHT = 0, 1, 2
# Whether each supplier's units take room of their own on a ridge, or all take the same.
Crowding = Literal["own", "alike"]


class Overlap(NamedTuple):
    """Two suppliers that hold some of the same data. With `span` units each, they give it all."""

    first: int
    second: int
    span: float


@dataclass(frozen=True)
class Form:
    """Each ridge has a row of parameters. The slices below are its columns."""

    suppliers: int
    corners: bool = False  # slower, and fits more of the noise
    crowding: Crowding | None = None
    overlaps: tuple[Overlap, ...] = ()
    sway: float = 0.0  # under crowding, how much more than in proportion a large supplier counts
    unit: float = 1.0  # a usual quantity of one supplier, against which it is large
    needs: int = 0  # the further kinds of data that each ridge needs, besides its first

    @property
    def is_concave(self) -> bool:
        """Say whether it is a plain sum of concave ridges, which has one smooth peak."""
        return not (self.crowding or self.overlaps or self.needs)

    @property
    def family(self) -> shapes.Family:
        return shapes.SHARP if self.corners else shapes.SMOOTH

    @property
    def weights(self) -> slice:
        return slice(FIRST_WEIGHT, FIRST_WEIGHT + self.suppliers)

    @property
    def shared(self) -> slice:
        """How much each overlap takes away."""
        return _after(self.weights, len(self.overlaps))

    @property
    def room(self) -> slice:
        """How much a unit of each supplier crowds the ridge."""
        return _after(
            self.shared, self.suppliers if self.crowding == "own" else bool(self.crowding)
        )

    @property
    def power(self) -> slice:
        return _after(self.room, bool(self.crowding))

    @property
    def dilution(self) -> slice:
        return _after(self.power, bool(self.crowding))

    @property
    def needed(self) -> slice:
        """The suppliers' weights in each further kind of data."""
        return _after(self.dilution, self.needs * self.suppliers)

    @property
    def strictness(self) -> slice:
        """How little one kind can stand in for another."""
        return _after(self.needed, bool(self.needs))

    @property
    def kinds(self) -> list[slice]:
        """The suppliers' weights in each kind of data, the first included."""
        firsts = range(self.needed.start, self.needed.stop, self.suppliers)
        return [self.weights, *(slice(first, first + self.suppliers) for first in firsts)]

    @property
    def shape(self) -> slice:
        return _after(self.strictness, len(self.family.spreads))

    @property
    def width(self) -> int:
        return int(self.shape.stop)


def _after(columns: slice, count: int) -> slice:
    return slice(columns.stop, columns.stop + count)
