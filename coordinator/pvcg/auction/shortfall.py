"""What a supplier is owed for what it delivered. Either rule keeps it honest about its capacity.

Under `forfeit`, one that falls short gets nothing. Under `damages` it bears the revenue that its
shortfall loses. Its gain is then the surplus of what really happened, less the best surplus without
it, which an overstated capacity cannot raise; and a rounding error costs cents.
"""

from collections.abc import Callable

from pvcg.auction.terms import Settings

_ROUNDING = 1e-12


def is_short(terms: Settings, awarded: float, delivered: float) -> bool:
    return delivered < awarded * (1 - terms.delivery_tolerance - _ROUNDING)


def amount_owed(
    terms: Settings,
    awarded: float,
    payment: float,
    delivered: float,
    revenue_lost: Callable[[], float],
) -> float:
    if not is_short(terms, awarded, delivered):
        return payment
    least = min(payment, 0)  # one that was to pay for selling does not escape by falling short
    return least if terms.shortfall == "forfeit" else max(payment - revenue_lost(), least)
