"""Checks that a transcript's curves are those that its terms, bids and answers give."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pvcg.auction.curves import SOLUTION_FIELDS, Curves
from pvcg.auction.differences import compare
from pvcg.auction.epoch import Epoch
from pvcg.auction.machine import Auction
from pvcg.auction.modelling import model_of_opening
from pvcg.auction.terms import Terms
from pvcg.valuation.readings import to_array, to_entries
from pvcg_shared.errors import MismatchError

_STATED = 1e-12  # relative tolerance from bids to curves, which only copies figures
_FITS = 1e-6  # and from reports to curves, which other processors round differently
_ROUNDING, _ROUNDINGS, _ROUNDING_MARGIN = 1e-14, 3, 10  # see `_check_sum`
_SCRAMBLE = 1e9  # turns the last digits of a number into an angle
_REVENUE_FIELDS = {"weights", "marginal_revenue", "parts", "harm", "fitted"}
_NOT_ALWAYS_STORED = {"price_lists"}  # version 0.3 stored only the jumps


class Record(NamedTuple):
    """What the curves are checked against. `types` are the consumers', if there were any."""

    terms: Terms
    epochs: Sequence[Epoch]
    types: Mapping[str, float | None]
    curves: Curves


def as_stated(record: Record) -> Curves:
    """Check all in the curves that needs no fit, whichever release made them.

    Returns the curves with the bids' own price lists in them.
    """
    terms, opening, stored = record.terms, record.epochs[0], record.curves
    if terms.items:
        bids = [Curves.of_bids(each or {}, None) for each in (stored.bids, opening.item_bids)]
        first, second = (each.model_dump() for each in bids)
        compare("curves", first | {"suppliers": stored.suppliers}, second, 0, "the bids")
        return stored
    columns, scale = sorted(opening.capacities), Auction(terms, record.types).scale
    for name, offer in opening.offers.items():
        lot = offer.stated().model_copy(update={"unit": None, "currency": None})
        if lot != opening.stated_by(name):
            raise MismatchError(f"the capacity or the lot of {name!r} is not that of its offer")
    stated = Curves.of(columns, model_of_opening(terms, opening, scale), scale, True)
    apart = SOLUTION_FIELDS | _NOT_ALWAYS_STORED | {"reference", "revenue_lost", "revenue"}
    apart |= set() if terms.revenue_is_known else _REVENUE_FIELDS
    figures = [_by_name(each, apart, list(opening.offers)) for each in (stored, stated)]
    compare("curves", figures[0], figures[1], _STATED, "the terms and the bids")
    is_paper, is_measured = terms.method == "paper", not terms.revenue_is_known
    if (stored.rule == "iterate" and not is_paper) or (stored.rule == "given" and not is_measured):
        raise MismatchError(
            f"curves.rule differs: these terms are never cleared by {stored.rule!r}"
        )
    return stored.model_copy(update={"price_lists": stated.price_lists})


def check_fit(record: Record) -> None:
    """Fit the curves again from the answers. Only the release that made them can do that."""
    stated, refitted = record.curves, _refit(record, record.epochs)
    is_sum = any(each.parts or each.fitted for each in (stated, refitted))
    is_sum &= not record.terms.revenue_is_known
    apart = _NOT_ALWAYS_STORED | (_REVENUE_FIELDS if is_sum else set())
    apart |= set() if record.terms.method == "paper" else SOLUTION_FIELDS
    figures = [_by_name(each, apart, each.suppliers) for each in (stated, refitted)]
    compare("curves", figures[0], figures[1], _FITS, "the reports")
    if is_sum:
        _check_sum(record, refitted)


def _by_name(curves: Curves, apart: set[str], names: Sequence[str]) -> dict[str, Any]:
    """Return the curves' fields, with the costs of just these suppliers under their names."""
    costs = dict(zip(curves.suppliers, curves.marginal_costs, strict=True))
    named = {name: costs[name].model_dump() for name in names}
    return curves.model_dump(exclude=apart | {"marginal_costs"}) | {"marginal_costs": named}


def _refit(record: Record, epochs: Sequence[Epoch]) -> Curves:
    auction = Auction(record.terms, record.types)
    for epoch in epochs:
        auction.tell(epoch)
    return auction.fitted()


def _check_sum(record: Record, refitted: Curves) -> None:
    """Two sums are compared by their revenue at the points that were tried.

    The search for the best sum can magnify rounding, which differs between processors. So if they
    differ, this measures how far rounding alone moves this very fit, and allows a few times that.
    """
    terms = record.terms
    tried = np.array([point for epoch in record.epochs for point in epoch.points])
    points = tried[:, [terms.suppliers.index(name) for name in refitted.suppliers]]
    expected = refitted.model(terms).revenue.total(points)

    def distance(curves: Curves) -> float:
        differences = curves.model(terms).revenue.total(points) - expected
        return float(np.abs(differences).max() / (np.abs(expected).max() or 1))

    if (found := distance(record.curves)) <= _FITS:
        return
    for seed in range(_ROUNDINGS):
        epochs = [_rounded_otherwise(epoch, seed) for epoch in record.epochs]
        if found <= _ROUNDING_MARGIN * distance(_refit(record, epochs)):
            return
    raise MismatchError(
        f"curves.{'fitted' if refitted.fitted else 'parts'} differs: "
        f"its revenue is {found:.2g} off what the trials give"
    )


def _rounded_otherwise(epoch: Epoch, seed: int) -> Epoch:
    """Equal answers stay equal, as they would on another processor."""
    answers = to_array(epoch.revenue)
    errors = _ROUNDING * np.sin(np.frexp(answers)[0] * _SCRAMBLE * (seed + 1))
    return epoch.answered(revenue=to_entries(answers * (1 + errors)))
