"""Learning curves as plain numbers. `mechanism/worth/learning_curves` says what they mean."""

from collections.abc import Iterable
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pvcg.mechanism.worth.learning_curves.law import Columns
from pvcg.mechanism.worth.learning_curves.revenue import CurveRevenue
from pvcg.valuation.saved_model import (
    CHANGED_AFTER_SAVING,
    MAX_VALUED_SUPPLIERS,
    has_finite_figures,
)
from pvcg_shared.schema import Name, NonNegative, Number, Positive, Spec

MOST_CURVES, _MOST_MEMBERS = 40, 16  # no fit has more; they bound the work of a search
_Rows = Annotated[int, Field(strict=True, ge=1, le=2**53)]
_Member = Annotated[list[list[Number]], Field(min_length=1, max_length=MOST_CURVES)]


class SavedCurves(Spec):
    kind: Literal["learning curves"]
    parameters: list[_Member] = Field(min_length=1, max_length=_MOST_MEMBERS)
    tilts: list[Number]
    unit: Positive
    baseline: Number
    limits: list[NonNegative] = Field(min_length=1, max_length=MAX_VALUED_SUPPLIERS)
    tried_total: Positive
    least_total: Positive

    @property
    def part_count(self) -> int:
        return len(self.parameters[0])

    def members(self) -> list[Self]:
        """Return each member as a model of its own."""
        return [
            self.model_copy(update={"parameters": [parameters], "tilts": [tilt]})
            for parameters, tilt in zip(self.parameters, self.tilts, strict=True)
        ]

    def revenue(self, listed: Iterable[int]) -> CurveRevenue:
        """Return the revenue of the suppliers at these places."""
        return CurveRevenue(
            parameters=np.array(self.parameters),
            tilts=np.array(self.tilts),
            unit=self.unit,
            baseline=self.baseline,
            limits=np.array(self.limits),
            tried_total=self.tried_total,
            least_total=self.least_total,
            listed=np.array(list(listed), int),
        )

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        shapes = {(len(member), len(row)) for member in self.parameters for row in member}
        fits = shapes == {(self.part_count, Columns(len(self.limits)).width)}
        fits = fits and len(self.tilts) == len(self.parameters)
        if not fits or not has_finite_figures(self.revenue, len(self.limits)):
            raise ValueError(CHANGED_AFTER_SAVING)
        return self


class Pilot(Spec):
    rows: _Rows
    limit: NonNegative = Field(description="The most rows that may be bought of its supplier")
    most: Annotated[int, Field(strict=True, ge=0)] = Field(
        description="What a larger pilot could raise that to"
    )
    enlarge_to: _Rows | None = Field(description="The size that a warning advises, if one does")


class SavedTest(Spec):
    """Mean gains of the largest trials: by curves fitted to half pilots, and as measured."""

    on_halves: Number
    predicted: Number
    measured: Number


class Projection(Spec):
    """How far a valuation from pilots looks beyond them, and on what grounds."""

    pilots: dict[Name, Pilot]
    reach: Positive = Field(description="How many times its pilot may be bought of a supplier")
    backward_test: SavedTest | None = Field(description="None if the trials were too few")
    use_of_repeats: NonNegative = Field(description="What a repeated row adds, against a new one")
