"""Fitted curves and their solution, in the form that is stored, served and put in transcripts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, Field

from pvcg.auction.items.bids import ItemsBid
from pvcg.auction.items.modelling import model_of_bids
from pvcg.auction.modelling import with_limits, worth_of
from pvcg.auction.terms import Terms
from pvcg.mechanism.clearing.iterates import Iterate
from pvcg.mechanism.clearing.legacy.jumps import jumps_of, price_list_of
from pvcg.mechanism.clearing.lots import Lots, PriceList
from pvcg.mechanism.clearing.market_model import MarketModel
from pvcg.mechanism.clearing.solution import Changes, Solution
from pvcg.mechanism.curves import Curve
from pvcg.mechanism.ridges import Ridge, RidgeSum
from pvcg.mechanism.surface import Surface
from pvcg.mechanism.worth.ridge_sums.revenue import FittedRevenue
from pvcg.revenue.specs import Stated
from pvcg.valuation.saved_model import SavedModel
from pvcg_shared.arrays import Floats
from pvcg_shared.errors import InputError
from pvcg_shared.schema import later

_OF_ITERATE = ("quantities", "reference", "without", "revenue_lost")
# The fields that say what was found, and not what the market is.
SOLUTION_FIELDS = {"rule", "quantities", "without", "optima"}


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


class Optima(BaseModel):
    """What an exact search found. Each purchase without a winner is given by how it differs."""

    award: list[float]
    without: dict[str, list[tuple[int, float]]] = Field(
        description="By winner: each place at which it differs from the award, and its entry there"
    )
    gap: float = Field(ge=0)

    @classmethod
    def of(cls, solution: Solution, names: Sequence[str]) -> Self:
        without = {
            names[winner]: list(zip(places.tolist(), quantities.tolist(), strict=True))
            for winner, (places, quantities) in sorted(solution.changes.items())
        }
        return cls(award=solution.award.tolist(), without=without, gap=solution.gap)

    def solution(self, names: Sequence[str]) -> Solution:
        changes, number = {}, {name: k for k, name in enumerate(names)}
        for name, pairs in self.without.items():
            places, quantities = np.array(pairs).reshape(-1, 2).T
            changes[number[name]] = Changes(places.astype(int), quantities)
        return Solution(np.array(self.award), changes, self.gap)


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
    rule: Literal["optimum", "iterate", "given", "searched"] = "optimum"
    quantities: list[float] | None = None
    reference: list[float] | None = None
    without: list[list[float]] | None = None
    revenue_lost: list[float] | None = None
    revenue: float | None = None
    price_lists: dict[int, tuple[list[float], list[float]]] | None = later(
        None, "All-units prices as they were stated, by place: each tier's end, and its price"
    )
    packs: list[float] | None = later(None, "Only multiples of these are sold; 0 is for any amount")
    bids: dict[str, ItemsBid] | None = later(None, "With several items, in place of the curves")
    optima: Optima | None = later(None, "Absent where clearing the curves gives them at once")

    @classmethod
    def of(cls, names: Sequence[str], model: MarketModel, scale: float, is_stated: bool) -> Self:
        """With `is_stated`, the terms hold the revenue."""
        return cls(
            suppliers=list(names),
            marginal_costs=[Polyline.of(curve) for curve in model.costs],
            **_revenue_fields(model.revenue, is_stated),
            revenue_scale=scale,
            quantity_step=model.step,
            max_total=model.max_total,
            discounts=model.discounts,
            **_lot_fields(model.lots),
            **_solution_fields(model, names),
        )

    @classmethod
    def of_bids(cls, bids: Mapping[str, ItemsBid], solution: Solution | None) -> Self:
        names = sorted(bids)
        no_curves: Any = {"marginal_costs": [], "weights": [], "marginal_revenue": None}
        optima = solution and Optima.of(solution, names)
        return cls(suppliers=names, bids=dict(bids), optima=optima, **no_curves)

    def model(self, terms: Terms) -> MarketModel:
        if terms.items:
            return replace(model_of_bids(terms, self.bids or {}), solution=self._solution())
        curves = [line.curve() for line in self.marginal_costs]
        limits = self.quantity_step, self.max_total, self._lots(curves), self.discounts
        found: Any = {"solution": self._solution(), "iterate": self._iterate()}
        model = MarketModel(curves, self._revenue(terms), *limits, **found)
        return with_limits(model, terms, self.suppliers)

    def _lots(self, curves: Sequence[Curve]) -> Lots | None:
        lists = list(map(price_list_of, curves, self.jumps or []))
        for place, (ends, prices) in (self.price_lists or {}).items():
            lists[place] = PriceList(np.array(ends), np.array(prices))
        bounds = self.fixed_costs or [], self.min_quantities or []
        return Lots.if_any(*bounds, lists, self.packs or [])

    def _solution(self) -> Solution | None:
        if self.rule != "searched":
            return self.optima.solution(self.suppliers) if self.optima else None
        if self.quantities is None or self.without is None:
            raise InputError("curves.quantities and curves.without are missing")
        award, without = np.array(self.quantities), np.array(self.without)
        winners = np.flatnonzero(award[: len(self.suppliers)]).tolist()
        return Solution.of(award, {winner: without[winner] for winner in winners})

    def _iterate(self) -> Iterate | None:
        if self.rule not in ("iterate", "given"):
            return None
        reference, without, lost = map(_array, (self.reference, self.without, self.revenue_lost))
        is_given = self.rule == "given"
        return Iterate(np.array(self.quantities), reference, without, lost, is_given, self.revenue)

    def _revenue(self, terms: Terms) -> RidgeSum | Surface:
        if self.fitted:
            return self.fitted.revenue(range(len(self.suppliers)))
        if self.parts:
            ridges = [Ridge(p.marginal_revenue.curve(), np.array(p.weights)) for p in self.parts]
            return RidgeSum(ridges, _array(self.harm))
        if self.marginal_revenue:
            return RidgeSum.single(self.marginal_revenue.curve(), np.array(self.weights))
        if isinstance(terms.revenue, Stated):
            return worth_of(terms, self.suppliers).scaled(self.revenue_scale)
        raise InputError("curves.marginal_revenue is required for this kind of revenue")


def _array(values: Sequence[Any] | None) -> Floats | None:
    return None if values is None else np.array(values)


def _lot_fields(lots: Lots | None) -> dict[str, Any]:
    if not lots:
        return {}
    lists = lots.price_lists
    jumps = [jumps_of(lists[k]) if k in lists else [] for k in range(len(lots.minimums))]
    return {
        "fixed_costs": lots.fixed_costs.tolist(),
        "min_quantities": lots.minimums.tolist(),
        "jumps": jumps if lists else None,
        "price_lists": {k: (e.tolist(), p.tolist()) for k, (e, p) in lists.items()} or None,
        "packs": None if lots.packs is None else lots.packs.tolist(),
    }


def _solution_fields(model: MarketModel, names: Sequence[str]) -> dict[str, Any]:
    if iterate := model.iterate:
        arrays = {name: getattr(iterate, name) for name in _OF_ITERATE}
        return {"rule": "iterate"} | {k: v.tolist() for k, v in arrays.items() if v is not None}
    if not ((solution := model.solution) and (model.needs_search or solution.gap)):
        return {}
    if not isinstance(model.revenue, Surface):
        return {"optima": Optima.of(solution, names)}
    # A released verifier reads a surface's optima in this form.
    without = [solution.without(k).tolist() for k in range(len(names))]
    return {"rule": "searched", "quantities": solution.award.tolist(), "without": without}


def _revenue_fields(revenue: RidgeSum | Surface, is_stated: bool) -> dict[str, Any]:
    fields: dict[str, Any] = {"weights": [], "marginal_revenue": None}
    if isinstance(revenue, Surface):
        if is_stated:
            return fields
        assert isinstance(revenue, FittedRevenue)
        return fields | {"fitted": SavedModel.of(revenue)}
    parts = [
        Part(weights=weights.tolist(), marginal_revenue=Polyline.of(demand))
        for demand, weights in revenue.ridges
        if isinstance(demand, Curve)
    ]
    if not revenue.is_single:
        return fields | {"parts": parts or None}
    line = parts[0].marginal_revenue if parts else None
    return {"weights": revenue.index.weights.tolist(), "marginal_revenue": line}
