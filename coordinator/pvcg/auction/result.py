"""An auction's result as users see it."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from pvcg.mechanism.clearing.findings import (
    between_steps,
    marginal_offer,
    pivotal,
    twins_that_sell,
    units_sold,
)
from pvcg.mechanism.concerns import Concern
from pvcg.mechanism.methods.protocol import Outcome
from pvcg.notices import ResultWarning, warning
from pvcg_shared.arrays import Floats
from pvcg_shared.schema import later

# Raise this whenever a method would fit other curves to the same reports. `verify` then checks
# older transcripts from their stored curves, and does not fit them again.
METHOD_REVISION = 6
_ROUNDING = 1e-9


class SupplierResult(BaseModel):
    name: str
    status: Literal["active", "excluded", "absent"] = "active"
    reason: str | None = Field(default=None, description="Why it was excluded, or took no part")
    quantity: float = 0
    payment: float = 0
    fee: float = Field(default=0, description="Owed beside the payment, whatever the award")
    cost: float = Field(default=0, description="By the fitted curve")
    utility: float = 0
    unit_price: float | None = None
    reports: int = 0
    quantity_interval: tuple[float, float] | None = None
    payment_interval: tuple[float, float] | None = None
    trial_units: float = Field(default=0, description="Its units in all the trials together")
    revenue_lost: float = Field(default=0, description="The revenue lost without this supplier")
    cost_added: float = Field(default=0, description="The cost that the others would then add")
    items: dict[str, float] | None = later(None, "With several items: what it sells of each")
    item_costs: dict[str, float] | None = later(None, "Each at its line's prices, before discounts")
    package: int | None = later(None, "The package that it sells, counted from 0")
    shut_out_by: list[str] = later([], "The rules without any one of which this loser would win")


class ItemResult(BaseModel):
    name: str
    quantity: float = Field(description="What is bought")
    wanted: float
    unit: str | None = None


class ProfileCharges(BaseModel):
    types: list[float]
    probability: float
    good_value: float
    charges: list[float]
    total_payment: float = Field(description="What the suppliers are paid in this profile")


class DemandDesign(BaseModel):
    consumers: list[str]
    full_extraction: bool
    failed_condition: str | None
    expected_revenue: float
    expected_valuation: float
    shortfall_probability: float = Field(description="That the charges do not cover the suppliers")
    worst_charge: float = Field(description="The largest charge or rebate")
    worst_gap: float = Field(description="The furthest that a charge is from its valuation")
    worst_charge_nearer_independence: float | None = Field(
        description="With 0.01 of probability moved towards independence; null if infeasible"
    )
    utility_error: float = Field(
        description="How far an expected utility can move if each probability is off by 1%"
    )
    warnings: list[ResultWarning]
    profiles: list[ProfileCharges]


class ConsumerResult(BaseModel):
    name: str
    type: float | None = Field(default=None, description="Null if none came before the deadline")
    valuation: float = 0
    charge: float = 0


class DemandResult(BaseModel):
    consumers: list[ConsumerResult]
    design: DemandDesign


class Result(BaseModel):
    method: str
    converged: bool
    epochs: int
    revenue: float
    surplus: float
    total_payment: float
    warnings: list[ResultWarning]
    suppliers: list[SupplierResult]
    items: list[ItemResult] | None = later(None, "With several items: what is bought of each")
    revenue_interval: tuple[float, float] | None = Field(
        default=None, description="With a valuation: where the real revenue lies, 95 times in 100"
    )
    total_payment_interval: tuple[float, float] | None = later(
        None, "With a valuation: where the total would lie if that were exact, 95 times in 100"
    )
    interval_advice: str | None = later(None, "Whether more trials would narrow the intervals")
    trials_needed: int | None = later(None, "About how many trials in all would give them to 10%")
    total_fees: float = Field(default=0, description="Owed beside total_payment")
    price: float | None = Field(
        default=None, description="What the last unit is worth; null if nothing is bought"
    )
    marginal_offer: float | None = Field(
        default=None, description="The highest marginal cost of any unit that is bought"
    )
    currency: str | None = None
    unit: str | None = None
    notes: list[str] = Field(default=[], description="How any tables were read")
    seed: int | None = None
    revenue_queries: int = 0
    trials: int = Field(default=0, description="Revenue queries that gave a value or parts")
    trials_failed: int = 0
    optimality_gap: float = Field(
        default=0, description="If a search stopped short, the most surplus that it may have missed"
    )
    method_revision: int = METHOD_REVISION
    demand: DemandResult | None = None
    payments_measured: bool = Field(
        default=False, description="True only in some results of method revision 1"
    )


def describe(
    outcome: Outcome,
    columns: Sequence[str],
    names: Sequence[str],
    method: str,
    excluded: Mapping[str, str],
    absent: Mapping[str, str] | None = None,
) -> Result:
    """`columns` names the outcome's entries; `names` is the order that the user gave."""
    awards, solution = outcome.awards, outcome.model.solution
    units = units_sold(outcome.model, awards.quantities)
    rows = {name: _row(outcome, k, name, units[k]) for k, name in enumerate(columns)}
    for name, reason in excluded.items():
        rows[name] = SupplierResult(name=name, status="excluded", reason=reason)
    for name, reason in (absent or {}).items():
        rows[name] = SupplierResult(name=name, status="absent", reason=reason)
    warnings = _warnings(outcome, columns)
    if excluded:
        warnings.append(warning("supplier_excluded", sorted(excluded)))
    return Result(
        method=method,
        converged=outcome.converged,
        epochs=0,
        revenue=awards.revenue,
        surplus=awards.surplus,
        total_payment=float(awards.payments.sum()),
        warnings=warnings,
        suppliers=[rows[name] for name in names],
        marginal_offer=marginal_offer(outcome.model, awards.quantities),
        optimality_gap=solution.gap if solution else 0,
    )


