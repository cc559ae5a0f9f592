"""Says whose pilot to enlarge, and to what size."""

from collections.abc import Iterable, Mapping

import numpy as np

from pvcg.mechanism.curves import Supply
from pvcg.mechanism.worth.estimate import Estimate
from pvcg.mechanism.worth.placing import best_purchases
from pvcg.notices import ResultWarning, warning
from pvcg.valuation.saved import SavedValuation
from pvcg_shared.arrays import Bools, Floats
from pvcg_shared.schema import listed

LEAST_GROWTH, _MOST_GROWTH = 2.0, 4.0  # of a pilot; less would change little
_TOO_UNSURE, _SURE_ENOUGH = 0.15, 0.1  # the members' spread, as a share of the worth
_KNOWN = 0.25  # the same, of what one supplier adds
_AT_LIMIT = 0.99
_SUPPLIERS_NAMED = 12
_PURCHASE_SIZES = 0.1, 0.3, 1.0  # of the pilots
_HOPEFUL = 3.0  # times the members' spread, added to a purchase's worth


def against_luck(revenue: Estimate, pilots: Floats) -> Floats:
    """Return the factor by which each pilot should grow, for its luck not to decide the purchase.

    Luck falls with the root of the rows. A pilot that is large enough gets 0.
    """
    point = np.minimum(pilots, revenue.ground.limits)
    worths = revenue.of_members(point)
    if worths.std() <= _TOO_UNSURE * abs(worths.mean()):
        return 0 * pilots
    added = worths - revenue.of_members(point * (1 - np.eye(len(point))))
    is_unknown = added.std(axis=1) > _KNOWN * np.abs(added.mean(axis=1))
    wanted = _SURE_ENOUGH * abs(worths.mean())
    growth = (worths.std() / max(wanted, worths.std() / _MOST_GROWTH**0.5)) ** 2
    return np.asarray(max(growth, LEAST_GROWTH) * (is_unknown if is_unknown.any() else pilots > 0))


def held_at_price(revenue: Estimate, price: float) -> Bools:
    """Say who would sell up to its limit, if every row cost the buyer's guess."""
    limits = revenue.ground.limits
    offering = np.flatnonzero(limits)
    prices = np.full(len(offering), price)
    supply = Supply(len(limits), offering, 0 * prices, limits[offering], prices, prices)
    return np.asarray(best_purchases([supply], revenue)[0] > _AT_LIMIT * limits)


def enlarge(code: str, sizes: Mapping[str, int]) -> list[ResultWarning]:
    """Return the warning that advises these sizes, or none if there are none."""
    each = [f"{name} to {rows:,}" for name, rows in sizes.items()]
    return [warning(code, list(sizes), listed(each, _SUPPLIERS_NAMED))] if sizes else []


def for_auction(
    found: list[ResultWarning], valuation: SavedValuation, may_have_missed: bool
) -> list[ResultWarning]:
    """Return an auction's warnings, with the pilots named where they are what held it back.

    `may_have_missed` says that nothing was bought, though something might be worth its cost.
    """
    assert valuation.projection
    pilots = valuation.projection.pilots

    def doubled(names: Iterable[str]) -> dict[str, int]:
        sizes = {
            name: min(round(LEAST_GROWTH * pilots[name].rows), pilots[name].most) for name in names
        }
        return {name: rows for name, rows in sizes.items() if rows > pilots[name].rows}

    # The valuation's own pilot_limit rests on a guessed price, and the auction knows the real ones.
    kept = [each for each in found if each.code not in ("pilot_limit", "valuation_limit")]
    held = [name for each in found if each.code == "valuation_limit" for name in each.suppliers]
    kept += enlarge("pilot_limit", doubled(k for k in held if pilots[k].limit < pilots[k].most))
    if at_capacity := [name for name in held if pilots[name].limit >= pilots[name].most]:
        kept.append(warning("valuation_limit", at_capacity))
    if may_have_missed and all(each.code != "pilots_too_small" for each in kept):
        kept += enlarge("pilots_too_small", doubled(pilots))
    return kept


def might_pay(revenue: Estimate, supply: Supply, owned: Floats | float = 0.0) -> bool:
    """Say whether some plain purchase would be worth its cost, on a hopeful view of the curves."""
    ground, count = revenue.ground, supply.count
    whom = np.vstack([np.eye(count), np.ones(count)]) * np.minimum(ground.usual, supply.capacities)
    purchases = np.vstack([size * whom for size in _PURCHASE_SIZES])
    worths = revenue.of_members(owned + purchases) - revenue.of_members(owned + 0 * purchases)
    hopes = worths.mean(axis=1) + _HOPEFUL * worths.std(axis=1)
    return bool((hopes > supply.costs_at(purchases).sum(axis=1)).any())
