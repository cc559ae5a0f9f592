"""What a Report-Interpolation-Maximization method is given, and what it gives back.

A method is driven by `ask` and `tell`. Its state is a function of its brief and the answers
alone, so one loop serves the simulator and the network, and replaying answers resumes it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

from pvcg.mechanism.clearing.market_model import MarketModel
from pvcg.mechanism.clearing.solution import Awards
from pvcg.mechanism.concerns import Concern
from pvcg.mechanism.curves import Curve
from pvcg.mechanism.ridges import RidgeSum
from pvcg.mechanism.surface import Surface
from pvcg_shared.arrays import Floats

Spread = Callable[[Callable[[Sequence[Any]], list[Any]], Sequence[Any]], list[Any]]


def here(work: Callable[[Sequence[Any]], list[Any]], items: Sequence[Any]) -> list[Any]:
    return work(items)


@dataclass(frozen=True)
class Brief:
    """All that a method knows before its first question.

    `market` has the terms and all that was stated once; a method puts its own fits in it. Names
    only label random streams, so that order and absentees change nobody's questions.
    """

    names: Sequence[str]
    market: MarketModel
    capacities: Floats
    revenue: RidgeSum | Surface | Literal["gradients", "values", "parts"]
    seed: int
    max_reports: int
    max_revenue_queries: int
    tolerance: float | None = None
    known_costs: Mapping[int, Curve] = field(default_factory=dict)  # these suppliers are not asked
    spread: Spread = here  # gives work(items), perhaps by sharing the items among processes


class Questions(NamedTuple):
    """Quantities for each supplier (perhaps none), and a row for each revenue query."""

    quantities: list[Floats]
    points: Floats


class Answers(NamedTuple):
    """`revenue` has a gradient, a value or parts for each point. Failed trials are in neither."""

    marginal_costs: list[Floats]
    revenue: Floats
    failed_trials: int = 0


@dataclass(frozen=True)
class Outcome:
    """A solved model and its awards. Intervals have a row (low, high) for each supplier."""

    model: MarketModel
    awards: Awards
    converged: bool = True
    concerns: Sequence[Concern] = ()
    quantity_intervals: Floats | None = None
    payment_intervals: Floats | None = None


class Method(Protocol):
    @property
    def planned_epochs(self) -> int: ...

    def ask(self) -> Questions | None:
        """The next epoch's questions, or None when there are no more. Changes nothing."""

    def exclude(self, supplier: int) -> None:
        """Go on as if this supplier had no capacity. Called before `tell`."""

    def tell(self, asked: Questions, answers: Answers) -> None:
        """The questions need not be this method's own: an earlier release may have put them."""

    def estimate(self) -> tuple[Floats, MarketModel]:
        """The allocation and the fitted curves after the last `tell`."""

    def outcome(self, intervals: bool = True, effort: int = 1) -> Outcome: ...
