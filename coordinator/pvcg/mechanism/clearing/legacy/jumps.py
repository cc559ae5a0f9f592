"""All-units prices as version 0.3 stored them: a staircase, and jumps in the cost at its breaks."""

from collections.abc import Sequence

import numpy as np

from pvcg.mechanism.clearing.lots import PriceList
from pvcg.mechanism.curves import Curve

Jump = tuple[float, float]  # a break, and by how much the cost changes there


def jumps_of(price_list: PriceList) -> list[Jump]:
    """These are still written, so that a released `pvcg verify` can read a new transcript."""
    breaks = zip(price_list.ends.tolist(), np.diff(price_list.prices).tolist(), strict=False)
    return [(at, at * change) for at, change in breaks if at and change]


def price_list_of(curve: Curve, jumps: Sequence[Jump]) -> PriceList | None:
    """The staircase has every price, except that of a break exactly at the capacity."""
    has_length = np.diff(curve.quantities) > 0
    if not (jumps and has_length.any()):
        return None
    ends, prices = curve.quantities[1:][has_length], curve.marginals[1:][has_length]
    if size := dict(jumps).get(ends[-1]):
        return PriceList(np.append(ends, ends[-1]), np.append(prices, prices[-1] + size / ends[-1]))
    return PriceList(ends, prices)
