"""An auction's terms in words, and what they may cost."""

from collections.abc import Iterator, Sequence
from datetime import UTC
from typing import Any

from pvcg.auction.exposure import max_payment
from pvcg.auction.terms import Settings, Terms
from pvcg.revenue.specs import Formula, ValuationRevenue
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
    if terms.buy:
        unit = terms.unit or "unit"
        price = f"{terms.max_price:,.15g} {terms.currency}"
        yield (
            "Purchase",
            f"up to {terms.buy:,.15g} {terms.unit or 'units'}, at no more than {price} per {unit}",
        )
    else:
        yield "Revenue", revenue_in_words(vars(terms)["revenue"])
    if terms.description:
        yield "For suppliers", terms.description
    if terms.closes_at and was_asked:
        yield "Announced close", f"{terms.closes_at.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
    yield "Money and quantities", f"{terms.currency}, and {terms.unit or 'units'}"
    if terms.total_cap and terms.total_cap != terms.buy:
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
    seed = "" if terms.seed is None else f", seed {terms.seed}"
    yield "Method", f"{terms.method}{seed}, {terms.max_reports} reports at most from each"
    yield "Fewest suppliers", str(terms.min_suppliers)
    if terms.join_seconds:
        yield "Waits for suppliers", f"{terms.join_seconds:g} s"


def most_it_costs(terms: Terms) -> str:
    if (most := max_payment(terms)) is not None:
        fees = ", fees included" * bool(terms.fees)
        return f"You pay at most {terms.shown(most)}{fees}, whatever suppliers report."
    if isinstance(terms.revenue, Formula) and terms.revenue_is_known and not terms.total_cap:
        return (
            "These terms set no limit to what you pay: the more is offered, the more they buy. "
            "To have one, cap the quantity in all (max_total)."
        )
    return (
        "The most that you pay cannot be known beforehand on these terms. The payments may even "
        "add up to more than the revenue."
    )


def cautions(terms: Terms, irreplaceable: Sequence[str]) -> list[str]:
    """What else to know before starting."""
    found, worth = [], "their whole worth to you"
    if terms.buy:
        worth = f"your full price of {terms.max_price:,.15g} {terms.currency}"
    pay = (
        f"For units that nobody else offers, a supplier is paid {worth}, however little they cost."
    )
    if irreplaceable:
        found.append(f"The others cannot replace {listed(irreplaceable)}. {pay}")
    elif terms.closes_at:
        found.append(f"Your cost depends on how many bid. {pay}")
    if isinstance(terms.revenue, ValuationRevenue):
        found += [f"Of the valuation: {each.message}" for each in terms.revenue.valuation.warnings]
    return found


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
