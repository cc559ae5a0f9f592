"""Fitted curves in the form that is stored, served and put in transcripts."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, Field

from pvcg.auction.terms import Terms
from pvcg.mechanism.clearing.lots import NO_JUMPS, Lots
from pvcg.mechanism.clearing.market_model import MarketModel, Rule
from pvcg.mechanism.curves import Curve, Scaled
from pvcg.mechanism.ridges import Ridge, RidgeSum
from pvcg.mechanism.surface import Surface
from pvcg.mechanism.worth.ridge_sums.revenue import FittedRevenue
from pvcg.revenue.specs import IndexFormula, Stated
from pvcg.valuation.saved_model import SavedModel
from pvcg_shared.errors import InputError

_ARRAYS = ("quantities", "reference", "without", "revenue_lost")


class Polyline(BaseModel):
    quantities: list[float]
    marginals: list[float]

    @classmethod
    def of(cls, curve: Curve) -> Self:
        return cls(quantities=curve.quantities.tolist(), marginals=curve.marginals.tolist())

    def curve(self) -> Curve:
        return Curve(np.array(self.quantities), np.array(self.marginals))


class Part(BaseModel):
    """One ridge of a fitted sum."""

    weights: list[float]
    marginal_revenue: Polyline


class Curves(BaseModel):
    """Lists follow `suppliers`. docs/formats.md says how payments follow from these."""

    suppliers: list[str]
    marginal_costs: list[Polyline]
    weights: list[float] = Field(description="Empty where the revenue is a sum")
    marginal_revenue: Polyline | None = Field(description="Null where it was known, or is a sum")
    parts: list[Part] | None = Field(None, description="The revenue, where it is a fitted sum")
    harm: list[float] | None = Field(None, description="Lost for each unit; only up to revision 5")
    fitted: SavedModel | None = Field(None, description="The revenue, where its fit is not concave")
    revenue_scale: float = Field(1, description="The sum of the consumers' types, if any")
    quantity_step: float | None = None
    max_total: float | None = None
    fixed_costs: list[float] | None = None
    min_quantities: list[float] | None = None
    jumps: list[list[tuple[float, float]]] | None = Field(
        None, description="With all-units prices: where each cost jumps, and by how much"
    )
    discounts: bool = Field(False, description="Whether a marginal cost may fall")
    rule: Rule = "optimum"
    quantities: list[float] | None = None
    reference: list[float] | None = None
    without: list[list[float]] | None = None
    revenue_lost: list[float] | None = None
    revenue: float | None = None

    @classmethod
    def of(cls, names: Sequence[str], model: MarketModel, scale: float, is_stated: bool) -> Self:
        """With `is_stated`, the terms hold the revenue."""
        arrays = {name: getattr(model, name) for name in _ARRAYS}
        return cls(
            suppliers=list(names),
            marginal_costs=[Polyline.of(curve) for curve in model.costs],
            **_revenue_fields(model.revenue, is_stated),
            revenue_scale=scale,
            quantity_step=model.step,
            max_total=model.max_total,
            fixed_costs=model.lots.fixed_costs.tolist() if model.lots else None,
            min_quantities=model.lots.minimums.tolist() if model.lots else None,
            jumps=_jumps(model),
            discounts=model.discounts,
            rule=model.rule,
            revenue=model.measured_revenue,
            **{name: array.tolist() for name, array in arrays.items() if array is not None},
        )

    def model(self, terms: Terms) -> MarketModel:
        lists = {name: getattr(self, name) for name in _ARRAYS}
        return MarketModel(
            [line.curve() for line in self.marginal_costs],
            self._revenue(terms),
            self.quantity_step,
            self.rule,
            measured_revenue=self.revenue,
            discounts=self.discounts,
            max_total=self.max_total,
            lots=Lots.if_any(self.fixed_costs or [], self.min_quantities or [], self.jumps or []),
            **{name: np.array(values) for name, values in lists.items() if values is not None},
        )

    def _revenue(self, terms: Terms) -> RidgeSum | Surface:
        if self.fitted:
            return self.fitted.revenue(range(len(self.suppliers)))
        if self.parts:
            ridges = [Ridge(p.marginal_revenue.curve(), np.array(p.weights)) for p in self.parts]
            return RidgeSum(ridges, None if self.harm is None else np.array(self.harm))
        if self.marginal_revenue:
            return RidgeSum.single(self.marginal_revenue.curve(), np.array(self.weights))
        if isinstance(terms.revenue, IndexFormula):
            demand = Scaled(terms.revenue, self.revenue_scale)
            return RidgeSum.single(demand, np.array(self.weights))
        if isinstance(terms.revenue, Stated):
            return terms.revenue.over(self.suppliers).scaled(self.revenue_scale)
        raise InputError("curves.marginal_revenue is required for this kind of revenue")


def _jumps(model: MarketModel) -> list[list[tuple[float, float]]] | None:
    if not (model.lots and model.lots.jumps):
        return None
    own = [model.lots.jumps.get(k, NO_JUMPS) for k in range(len(model.costs))]
    return [list(zip(at.tolist(), sizes.tolist(), strict=True)) for at, sizes in own]


def _revenue_fields(revenue: RidgeSum | Surface, is_stated: bool) -> dict[str, Any]:
    fields: dict[str, Any] = {"weights": [], "marginal_revenue": None}
    if isinstance(revenue, Surface):
        assert isinstance(revenue, FittedRevenue)
        return fields if is_stated else fields | {"fitted": SavedModel.of(revenue)}
    parts = [
        Part(weights=weights.tolist(), marginal_revenue=Polyline.of(demand))
        for demand, weights in revenue.ridges
        if isinstance(demand, Curve)
    ]
    if not revenue.is_single:
        return fields | {"parts": parts or None}
    line = parts[0].marginal_revenue if parts else None
    return {"weights": revenue.index.weights.tolist(), "marginal_revenue": line}
