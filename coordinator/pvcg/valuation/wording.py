"""A valuation in words and figures, for the terminal, a notebook and the report alike."""

import math
from collections.abc import Callable

from pvcg.valuation.saved import SavedValuation

_MOSTLY_NOISE = 1.3  # misses within this many times the trials' own noise
_NEGLIGIBLE = 0.005  # of the worth of everything
_DIGITS = 4  # of that worth


def whole_worth(valuation: SavedValuation) -> float:
    return valuation.worth({each.name: each.capacity for each in valuation.suppliers})


def money(valuation: SavedValuation) -> Callable[[float], str]:
    size = max(abs(each.measured) for each in valuation.predictions) or 1
    decimals = max(_DIGITS - 1 - math.floor(math.log10(size)), 0)
    return lambda amount: f"{amount:z,.{decimals}f}"


def columns(valuation: SavedValuation) -> dict[str, list[str]]:
    rows, shown = valuation.suppliers, money(valuation)
    return {
        "supplier": [row.name for row in rows],
        "capacity": [f"{row.capacity:,}" for row in rows],
        "adds on average": [shown(row.shapley) for row in rows],
        "lost without it": [shown(row.leave_one_out) for row in rows],
        "units in trials": [f"{row.trial_units:,.0f}" for row in rows],
    }


def remarks(valuation: SavedValuation) -> list[str]:
    shown = money(valuation)
    worth = (
        f"From {valuation.trials:,} trials: everything together is worth "
        f"{shown(whole_worth(valuation))} more than buying nothing."
    )
    return [worth, f"{accuracy(valuation)} {outlook(valuation)}"]


def accuracy(valuation: SavedValuation) -> str:
    miss = money(valuation)(valuation.prediction_error)
    return f"Its predictions for new trials were off by about {miss}."


def outlook(valuation: SavedValuation) -> str:
    """Whether more trials would help."""
    error, noise = valuation.prediction_error, valuation.trial_noise
    if error <= _NEGLIGIBLE * abs(whole_worth(valuation)):
        return "That is small, so more trials would change little."
    if error <= _MOSTLY_NOISE * noise:
        return (
            "Most of that is the trials' own scatter, which the fit averages out. Four times the "
            "trials would about halve the payments' error, and an auction's result says how many "
            "it needs."
        )
    scatter = money(valuation)(noise)
    return f"The trials themselves scatter by only about {scatter}, so more trials would help."
