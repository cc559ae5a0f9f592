"""The warnings about a finished fit. Each goes by what an auction would buy and pay."""

from collections.abc import Iterator, Sequence

import numpy as np

from pvcg.mechanism.worth.estimate import Estimate
from pvcg.mechanism.worth.survey import Survey
from pvcg.notices import ResultWarning, warning
from pvcg.valuation import findings
from pvcg_shared.arrays import Floats

# The usual errors beyond which a valuation is too rough to pay on: in shares of the best surplus,
# and of the purchase's worth.
_MOST_SURPLUS_LOST, _MOST_WORTH_ERROR, _MOST_PAYMENT_ERROR = 0.15, 0.1, 0.2


def judge(
    survey: Survey,
    revenue: Estimate,
    refits: Sequence[Estimate],
    names: Sequence[str],
    capacities: Floats,
) -> Iterator[ResultWarning]:
    for code, about in survey.selection.concerns():
        if code == "suppliers_overlap":
            yield warning(code, [names[k] for k in about])
    if fault := _worst_fault(survey, revenue, refits):
        if not survey.selection.groups.any():
            fault += " A score in parts, such as one for each class, would be learnt better."
        yield warning("valuation_predicts_badly", details=fault)
    if units := findings.flat_from(revenue, capacities):
        details = f"{max(units, 1):,.0f} units from each supplier."
        yield warning("worth_stops_rising", details=details)


def _worst_fault(survey: Survey, revenue: Estimate, refits: Sequence[Estimate]) -> str | None:
    """Say why the valuation is too rough, if it is. Noise that averages out is no fault."""
    shared_miss = survey.shared_miss()
    usual = float(np.mean([abs(each.measured) for each in survey.predictions]))
    if shared_miss > _MOST_WORTH_ERROR * usual:
        return (
            f"Its model does not fit the scores: it is off by about {shared_miss:,.4g} for whole "
            f"groups of similar trials, where one was worth about {usual:,.4g}."
        )
    lost, worth_error, payment_error = survey.rehearse(revenue, refits)
    if lost > _MOST_SURPLUS_LOST or worth_error > _MOST_WORTH_ERROR:
        return (
            f"At likely prices, its purchase would miss about {min(lost, 1):.0%} of the best net "
            f"gain, and its figure for the worth would be off by about {worth_error:.0%}."
        )
    if payment_error > _MOST_PAYMENT_ERROR:
        return f"At likely prices, the bill would be off by about {payment_error:.0%} of the worth."
    return None
