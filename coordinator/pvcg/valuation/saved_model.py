"""A fitted revenue as plain numbers. `mechanism/worth/ridge_sums` says what they mean."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from operator import not_
from typing import Annotated, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from pvcg.mechanism.worth.learning_curves.revenue import CurveRevenue
from pvcg.mechanism.worth.ridge_sums.form import Crowding, Form, Overlap
from pvcg.mechanism.worth.ridge_sums.model import Model
from pvcg.mechanism.worth.ridge_sums.revenue import FittedRevenue
from pvcg_shared.schema import LARGEST, NonNegative, Number, Positive, Spec

CHANGED_AFTER_SAVING = "its figures do not fit together; it was changed after it was saved"
MAX_VALUED_SUPPLIERS = 200
# No fit has more; they bound the work of a search.
_MOST_RIDGES, _MOST_OVERLAPS, _MOST_NEEDS = 320, 20, 8
_Place = Annotated[int, Field(strict=True, ge=0, lt=MAX_VALUED_SUPPLIERS)]
_Amounts = Annotated[list[NonNegative], Field(min_length=1, max_length=MAX_VALUED_SUPPLIERS)]


class SavedModel(Spec):
    corners: StrictBool
    crowding: Crowding | None
    overlaps: list[tuple[_Place, _Place, Positive]] = Field(max_length=_MOST_OVERLAPS)
    sway: Annotated[NonNegative, Field(le=1)]
    unit: Positive
    members: Annotated[int, Field(strict=True, ge=1, le=_MOST_RIDGES)]
    parameters: list[list[Number]] = Field(min_length=1, max_length=_MOST_RIDGES)
    offset: Number
    highest_totals: list[Annotated[float, Field(strict=True, gt=0, allow_inf_nan=False)]]
    limits: _Amounts
    mean_tried: _Amounts
    least_total: Positive
    most_total: Positive
    needs: Annotated[int, Field(strict=True, ge=0, le=_MOST_NEEDS)] = Field(0, exclude_if=not_)

    @classmethod
    def of(cls, revenue: FittedRevenue) -> Self:
        form = revenue.model.form
        return cls(
            corners=form.corners,
            crowding=form.crowding,
            overlaps=list(form.overlaps),
            sway=form.sway,
            unit=form.unit,
            members=revenue.members,
            parameters=revenue.model.parameters.tolist(),
            offset=revenue.offset,
            highest_totals=revenue.highest_totals.tolist(),
            limits=revenue.limits.tolist(),
            mean_tried=revenue.mean_tried.tolist(),
            least_total=revenue.least_total,
            most_total=revenue.most_total,
            needs=form.needs,
        )

    @property
    def part_count(self) -> int:
        return len(self.parameters) // self.members

    def each_member(self) -> list[Self]:
        """Return a model for each of the members whose mean this one is."""
        firsts = range(0, len(self.parameters), self.part_count)
        return [
            self.model_copy(
                update={
                    "members": 1,
                    "parameters": self.parameters[first : first + self.part_count],
                    "highest_totals": self.highest_totals[first : first + self.part_count],
                }
            )
            for first in firsts
        ]

    @property
    def _form(self) -> Form:
        overlaps = tuple(Overlap(*each) for each in self.overlaps)
        plain = Form(len(self.limits), self.corners, self.crowding, overlaps, self.sway, self.unit)
        return replace(plain, needs=self.needs)

    def revenue(self, listed: Iterable[int]) -> FittedRevenue:
        """Of the suppliers at these places."""
        return FittedRevenue(
            model=Model(np.array(self.parameters), self._form),
            members=self.members,
            offset=self.offset,
            highest_totals=np.array(self.highest_totals),
            limits=np.array(self.limits),
            mean_tried=np.array(self.mean_tried),
            least_total=self.least_total,
            most_total=self.most_total,
            listed=np.array(list(listed), int),
        )

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        form, ridges = self._form, len(self.parameters)
        fits = (
            {len(row) for row in self.parameters} == {form.width}
            and ridges % self.members == 0
            and len(self.highest_totals) == ridges
            and len(self.mean_tried) == form.suppliers
            and any(self.mean_tried)
            and not (self.needs and (self.crowding or self.overlaps))
            and all(max(each.first, each.second) < form.suppliers for each in form.overlaps)
        )
        if not fits or not has_finite_figures(self.revenue, len(self.limits)):
            raise ValueError(CHANGED_AFTER_SAVING)
        return self


def has_finite_figures(
    revenue_of: Callable[[Iterable[int]], FittedRevenue | CurveRevenue], suppliers: int
) -> bool:
    """Say whether a saved model's revenue and its slopes stay finite where searches start."""
    with np.errstate(all="ignore"):
        revenue = revenue_of(range(suppliers))
        figures = revenue.total_and_gradient(revenue.ground.starts)
    return all((np.abs(each) <= LARGEST).all() for each in figures)