def awarded(result: Result, columns: Sequence[str]) -> Floats:
    """Return the quantities of these suppliers, in this order."""
    quantities = {row.name: row.quantity for row in result.suppliers}
    return np.array([quantities[name] for name in columns], float)


def asked_anything(result: Result) -> bool:
    """An auction of price tables and a known revenue has epochs too, but asks nothing in them."""
    return result.revenue_queries > 0 or any(row.reports for row in result.suppliers)


def _warnings(outcome: Outcome, columns: Sequence[str]) -> list[ResultWarning]:
    awards, concerns = outcome.awards, list(outcome.concerns)
    details = {}
    if not outcome.converged:
        concerns.insert(0, Concern("not_converged"))
    total = float(awards.payments.sum())
    if total > awards.revenue * (1 + _ROUNDING):
        overpaid = Concern("payments_may_exceed_revenue")
        details["payments_may_exceed_revenue"] = f" They do: by {total - awards.revenue:,.6g}."
        if overpaid not in concerns:
            concerns.append(overpaid)
    if needed := pivotal(outcome.model, awards):
        concerns.append(Concern("pivotal_supplier", needed))
    if np.count_nonzero(outcome.model.supply.capacities) == 1:
        details["pivotal_supplier"] = " A sole supplier is paid all the revenue."
    if unsold := between_steps(outcome.model):
        concerns.append(Concern("no_whole_step", unsold))
    if wanted := twins_that_sell(outcome.model):
        concerns.append(Concern("price_cap_binds", wanted))
    return [
        warning(code, [columns[k] for k in about], details.get(code, ""))
        for code, about in concerns
    ]


def _row(outcome: Outcome, k: int, name: str, quantity: float) -> SupplierResult:
    def pair(intervals: Floats | None) -> tuple[float, float] | None:
        return None if intervals is None else (intervals[k, 0], intervals[k, 1])

    awards = outcome.awards
    payment, cost = awards.payments[k] + 0.0, awards.costs[k] + 0.0
    return SupplierResult(
        name=name,
        quantity=quantity,
        payment=payment,
        cost=cost,
        utility=payment - cost,
        unit_price=payment / quantity if quantity else None,
        quantity_interval=pair(outcome.quantity_intervals),
        payment_interval=pair(outcome.payment_intervals),
        revenue_lost=awards.revenue_lost[k],
        cost_added=payment - awards.revenue_lost[k],
    )
