"""An auction's result as users see it, with its warnings in plain words."""

from collections.abc import Mapping, Sequence
from typing import Literal

from pydantic import BaseModel, Field

from coordinator.mechanism.basis import pivotal
from coordinator.mechanism.method import Concern, Outcome
from shared.arrays import Floats

WARNINGS = {
    "not_converged": "The estimates had not settled when the questions ran out. Allow more reports.",
    "payments_may_exceed_revenue": "The payments may add up to more than the revenue.",
    "payment_may_be_below_cost": "The payment may not cover the cost of {names}.",
    "pivotal_supplier": (
        "The others together could not replace {names}, so the buyer's own revenue sets part of "
        "the payment. A sole supplier is paid all the revenue."
    ),
    "reports_not_monotone": "The reports of {names} contradict a rising marginal cost.",
    "reports_drift": "The reports of {names} drift from one epoch to another.",
    "revenue_not_single_index": (
        "Revenue is not a function of one weighted sum. The quantities follow the measurements, "
        "but the payments rest on a fit that does not hold, and may be outside their intervals. "
        "With more revenue queries they are measured instead."
    ),
    "supplier_excluded": "The auction went on without {names}.",
}


class ResultWarning(BaseModel):
    code: str
    message: str
    suppliers: list[str] = []


class SupplierResult(BaseModel):
    name: str
    status: Literal["active", "excluded"] = "active"
    reason: str | None = Field(default=None, description="Why the supplier was excluded")
    quantity: float = 0
    payment: float = 0
    cost: float = Field(default=0, description="By the fitted curve")
    utility: float = 0
    unit_price: float | None = None
    reports: int = 0
    quantity_interval: tuple[float, float] | None = None
    payment_interval: tuple[float, float] | None = None
    revenue_lost: float = Field(default=0, description="The revenue lost without this supplier")
    cost_added: float = Field(default=0, description="The cost that the others would then add")


class Result(BaseModel):
    method: str
    converged: bool
    epochs: int
    revenue: float
    surplus: float
    total_payment: float
    warnings: list[ResultWarning]
    suppliers: list[SupplierResult]
    seed: int | None = None
    revenue_queries: int = 0
    payments_measured: bool = Field(
        default=False, description="Revenue differences came from the oracle, not from a fit"
    )


def warning(code: str, names: Sequence[str] = ()) -> ResultWarning:
    listed = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
    message = WARNINGS[code].format(names=listed)
    return ResultWarning(code=code, message=message, suppliers=list(names))


def describe(
    outcome: Outcome,
    columns: Sequence[str],
    names: Sequence[str],
    method: str,
    excluded: Mapping[str, str],
) -> Result:
    """`columns` names the outcome's entries; `names` is the order that the user gave."""
    awards = outcome.clearing
    rows = {name: _row(outcome, k, name) for k, name in enumerate(columns)}
    for name, reason in excluded.items():
        rows[name] = SupplierResult(name=name, status="excluded", reason=reason)
    concerns = list(outcome.concerns)
    total = float(awards.payments.sum())
    if not outcome.converged:
        concerns.insert(0, Concern("not_converged"))
    if (
        total > awards.revenue * (1 + 1e-9)
        and Concern("payments_may_exceed_revenue") not in concerns
    ):
        concerns.append(Concern("payments_may_exceed_revenue"))
    if needed := pivotal(outcome.basis, awards):
        concerns.append(Concern("pivotal_supplier", needed))
    warnings = [warning(code, [columns[k] for k in about]) for code, about in concerns]
    if excluded:
        warnings.append(warning("supplier_excluded", sorted(excluded)))
    return Result(
        method=method,
        converged=outcome.converged,
        epochs=0,
        revenue=awards.revenue,
        surplus=awards.surplus,
        total_payment=total,
        warnings=warnings,
        suppliers=[rows[name] for name in names],
        payments_measured=method == "adaptive" and outcome.basis.without is not None,
    )


def _row(outcome: Outcome, k: int, name: str) -> SupplierResult:
    def pair(intervals: Floats | None) -> tuple[float, float] | None:
        return None if intervals is None else (intervals[k, 0], intervals[k, 1])

    awards = outcome.clearing
    quantity, payment, cost = awards.quantities[k], awards.payments[k], awards.costs[k] + 0.0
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
