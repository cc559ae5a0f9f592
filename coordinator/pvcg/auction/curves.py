"""Fitted curves in the form that is stored, served and put in transcripts."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import BaseModel, Field

from pvcg.auction.terms import Terms
from pvcg.mechanism.clearing.market_model import MarketModel, Rule
from pvcg.mechanism.clearing.nonconvex.lots import Lots
from pvcg.mechanism.curves import Curve, Scaled
from pvcg.mechanism.ridges import Ridge, RidgeSum
from pvcg.revenue.specs import IndexFormula, SumRevenue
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
    harm: list[float] | None = Field(None, description="What a fitted sum loses for each unit")
    revenue_scale: float = Field(1, description="The sum of the consumers' types, if any")
    quantity_step: float | None = None
    max_total: float | None = None
    fixed_costs: list[float] | None = None
    min_quantities: list[float] | None = None
    rule: Rule = "optimum"
    quantities: list[float] | None = None
    reference: list[float] | None = None
    without: list[list[float]] | None = None
    revenue_lost: list[float] | None = None
    revenue: float | None = None

    @classmethod
    def of(cls, names: Sequence[str], model: MarketModel, scale: float = 1) -> Self:
        arrays = {name: getattr(model, name) for name in _ARRAYS}
        parts = [
            Part(weights=weights.tolist(), marginal_revenue=Polyline.of(demand))
            for demand, weights in model.revenue.ridges
            if isinstance(demand, Curve)
        ]
        single = model.revenue.is_single
        return cls(
            suppliers=list(names),
            marginal_costs=[Polyline.of(curve) for curve in model.costs],
            weights=model.revenue.index.weights.tolist() if single else [],
            marginal_revenue=parts[0].marginal_revenue if single and parts else None,
            parts=parts if parts and not single else None,
            harm=None if model.revenue.harm is None else model.revenue.harm.tolist(),
            revenue_scale=scale,
            quantity_step=model.step,
            max_total=model.max_total,
            fixed_costs=model.lots.fixed_costs.tolist() if model.lots else None,
            min_quantities=model.lots.minimums.tolist() if model.lots else None,
            rule=model.rule,
            revenue=model.measured_revenue,
            **{name: array.tolist() for name, array in arrays.items() if array is not None},
        )

    def model(self, terms: Terms) -> MarketModel:
        lists = {name: getattr(self, name) for name in _ARRAYS}
        return MarketModel(
            [line.curve() for line in self.marginal_costs],
            self._ridges(terms),
            self.quantity_step,
            self.rule,
            measured_revenue=self.revenue,
            discounts=False,
            max_total=self.max_total,
            lots=Lots.if_any(self.fixed_costs or [], self.min_quantities or []),
            **{name: np.array(values) for name, values in lists.items() if values is not None},
        )

    def _ridges(self, terms: Terms) -> RidgeSum:
        if self.parts:
            ridges = [Ridge(p.marginal_revenue.curve(), np.array(p.weights)) for p in self.parts]
            return RidgeSum(ridges, None if self.harm is None else np.array(self.harm))
        if self.marginal_revenue:
            return RidgeSum.single(self.marginal_revenue.curve(), np.array(self.weights))
        if isinstance(terms.revenue, IndexFormula):
            demand = Scaled(terms.revenue, self.revenue_scale)
            return RidgeSum.single(demand, np.array(self.weights))
        if isinstance(terms.revenue, SumRevenue):
            return terms.revenue.ridges(self.suppliers).scaled(self.revenue_scale)
        raise InputError("curves.marginal_revenue is required for this kind of revenue")
