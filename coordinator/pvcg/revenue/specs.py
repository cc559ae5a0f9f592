"""The kinds of revenue: formulas and tables, sums of those, valuations, and oracles."""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pvcg.mechanism.curves import Curve
from pvcg.mechanism.ridges import Ridge, RidgeSum
from pvcg.mechanism.surface import Surface
from pvcg.revenue.urls import Url
from pvcg.valuation.saved import SavedValuation
from pvcg_shared import blocks
from pvcg_shared.arrays import Floats
from pvcg_shared.schema import (
    LARGEST,
    Name,
    Noise,
    NonNegative,
    Number,
    Positive,
    Spec,
    Token,
    listed,
    suggestion,
)
from pvcg_shared.targets import Target

MAX_BLOCKS = 100_000
MAX_BATCH = 2_000
# Clearing a sum takes about (suppliers × parts)² operations.
MAX_SUMMED_PARTS, MAX_SUMMED_SUPPLIERS = 200, 2_000
_STEEPEST = LARGEST / 100  # leaves room for noise on a gradient that is infinite at zero
Column = Annotated[list[NonNegative], Field(max_length=MAX_BLOCKS)]


class _Observed(Spec):
    noise: Noise | None = Field(None, description="Simulated relative noise on each answer")
    observes: Literal["gradients", "values", "parts"] = "gradients"


class Stated(_Observed):
    """A revenue that the terms hold whole, so that it can be cleared with no trial."""

    def over(self, names: Sequence[str]) -> RidgeSum | Surface:
        """As a function of these suppliers' quantities, in this order."""
        raise NotImplementedError

    def check_names(self, names: Sequence[str], place: str = "revenue") -> None:
        raise NotImplementedError

    def knows(self, name: str) -> bool:
        """Whether it says what this supplier's units are worth, with no need for a default."""
        return True


class Formula(Stated):
    """A concave revenue that is written down."""

    default_weight: NonNegative | None = Field(
        None, description="For suppliers that weights does not name. By default a sum's own, or 1"
    )

    def over(self, names: Sequence[str]) -> RidgeSum:
        raise NotImplementedError

    def observe(self, names: Sequence[str], points: Floats) -> Floats:
        """Gradients, values or parts, without noise. The columns of `points` follow `names`."""
        revenue = self.over(names)
        # Sorted, so that the totals are rounded alike in any order of the columns.
        totals = np.column_stack([np.sort(points * w).sum(axis=1) for w in revenue.weights])
        if self.observes == "gradients":
            terms = map(np.outer, revenue.marginals(totals).T, revenue.weights)
            return np.minimum(sum(terms), _STEEPEST)
        parts = revenue.parts(totals)
        return parts if self.observes == "parts" else parts.sum(axis=1)


class IndexFormula(Formula):
    """A `Demand` of one weighted total."""

    weights: dict[Name, NonNegative] = Field(default_factory=dict)

    def marginal(self, y: Floats, /) -> Floats:
        raise NotImplementedError

    def total(self, y: Floats, /) -> Floats:
        raise NotImplementedError

    def polyline(self) -> Curve | None:
        return None

    def ridge(self, names: Sequence[str], inherited: float | None = None) -> Ridge:
        default = next(w for w in (self.default_weight, inherited, 1.0) if w is not None)
        return Ridge(self, np.array([self.weights.get(name, default) for name in names], float))

    def over(self, names: Sequence[str]) -> RidgeSum:
        return RidgeSum([self.ridge(names)])

    def knows(self, name: str) -> bool:
        return name in self.weights or not self.weights

    def check_names(self, names: Sequence[str], place: str = "revenue") -> None:
        for name in sorted(self.weights.keys() - set(names)):
            hint = suggestion(name, names)
            raise ValueError(f"{place}.weights: {name!r} is not one of the suppliers{hint}")


class PowerRevenue(IndexFormula):
    kind: Literal["power"]
    scale: NonNegative
    exponent: Positive

    @model_validator(mode="after")
    def _concave(self) -> Self:
        if self.exponent > 1:
            raise ValueError("exponent must be at most 1, or the revenue is not concave")
        return self

    def marginal(self, y: Floats, /) -> Floats:
        # Finite at zero, where the true slope is not.
        return self.scale * self.exponent * np.maximum(y, 1e-100) ** (self.exponent - 1)

    def total(self, y: Floats, /) -> Floats:
        return self.scale * y**self.exponent


class LogRevenue(IndexFormula):
    kind: Literal["log"]
    scale: NonNegative
    offset: Positive

    def marginal(self, y: Floats, /) -> Floats:
        return self.scale / (self.offset + y)

    def total(self, y: Floats, /) -> Floats:
        return np.asarray(self.scale * np.log1p(y / self.offset))


class SaturatingRevenue(IndexFormula):
    kind: Literal["saturating"]
    scale: NonNegative
    size: Positive

    def marginal(self, y: Floats, /) -> Floats:
        return np.asarray(self.scale / self.size * np.exp(-y / self.size))

    def total(self, y: Floats, /) -> Floats:
        return np.asarray(-self.scale * np.expm1(-y / self.size))


