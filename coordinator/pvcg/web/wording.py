"""An auction's terms in words."""

from collections.abc import Iterator
from typing import Any

from pvcg.auction.terms import Settings
from pvcg_shared.schema import listed

_FORMULAS = {
    "power": "{scale:g} · y^{exponent:g}",
    "log": "{scale:g} · ln(1 + y/{offset:g})",
    "saturating": "{scale:g} · (1 − e^(−y/{size:g}))",
}
_SHORTFALLS = {
    "forfeit": "forfeits the whole payment",
    "damages": "costs the revenue that it loses",
}


def terms_in_words(terms: Settings, was_asked: bool) -> Iterator[tuple[str, str]]:
    """`terms` is an auction's or a market's. An exact clearing asks nothing."""
    yield "Revenue", revenue_in_words(vars(terms)["revenue"])
    yield "Money and quantities", f"{terms.currency}, and {terms.unit or 'units'}"
    if terms.total_cap:
        yield "Most in all", f"{terms.total_cap:g}"
    if terms.max_each:
        yield "Most from one supplier", f"{terms.max_each:g}"
    if terms.quantity_step:
        yield "Awards", f"in steps of {terms.quantity_step:g}"
    if terms.fees:
        yield "Fees", listed([f"{name} {terms.shown(fee)}" for name, fee in terms.fees.items()])
    if not was_asked:
        return
    yield (
        "A short delivery",
        f"by over {100 * terms.delivery_tolerance:g}% {_SHORTFALLS[terms.shortfall]}",
    )
    yield (
        "Method",
        f"{terms.method}, seed {terms.seed}, {terms.max_reports} reports at most from each",
    )
    yield "Fewest suppliers", str(terms.min_suppliers)
    if terms.join_seconds:
        yield "Waits for suppliers", f"{terms.join_seconds:g} s"


def revenue_in_words(revenue: Any) -> str:
    if revenue.kind in ("http", "python"):
        source = f"the oracle at {revenue.url}" if revenue.kind == "http" else "a Python function"
        direction = ", where lower is better" * revenue.lower_is_better
        baseline = "" if revenue.baseline is None else f", with a baseline of {revenue.baseline:g}"
        return f"learnt from the {revenue.observes} of {source}{direction}{baseline}"
    if revenue.kind == "valuation":
        valued = revenue.valuation
        return f"a valuation of {listed(valued.names)}, from {valued.trials:,} trials"
    if revenue.kind == "sum":
        parts = [_formula(part) for part in revenue.parts]
        return f"the sum of {len(parts)} parts: {listed(parts, 3)}"
    weights = listed([f"{name} {weight:g}" for name, weight in revenue.weights.items()])
    others = f"the others {1 if revenue.default_weight is None else revenue.default_weight:g}"
    return f"{_formula(revenue)}, for the total y" + f" weighted: {weights}; {others}" * bool(
        weights
    )


def _formula(revenue: Any) -> str:
    if revenue.kind in _FORMULAS:
        return _FORMULAS[revenue.kind].format(**vars(revenue))
    word = "up to" if revenue.kind == "table" else "at"
    rows = zip(revenue.marginal_values, revenue.quantities, strict=True)
    return listed([f"{value:g} each {word} {quantity:g}" for value, quantity in rows])
