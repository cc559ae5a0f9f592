"""Shows what several price caps would buy, pay and keep, at guessed prices and before any bid."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import BaseModel, Field

from pvcg.auction.exact import clear_market
from pvcg.auction.market import load_market
from pvcg.library import display
from pvcg.valuation import wording
from pvcg.valuation.saved import SavedValuation
from pvcg_shared.errors import InputError
from pvcg_shared.schema import Name, NonNegative, Spec, listed, parse, suggestion

if TYPE_CHECKING:
    import pandas

_USUAL_CAPS = 3, 2, 1.5, 1.25, 1  # times the mean of the guessed prices
_ADVICE = (
    "A lower cap keeps more, until it shuts out a supplier that you need. Your prices are guesses, "
    "so leave room above them. Choose the cap before you see any bid."
)


class CapOutcome(BaseModel):
    max_price: float | None = Field(description="Null for no cap")
    quantities: dict[str, float]
    worth: float
    cost: float = Field(description="Of the purchase, at the guessed prices")
    paid: float = Field(description="With any fees")
    kept: float = Field(description="The worth less what is paid")
    shut_out: list[str] = Field(description="The suppliers whose guessed price is over the cap")


class CapComparison(list[CapOutcome]):
    """An outcome for each cap, which shows itself as a table."""

    def __init__(self, outcomes: Iterable[CapOutcome], valuation: SavedValuation) -> None:
        super().__init__(outcomes)
        self._valuation = valuation

    def to_frame(self) -> "pandas.DataFrame":
        """Return a row for each cap. It needs `pvcg[pandas]`."""
        rows = [row.model_dump() | {"name": row.max_price} for row in self]
        return display.frame(rows).reset_index(drop=True)

    def columns(self) -> dict[str, list[str]]:
        """Return the table's cells as text, by heading."""
        money = wording.money(self._valuation)
        return {
            "max_price": ["none" if r.max_price is None else f"{r.max_price:g}" for r in self],
            "units": [f"{sum(row.quantities.values()):,.0f}" for row in self],
            "worth": [money(row.worth) for row in self],
            "cost": [money(row.cost) for row in self],
            "paid": [money(row.paid) for row in self],
            "kept": [money(row.kept) for row in self],
            "shut out": [listed(row.shut_out, 3) for row in self],
        }

    @property
    def remarks(self) -> list[str]:
        unpriced = [name for name in self._valuation.names if name not in self[0].quantities]
        left_out = f"No price was guessed for {listed(unpriced)}, so they take no part here."
        return [left_out, _ADVICE] if unpriced else [_ADVICE]

    def _repr_html_(self) -> str:
        return display.notebook_html(self._valuation.warnings, self.columns(), self.remarks)


class _Guesses(Spec):
    prices: dict[Name, NonNegative] = Field(min_length=1)
    caps: list[NonNegative | None] | None = Field(min_length=1)


def compare_caps(
    valuation: SavedValuation,
    prices: float | Mapping[str, float],
    caps: Iterable[float | None] | None,
    settings: Mapping[str, Any],
) -> CapComparison:
    if "max_price" in settings:
        raise InputError("give the values of max_price to compare as caps")
    by_name = prices if hasattr(prices, "items") else dict.fromkeys(valuation.names, prices)
    listed_caps = None if caps is None else list(caps) if np.iterable(caps) else [caps]
    given = parse(_Guesses, {"prices": dict(by_name), "caps": listed_caps})  # type: ignore[arg-type]
    for name in given.prices:
        if name not in valuation.names:
            raise InputError(f"prices: {name!r} was not valued{suggestion(name, valuation.names)}")
    tried = given.caps or _usual_caps(given.prices, has_budget=settings.get("budget") is not None)
    outcomes = [_outcome(valuation, given.prices, cap, settings) for cap in tried]
    return CapComparison(outcomes, valuation)


def _usual_caps(prices: Mapping[str, float], has_budget: bool) -> list[float | None]:
    """Return no cap, unless a budget needs one, and then ever lower ones."""
    mean = float(np.mean(list(prices.values())))
    caps: list[float | None] = [float(f"{times * mean:.3g}") for times in _USUAL_CAPS]
    return list(dict.fromkeys(caps if has_budget else [None, *caps]))


def _outcome(
    valuation: SavedValuation,
    prices: Mapping[str, float],
    cap: float | None,
    settings: Mapping[str, Any],
) -> CapOutcome:
    """Clear a market in which each supplier offers all that was valued, at its guessed price."""
    most = {each.name: each.capacity for each in valuation.suppliers}
    offers = [
        {"name": name, "capacity": most[name], "cost": _at_one_price(price)}
        for name, price in prices.items()
    ]
    keys = {"revenue": valuation, "suppliers": offers, "quantity_step": 1, "max_price": cap}
    result = clear_market(load_market(keys, **settings), intervals=False)[0]
    paid = result.total_payment + result.total_fees
    return CapOutcome(
        max_price=cap,
        quantities={row.name: row.quantity for row in result.suppliers},
        worth=result.revenue,
        cost=sum(row.cost for row in result.suppliers),
        paid=paid,
        kept=result.revenue - paid,
        shut_out=[name for name, price in prices.items() if cap is not None and price > cap],
    )


def _at_one_price(price: float) -> dict[str, Any]:
    return {"kind": "quadratic", "linear": price, "quadratic": 0}
