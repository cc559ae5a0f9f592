"""A valuation as it is saved and sent: a small JSON document with no code in it.

Keys that format 1 lacks are left out when unused, since an auction commits to its terms' text.
"""

import os
from collections.abc import Mapping, Sequence
from numbers import Real
from operator import not_
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Discriminator, Field, StrictBool, Tag, model_validator
from scipy.special import stdtrit

from pvcg.mechanism.worth.estimate import Estimate
from pvcg.notices import ResultWarning
from pvcg.valuation.pilots.saved import Projection, SavedCurves
from pvcg.valuation.saved_model import MAX_VALUED_SUPPLIERS, SavedModel
from pvcg_shared.arrays import Floats
from pvcg_shared.documents import read_document
from pvcg_shared.errors import InputError
from pvcg_shared.schema import LARGEST, Name, NonNegative, Number, Spec, parse, suggestion
from pvcg_shared.sealing.messages import Stock

FIRST_VERSION, FORMAT_VERSION = 1, 2
LEAST_TRIALS, MOST_TRIALS = 16, 5_000
_MOST_REFITS = 32  # no valuation has more; it bounds the work of an auction's intervals
_Count = Annotated[int, Field(strict=True, ge=0, le=2**53)]
# Standard deviations in half of a 95% interval. The members come in four pairs, so their spread is
# itself uncertain, and Student's t with four degrees of freedom applies.
_FOR_MEMBERS, _FOR_MISFIT = 2.78, 1.96
# A refit starts from the fit to all the trials, and so stays nearer to it than a fresh one would.
# This allowance is empirical: without it, about 90 intervals in 100 held.
_FOR_WARM_START = 1.25
_LEAST_MISFIT = 0.3  # of the typical miss, since the noise is only an estimate too


def _kind(model: Any) -> str:
    is_curves = isinstance(model, SavedCurves) or (isinstance(model, dict) and "kind" in model)
    return "curves" if is_curves else "ridges"


AnyModel = Annotated[
    Annotated[SavedModel, Tag("ridges")] | Annotated[SavedCurves, Tag("curves")],
    Discriminator(_kind),
]


class ValuedSupplier(Spec):
    name: Name
    capacity: _Count
    trial_units: NonNegative = Field(description="Its units in all the trials together")
    leave_one_out: Number = Field(description="What is lost without it, with all at capacity")
    shapley: Number = Field(description="What it adds on average, over every order of joining")
    sealed: Stock | None = Field(
        None, description="The rows that its pilot was drawn from", exclude_if=not_
    )


class Prediction(Spec):
    """Of one trial, by the fit to the trials before it. Both are gains over the baseline."""

    fitted_to: _Count
    predicted: Number
    measured: Number


class SavedValuation(Spec):
    format_version: int
    suppliers: list[ValuedSupplier] = Field(min_length=1, max_length=MAX_VALUED_SUPPLIERS)
    parts: list[str] = Field(description="What each ridge stands for; empty for a single score")
    trials: _Count
    trials_failed: _Count
    baseline: Number
    lower_is_better: StrictBool
    warnings: list[ResultWarning]
    prediction_error: NonNegative = Field(description="The typical miss of the later predictions")
    trial_noise: NonNegative = Field(description="As much of that as no model could avoid")
    predictions: list[Prediction] = Field(min_length=1)
    model: AnyModel = Field(description="It has the suppliers in order of name")
    refits: list[AnyModel] = Field(
        [],
        max_length=_MOST_REFITS,
        exclude_if=not_,
        description="Other models, each about as far from `model` as that is from the truth",
    )
    needed: list[list[Name]] = Field(
        [], description="Groups without all of whom every trial failed", exclude_if=not_
    )
    projection: Projection | None = Field(
        None, description="Only in a valuation from pilots", exclude_if=not_
    )

    @model_validator(mode="before")
    @classmethod
    def _known_version(cls, data: Any) -> Any:
        if isinstance(data, dict) and not {"model", "predictions"} & data.keys():
            raise ValueError("this is not a valuation; pvcg value makes one")
        known = FIRST_VERSION, FORMAT_VERSION
        if isinstance(data, dict) and data.get("format_version") not in known:
            raise ValueError(
                f"this release reads valuations of format_version {known[0]} and {known[1]}"
            )
        return data

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        sizes = {len(model.limits) for model in (self.model, *self.refits)}
        is_whole = sizes == {len(set(self.names))} == {len(self.names)}
        is_whole &= not self.projection or self.projection.pilots.keys() == set(self.names)
        if not is_whole or len(self.parts) not in (0, self.model.part_count):
            raise ValueError("its suppliers or parts are not those of its model")
        return self

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        return parse(cls, read_document(Path(path)), str(path))

    @property
    def names(self) -> list[str]:
        return [supplier.name for supplier in self.suppliers]

    def revenue(self, names: Sequence[str]) -> Estimate:
        """As a function of these suppliers' quantities, with nothing bought from the others."""
        return self.model.revenue(map(sorted(self.names).index, names))

    def refitted(self, names: Sequence[str]) -> list[Estimate]:
        """Return revenues that might as well have been learnt.

        A valuation of format 1 has no refits, so its model's members stand in for them.
        """
        members = self.model.each_member() if isinstance(self.model, SavedModel) else []
        places = list(map(sorted(self.names).index, names))
        return [model.revenue(places) for model in self.refits or members]

    @property
    def interval_width(self) -> float:
        """How many times the refits' usual distance makes half of a 95% interval."""
        if not self.refits:
            return _FOR_MEMBERS
        return _FOR_WARM_START * float(stdtrit(len(self.refits), 0.975))

    def at_capacity(self) -> tuple[Estimate, Floats]:
        """The revenue of all the suppliers, and their capacities."""
        return self.revenue(self.names), np.array([each.capacity for each in self.suppliers], float)

    def worth(self, counts: Mapping[str, float]) -> float:
        """The gain over buying nothing. A supplier that is not named sells nothing."""
        return float(self.revenue(self.names).total(self._point(counts))) + 0.0

    def worth_interval(self, counts: Mapping[str, float]) -> tuple[float, float]:
        """Where the mean score of such a purchase lies, 95 times in 100.

        It allows for the members' disagreement, and for as much of the predictions' misses as the
        trials' own noise does not explain.
        """
        point, worth = self._point(counts), self.worth(counts)
        spread = self.revenue(self.names).of_members(point).std()
        half = float(np.hypot(_FOR_MEMBERS * spread, _FOR_MISFIT * self._misfit) * point.any())
        return worth - half, worth + half

    @property
    def _misfit(self) -> float:
        beyond_noise = self.prediction_error**2 - self.trial_noise**2
        return float(np.sqrt(max(beyond_noise, (_LEAST_MISFIT * self.prediction_error) ** 2)))

    def _point(self, counts: Mapping[str, float]) -> Floats:
        if not hasattr(counts, "items"):
            raise InputError("counts must be a dict of a number for each supplier")
        point, names = np.zeros(len(self.suppliers)), self.names
        for name, count in counts.items():
            if name not in names:
                raise InputError(f"{name!r} was not valued{suggestion(str(name), names)}")
            if not isinstance(count, Real) or not 0 <= float(count) <= LARGEST:
                raise InputError(f"the count of {name!r} must be a number from 0")
            point[names.index(name)] = count
        return point
