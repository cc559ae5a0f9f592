"""A valuation in words and figures, for the terminal, a notebook and the report alike."""

import math
from collections.abc import Callable

from pvcg.valuation.saved import MOST_TRIALS, SavedValuation

_MOSTLY_NOISE = 1.3  # misses within this many times the trials' own noise
_NEGLIGIBLE = 0.005  # of the worth of everything
_SURE_ENOUGH = 0.1  # half of the payments' intervals, in shares of their total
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


def trials_needed(valuation: SavedValuation, error: float) -> int | None:
    """Return about how many trials in all would make the payments sure enough, if any would.

    `error` is their intervals' half width, in shares of their total. It falls with the root of the
    number of trials, unless it comes from the pilots.
    """
    if valuation.projection or error <= _SURE_ENOUGH:
        return None
    return int(float(f"{valuation.trials * (error / _SURE_ENOUGH) ** 2:.2g}"))


def interval_advice(valuation: SavedValuation, error: float) -> str:
    """Say how sure the payments are, and whether more trials would narrow their intervals."""
    known = f"The valuation gives the payments to within about {error:.0%} on average."
    if error <= _SURE_ENOUGH:
        return f"{known} More trials would change little."
    needed = trials_needed(valuation, error)
    if needed is None:
        return f"{known} Most of that comes from the pilots, so larger ones would help most."
    if needed > MOST_TRIALS:
        return (
            f"{known} Four times the trials would about halve that, but {_SURE_ENOUGH:.0%} would "
            f"take over the {MOST_TRIALS:,} that are allowed. Make each trial less noisy, or give "
            "its score in parts."
        )
    return (
        f"{known} More trials would narrow that: about {needed:,} in all, where it has "
        f"{valuation.trials:,}, would bring it to {_SURE_ENOUGH:.0%}."
    )
