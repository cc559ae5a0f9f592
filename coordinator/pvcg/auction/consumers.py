"""The demand side of a market: the good's value in every profile of types, and the charges."""

from collections.abc import Mapping, Sequence

import numpy as np

from pvcg.auction.prior import Consumers, Prior
from pvcg.auction.result import (
    ConsumerResult,
    DemandDesign,
    DemandResult,
    ProfileCharges,
    Result,
)
from pvcg.mechanism.charges.cremer_mclean import Programme, TypeSpace
from pvcg.mechanism.clearing.market_model import MarketModel, clear
from pvcg.notices import ResultWarning, warning
from pvcg_shared.errors import AuctionError, MismatchError

PRIOR_ERROR = 0.01
_EXPLODED = 10  # times the largest valuation
_SENSITIVE = 2  # times the worst charge, once the prior is moved by PRIOR_ERROR


class _Economy:
    """The PVCG outcome for revenue (Σθ)·g in each profile. `model` holds revenue `scale`·g."""

    def __init__(
        self,
        space: TypeSpace,
        names: list[str],
        suppliers: Sequence[str],
        model: MarketModel,
        scale: float,
    ) -> None:
        sums, which = np.unique(space.profiles.sum(axis=1).round(12), return_inverse=True)
        both = {j: suppliers.index(name) for j, name in enumerate(names) if name in suppliers}
        rows = []
        for total in sums:
            found = clear(model.exactly_for(model.revenue.scaled(total / scale)))
            good = model.revenue.total(found.quantities[None])[0] / scale
            rows.append([good, found.payments.sum(), *found.payments[list(both.values())]])
        self.good, self.payments, *own = np.array(rows)[which].T
        self.two_sided = dict(zip(both, own, strict=True))
        self.programme = Programme(space, self.good, self.two_sided)


def design(
    prior: Prior,
    names: list[str],
    suppliers: Sequence[str],
    model: MarketModel,
    scale: float = 1,
    max_charge: float | None = None,
) -> DemandDesign:
    space = prior.space(names)
    economy = _Economy(space, names, suppliers, model, scale)
    programme, chances = economy.programme, space.chances.ravel()
    found = programme.design(max_charge)
    charges, full = found.charges, found.failure is None
    if broken := programme.violation(charges, full):
        raise AuctionError(f"the prior is too near independence to solve reliably: {broken}")
    shaken = Programme(space.towards_independence(PRIOR_ERROR), economy.good, economy.two_sided)
    nearer = shaken.extract(None) if full else None
    worst_nearer = None if nearer is None else float(np.abs(nearer).max())
    largest, worst = float(programme.valuations.max()), float(np.abs(charges).max())
    shortfall = float(chances @ (charges.sum(axis=1) < economy.payments - 1e-9 * largest))

    warnings: list[ResultWarning] = [warning(found.failure)] if found.failure else []
    is_sensitive = full and (worst_nearer is None or worst_nearer > _SENSITIVE * worst)
    if worst > _EXPLODED * largest or is_sensitive:
        warnings.append(warning("charges_fragile"))
    if shortfall:
        warnings.append(warning("charges_may_not_cover_payments"))
    if economy.two_sided and not full:
        warnings.append(warning("two_sided_party", [names[j] for j in economy.two_sided]))
    columns = space.profiles, chances, economy.good, charges, economy.payments
    fields = ("types", "probability", "good_value", "charges", "total_payment")
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return DemandDesign(
        consumers=names,
        full_extraction=full,
        failed_condition=found.failure,
        expected_revenue=chances @ charges.sum(axis=1),
        expected_valuation=chances @ programme.valuations.sum(axis=1),
        shortfall_probability=shortfall,
        worst_charge=worst,
        worst_gap=np.abs(charges - programme.valuations).max(),
        worst_charge_nearer_independence=worst_nearer,
        utility_error=PRIOR_ERROR * programme.exposure(charges),
        warnings=warnings,
        profiles=[ProfileCharges(**dict(zip(fields, row, strict=True))) for row in rows],
    )


def charge(
    side: Consumers, types: Mapping[str, float | None], suppliers: Sequence[str], model: MarketModel
) -> DemandResult:
    """A consumer that gave no type is left out: it gets nothing and pays nothing."""
    given = {name: value for name in side.names if (value := types[name]) is not None}
    designed = design(side, list(given), suppliers, model, sum(given.values()), side.max_charge)
    return DemandResult(design=designed, consumers=_look_up(designed, side.names, given))


def _look_up(
    designed: DemandDesign, names: list[str], given: Mapping[str, float]
) -> list[ConsumerResult]:
    profile = next(row for row in designed.profiles if row.types == list(given.values()))
    rows = {
        name: ConsumerResult(
            name=name, type=value, valuation=value * profile.good_value, charge=due
        )
        for (name, value), due in zip(given.items(), profile.charges, strict=True)
    }
    return [rows.get(name, ConsumerResult(name=name)) for name in names]


def check_charges(
    side: Consumers, result: Result, suppliers: Sequence[str], model: MarketModel
) -> None:
    """Many tables of charges are equally good, so the stored one is checked, not solved again."""
    if result.demand is None:
        raise MismatchError("result.demand is missing")
    designed = result.demand.design
    given = {row.name: row.type for row in result.demand.consumers if row.type is not None}
    space = side.space(list(given))
    economy = _Economy(space, list(given), suppliers, model, sum(given.values()))
    good = np.array([profile.good_value for profile in designed.profiles])
    if not np.allclose(good, economy.good, rtol=1e-7, atol=0):
        raise MismatchError("result.demand: good_value differs from what the curves give")
    table = np.array([profile.charges for profile in designed.profiles])
    if broken := economy.programme.violation(table, designed.full_extraction):
        raise MismatchError(f"result.demand: the charges are wrong, since {broken}")
    for stated, due in zip(
        result.demand.consumers, _look_up(designed, side.names, given), strict=True
    ):
        if stated != due:
            raise MismatchError(f"the charge of {stated.name!r} differs from the designed one")
