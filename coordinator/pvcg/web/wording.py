"""An auction's terms in words, and what they may cost."""

from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

from pvcg.auction.exposure import max_payment
from pvcg.auction.terms import Settings, Terms
from pvcg.revenue.specs import Formula, ValuationRevenue
from pvcg.web.amounts import stated_price
from pvcg.web.bid_wording import percent
from pvcg_shared.schema import listed

_MOST_LISTED = 30  # suppliers, in one of the terms
_FORMULAS = {
    "power": "{scale:g} · y^{exponent:g}",
    "log": "{scale:g} · ln(1 + y/{offset:g})",
    "saturating": "{scale:g} · (1 − e^(−y/{size:g}))",
}


def moment(time: datetime | None) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M} UTC" if time else ""


def short_delivery(shortfall: str, tolerance: float, to_supplier: bool = False) -> str:
    """The rule, as the buyer is told it, or else a supplier."""
    short = f"If a delivery is more than {100 * tolerance:g}% short"
    payment = "your payment" if to_supplier else "the supplier's payment"
    if shortfall == "forfeit":
        return f"{short}, all of {payment} is lost."
    buyer = "the buyer" if to_supplier else "you"
    return f"{short}, {payment} is cut by what the missing units were worth to {buyer}."


def terms_in_words(
    terms: Settings,
    was_asked: bool,
    has_questions: bool = True,
    show_time: Callable[[datetime], str] = moment,
) -> Iterator[tuple[str, str]]:
    """In an exact clearing nobody was asked. A tender that got only bids has no questions."""
    if terms.items:
        shown = "Suppliers see them" if terms.show_quantities else "Suppliers do not see them"
        yield "Quantities wanted", shown if was_asked else f"of {len(terms.items)} items"
    elif terms.buy:
        unit = terms.unit or "unit"
        price = f"{terms.max_price:,.15g} {terms.currency}"
        yield (
            "Purchase",
            f"up to {terms.buy:,.15g} {terms.unit or 'units'}, at no more than {price} per {unit}",
        )
    else:
        yield "Revenue", revenue_in_words(vars(terms)["revenue"])
    if terms.has_price_cap:
        yield "Highest price", f"{_price_cap(terms)} per {terms.unit or 'unit'}"
    if terms.budget:
        yield "Budget", terms.shown(terms.budget)
    if terms.owned:
        owned = [f"{quantity:,.10g} from {name}" for name, quantity in terms.owned.items()]
        yield "Already owned", listed(owned, _MOST_LISTED)
    yield from limits_in_words(terms.max_winners, terms.max_share)
    if terms.handicaps:
        handicaps = [
            f"{key} {_price(amount, terms)}" for key, amount in flat_handicaps(terms).items()
        ]
        yield "Handicaps", f"{listed(handicaps, _MOST_LISTED)}, in {terms.currency} per unit"
    if terms.good:
        yield "Good", terms.good
    if terms.description:
        yield "Description", terms.description
    if terms.closes_at and was_asked:
        yield "Announced deadline", show_time(terms.closes_at)
    yield "Prices are in", f"{terms.currency} per {terms.unit or 'unit'}"
    if terms.total_cap and terms.total_cap != terms.buy:
        yield "Most units in all", f"{terms.total_cap:,.15g}"
    if terms.max_each:
        yield "Most units from one supplier", f"{terms.max_each:,.15g}"
    if terms.quantity_step:
        yield "Quantities", f"whole multiples of {terms.quantity_step:g}"
    if terms.fees:
        yield "Fees", listed([f"{name} {terms.shown(fee)}" for name, fee in terms.fees.items()])
    if not was_asked:
        return
    yield "Short deliveries", short_delivery(terms.shortfall, terms.delivery_tolerance)
    yield "Fewest suppliers", f"{terms.min_suppliers} must take part, or nothing is bought"
    if terms.join_seconds:
        yield "Waits for suppliers", f"up to {terms.join_seconds:g} seconds"
    if has_questions and not terms.items:
        seed = "" if terms.seed is None else f", seed {terms.seed}"
        is_plain_tender = terms.closes_at and terms.method == "adaptive"
        method = "" if is_plain_tender else f" (method {terms.method}{seed})"
        asked = f"that program is asked up to {terms.max_reports} questions{method}"
        yield "Only if a supplier runs an agent", asked


def limits_in_words(max_winners: int | None, max_share: float | None) -> Iterator[tuple[str, str]]:
    """Give the rules that bind all suppliers alike, in words that suit them and the buyer."""
    if max_winners:
        yield "Most winners", str(max_winners)
    if max_share:
        whole = "all that is wanted, counted at the buyer's highest prices"
        yield "Largest share for one supplier", f"{percent(max_share)}% of {whole}"


def flat_handicaps(terms: Settings) -> dict[str, float]:
    """Return each handicap under its supplier's name, or under `supplier: item`."""
    flat: dict[str, float] = {}
    for name, own in terms.handicaps.items():
        if isinstance(own, dict):
            flat |= {f"{name}: {item}": amount for item, amount in own.items()}
        else:
            flat[name] = own
    return flat


def _price(amount: float, terms: Settings) -> str:
    return stated_price(amount, terms.currency_decimals)


def _price_cap(terms: Settings) -> str:
    if not isinstance(terms.max_price, dict):
        return f"{terms.max_price:,.15g} {terms.currency}"
    prices = [f"{name} {price:,.15g}" for name, price in terms.max_price.items()]
    return f"{listed(prices, _MOST_LISTED)}, in {terms.currency}"


def most_it_costs(terms: Terms) -> str:
    if (most := max_payment(terms)) is not None:
        fees = ", fees included" * bool(terms.fees)
        return f"You pay at most {terms.shown(most)}{fees}, whatever the suppliers ask."
    if isinstance(terms.revenue, Formula) and terms.revenue_is_known and not terms.total_cap:
        return (
            "These terms set no limit to what you pay: the more is offered, the more they buy. "
            "To set a limit, give the most units in all (max_total)."
        )
    return (
        "On these terms, the most that you pay cannot be known beforehand. The payments may even "
        "add up to more than the purchase is worth to you. To set a limit, give every supplier a "
        "highest price per unit (max_price), and perhaps a budget."
    )


def cautions(terms: Terms, irreplaceable: Sequence[str]) -> list[str]:
    """What else to know before starting."""
    found, worth = [], "all that they are worth to you"
    if terms.buy:
        worth = f"your full price of {terms.max_price:,.15g} {terms.currency}"
    elif terms.items:
        worth = "your highest price"
    elif terms.has_price_cap:
        worth = "all that they are worth to you, up to your highest price"
    pay = f"For units that nobody else can supply, you pay {worth}, however low the offer."
    if irreplaceable:
        found.append(f"The others cannot replace {listed(irreplaceable)}. {pay}")
    elif terms.closes_at:
        found.append(f"The fewer suppliers bid, the more you may pay. {pay}")
    if isinstance(terms.revenue, ValuationRevenue):
        found += [
            f"The valuation has a warning: {each.message}"
            for each in terms.revenue.valuation.warnings
        ]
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
    total = ", where y is the total quantity" * (revenue.kind in _FORMULAS)
    return _formula(revenue) + total + f" (weights: {weights}; {others})" * bool(weights)


def _formula(revenue: Any) -> str:
    if revenue.kind in _FORMULAS:
        return _FORMULAS[revenue.kind].format(**vars(revenue))
    word = "up to" if revenue.kind == "table" else "at"
    rows = zip(revenue.marginal_values, revenue.quantities, strict=True)
    return listed([f"{value:g} each {word} {quantity:g}" for value, quantity in rows])
