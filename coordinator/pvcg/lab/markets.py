"""The paper's market, and the yardsticks by which a result is judged against the truth."""

from typing import Any, NamedTuple

import numpy as np

from pvcg.auction.result import Result
from pvcg.mechanism.clearing.market_model import MarketModel
from pvcg_shared.arrays import Floats


def paper_market() -> dict[str, Any]:
    """Revenue 500·√Σx; supplier k has capacity k and cost k·x²."""
    suppliers = [
        {"name": f"s{k}", "capacity": k, "cost": {"kind": "quadratic", "quadratic": k}}
        for k in range(1, 11)
    ]
    revenue = {"kind": "power", "scale": 500, "exponent": 0.5}
    return {"noise": 0.1, "revenue": revenue, "suppliers": suppliers}


class Errors(NamedTuple):
    """Σ|estimate − truth| / Σ truth, and the share of the best surplus that was lost."""

    quantity: float
    payment: float
    surplus_lost: float


def column(result: Result, field: str) -> Floats:
    """One figure of every supplier, in order of name, as in a model."""
    rows = sorted(result.suppliers, key=lambda row: row.name)
    return np.array([getattr(row, field) for row in rows], float)


def relative_error(estimate: Floats, truth: Floats) -> float:
    return float(np.abs(estimate - truth).sum() / (np.abs(truth).sum() or 1))


def true_revenue(result: Result, truth: MarketModel) -> float:
    return float(truth.revenue.total(column(result, "quantity")))


def errors(result: Result, exact: Result, truth: MarketModel) -> Errors:
    quantities = column(result, "quantity")
    surplus = true_revenue(result, truth) - truth.cost(quantities).sum()
    return Errors(
        relative_error(quantities, column(exact, "quantity")),
        relative_error(column(result, "payment"), column(exact, "payment")),
        float((exact.surplus - surplus) / (exact.surplus or 1)),
    )