class Tabulated(IndexFormula):
    """A demand that is given as a table, and so has an end."""

    @cached_property
    def curve(self) -> Curve:
        raise NotImplementedError

    def marginal(self, y: Floats, /) -> Floats:
        return self.curve.marginal(y)

    def total(self, y: Floats, /) -> Floats:
        return self.curve.total(y)

    def polyline(self) -> Curve:
        return self.curve

    @property
    def wanted(self) -> float:
        """The quantity beyond which a further unit is worth nothing."""
        worthless = np.flatnonzero(self.curve.marginals <= 0)
        return float(self.curve.quantities[worthless[0] if len(worthless) else -1])


class TableRevenue(Tabulated):
    kind: Literal["table"]
    quantities: Column
    marginal_values: Column
    convex_envelope: bool = Field(False, strict=True)

    @model_validator(mode="after")
    def _concave(self) -> Self:
        blocks.check_columns(self.quantities, self.marginal_values)
        self._levelled()
        return self

    def _levelled(self) -> list[float]:
        return blocks.monotone(
            self.quantities, self.marginal_values, False, self.convex_envelope, blocks.refuse_entry
        )

    @cached_property
    def curve(self) -> Curve:
        return Curve.from_blocks(self.quantities, self._levelled())


class PiecewiseLinearRevenue(Tabulated):
    kind: Literal["piecewise_linear"]
    quantities: Column
    marginal_values: Column

    @model_validator(mode="after")
    def _concave(self) -> Self:
        blocks.check_points(self.quantities, self.marginal_values, rising=False)
        return self

    @cached_property
    def curve(self) -> Curve:
        return Curve(np.array(self.quantities), np.array(self.marginal_values))


_Index = PowerRevenue | LogRevenue | SaturatingRevenue | TableRevenue | PiecewiseLinearRevenue


class SumRevenue(Formula):
    kind: Literal["sum"]
    parts: list[Annotated[_Index, Field(discriminator="kind")]] = Field(
        min_length=1, max_length=MAX_SUMMED_PARTS
    )

    @model_validator(mode="after")
    def _observed_as_a_whole(self) -> Self:
        for place, part in enumerate(self.parts):
            if part.noise is not None or part.observes != "gradients":
                raise ValueError(f"parts[{place}]: noise and observes belong to the sum itself")
        return self

    def over(self, names: Sequence[str]) -> RidgeSum:
        return RidgeSum([part.ridge(names, self.default_weight) for part in self.parts])

    def knows(self, name: str) -> bool:
        weighted = [part for part in self.parts if part.weights]
        return not weighted or any(part.knows(name) for part in weighted)

    def check_names(self, names: Sequence[str], place: str = "revenue") -> None:
        if len(names) > MAX_SUMMED_SUPPLIERS:
            raise ValueError(f"{place}: a sum allows {MAX_SUMMED_SUPPLIERS:,} suppliers at most")
        for index, part in enumerate(self.parts):
            part.check_names(names, f"{place}.parts[{index}]")


class ValuationRevenue(Stated):
    kind: Literal["valuation"]
    valuation: SavedValuation
    noise: Noise = Field(0, le=0, description="A valuation is used as it is")
    observes: Literal["gradients"] = "gradients"

    def over(self, names: Sequence[str]) -> Surface:
        return self.valuation.revenue(names)

    def check_names(self, names: Sequence[str], place: str = "revenue") -> None:
        valued = self.valuation.names
        if strangers := [name for name in names if name not in valued]:
            raise ValueError(
                f"{place}: the valuation does not cover {listed(list(map(repr, strangers)))}, so "
                f"value them too or leave them out{suggestion(strangers[0], valued)}"
            )


class Measured(_Observed):
    """A revenue that is learnt during the auction, from the buyer's own function or oracle."""

    baseline: Number | None = Field(
        None, description="The score of buying nothing. By default that is tried too"
    )
    lower_is_better: bool = Field(False, strict=True, description="The score is a loss, in money")

    @model_validator(mode="after")
    def _of_scores(self) -> Self:
        if self.observes == "gradients" and (self.baseline is not None or self.lower_is_better):
            raise ValueError('baseline and lower_is_better need observes = "values" or "parts"')
        return self


class HttpRevenue(Measured):
    kind: Literal["http"]
    url: Url
    token: Token | None = Field(None, exclude=True, repr=False)
    timeout_seconds: Annotated[Positive, Field(le=86_400)] | None = Field(
        None, description="Per call. By default the auction's for gradients, and an hour a trial"
    )
    batch: Annotated[int, Field(strict=True, ge=1, le=MAX_BATCH)] = Field(
        1, description="Trials in each call, for values and parts"
    )


class PythonRevenue(Measured):
    kind: Literal["python"]
    target: Target
    directory: str = "."


_Remote = _Index | SumRevenue | ValuationRevenue
# What a request may hold: nothing that names a path or code.
RemoteRevenue = Annotated[_Remote | HttpRevenue, Field(discriminator="kind")]
Revenue = Annotated[_Remote | HttpRevenue | PythonRevenue, Field(discriminator="kind")]


def as_revenue(given: object) -> object:
    """A valuation itself may stand where a revenue is wanted."""
    if isinstance(given, SavedValuation):
        return ValuationRevenue(kind="valuation", valuation=given)
    return given
