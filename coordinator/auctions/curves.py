"""Fitted curves in the form that is stored, served and put in transcripts."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import BaseModel, Field

from coordinator.auctions.terms import Terms
from coordinator.mechanism.basis import Basis, Rule
from coordinator.mechanism.curves import Curve, Demand, Scaled
from coordinator.revenue.specs import Formula
from shared.errors import InputError

_ARRAYS = ("quantities", "reference", "without", "revenue_lost")


class Polyline(BaseModel):
    quantities: list[float]
    marginals: list[float]

    @classmethod
    def of(cls, curve: Curve) -> Self:
        return cls(quantities=curve.quantities.tolist(), marginals=curve.marginals.tolist())

    def curve(self) -> Curve:
        return Curve(np.array(self.quantities), np.array(self.marginals))


class Curves(BaseModel):
    """Lists follow `suppliers`. docs/formats.md says how payments follow from these."""

    suppliers: list[str]
    marginal_costs: list[Polyline]
    weights: list[float]
    marginal_revenue: Polyline | None = Field(description="Null where the revenue was known")
    revenue_scale: float = Field(1, description="The sum of the consumers' types, if any")
    quantity_step: float | None = None
    rule: Rule = "optimum"
    quantities: list[float] | None = None
    reference: list[float] | None = None
    without: list[list[float]] | None = None
    revenue_lost: list[float] | None = None
    revenue: float | None = None

    @classmethod
    def of(cls, names: Sequence[str], basis: Basis, scale: float = 1) -> Self:
        arrays = {name: getattr(basis, name) for name in _ARRAYS}
        return cls(
            suppliers=list(names),
            marginal_costs=[Polyline.of(curve) for curve in basis.costs],
            weights=basis.weights.tolist(),
            marginal_revenue=Polyline.of(basis.demand) if isinstance(basis.demand, Curve) else None,
            revenue_scale=scale,
            quantity_step=basis.step,
            rule=basis.rule,
            revenue=basis.revenue,
            **{name: array.tolist() for name, array in arrays.items() if array is not None},
        )

    def basis(self, terms: Terms) -> Basis:
        demand: Demand
        if self.marginal_revenue:
            demand = self.marginal_revenue.curve()
        elif isinstance(terms.revenue, Formula):
            demand = Scaled(terms.revenue, self.revenue_scale)
        else:
            raise InputError("curves.marginal_revenue is required for this kind of revenue")
        lists = {name: getattr(self, name) for name in _ARRAYS}
        return Basis(
            [line.curve() for line in self.marginal_costs],
            demand,
            np.array(self.weights),
            self.quantity_step,
            self.rule,
            revenue=self.revenue,
            **{name: np.array(values) for name, values in lists.items() if values is not None},
        )
