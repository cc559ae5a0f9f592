"""What the last clearing says of each supplier, which decides where it is asked next."""

import numpy as np

from pvcg.mechanism.clearing.market_model import MarketModel
from pvcg.mechanism.clearing.solvers.single_index import Clearing
from pvcg.mechanism.clearing.solvers.sums.clearing import SumClearing
from pvcg.mechanism.costs.learner import Standing
from pvcg.mechanism.worth.index.learner import View
from pvcg_shared.arrays import Floats, Ints

HIGHEST_PRICE = 1e60  # stands in for the infinite price of a first unit, so that squares are finite
_SAMPLED_SHARES = np.linspace(0.04, 0.99, 8)  # of the purchase, in order of leave-one-out price


def standings(view: View, model: MarketModel) -> list[Standing]:
    if isinstance(view.clearing, SumClearing):
        found = _under_sum(view.clearing, view.slack)
    else:
        found = _under_index(view.clearing, view.slack, model.ridges.index.weights)
    return list(map(_at_most, found, model.price_cap.prices)) if model.price_cap else found


def _at_most(standing: Standing, highest: float) -> Standing:
    """Under a price cap, no unit that costs more than the highest price ever counts."""
    return standing._replace(
        price=min(standing.price, highest),
        prices_without=np.minimum(standing.prices_without, highest),
        highest=min(standing.highest, highest),
    )


def _under_index(last: Clearing, slack: float, weights: Floats) -> list[Standing]:
    sold = weights * last.quantities
    sample = _sample_sellers(last, sold)
    prices, price = np.minimum(last.prices_without, HIGHEST_PRICE), min(last.price, HIGHEST_PRICE)
    bought, highest = float(sold.sum()), float(prices.max())
    is_own = sample == np.arange(len(weights))[:, None]
    without = weights[:, None] * np.where(is_own, price, prices[sample])
    return [
        Standing(
            quantity=float(last.quantities[k]),
            price=weight * price,
            prices_without=without[k],
            slack=weight * slack,
            scale=bought / weight if weight else 0.0,
            highest=weight * highest,
        )
        for k, weight in enumerate(weights.tolist())
    ]


def _under_sum(last: SumClearing, slack: float) -> list[Standing]:
    """A supplier has its own price, and replaces only the few that are like it."""
    values = np.minimum(last.unit_values, HIGHEST_PRICE)
    elsewhere = np.minimum(last.unit_values_without, HIGHEST_PRICE)
    np.fill_diagonal(elsewhere, values)
    highest = np.sort(elsewhere, axis=0)[-len(_SAMPLED_SHARES) :]
    relative_slack = slack / last.price if last.price else 0.0
    return [
        Standing(
            quantity=float(last.quantities[k]),
            price=value,
            prices_without=highest[:, k],
            slack=value * relative_slack,
            scale=float(last.quantities.sum()),
            highest=highest[-1, k],
        )
        for k, value in enumerate(values)
    ]


def _sample_sellers(last: Clearing, sold: Floats) -> Ints:
    """Spread over the leave-one-out prices, with the large sellers more often."""
    order = np.argsort(last.prices_without, kind="stable")
    marks = np.searchsorted(np.cumsum(sold[order]), sold.sum() * _SAMPLED_SHARES)
    return np.asarray(order[np.minimum(marks, len(order) - 1)])
