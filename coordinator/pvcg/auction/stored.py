"""Terms and epochs as JSON, for the database and so for transcripts.

A released `pvcg verify` refuses a key of the terms or of an offer that it does not know. Such a
key is written only where it is used, so that an auditor can check any auction that uses none.
"""

from typing import Any

from pydantic import BaseModel

from pvcg.auction.epoch import Epoch
from pvcg.auction.terms import Terms

_LATER_IN_TERMS = ("fees", "closes_at", "description", "good")
_LATER_IN_REVENUES = ("baseline", "lower_is_better")
_LATER_IN_OFFERS = ("unit", "currency", "stock", "expires_at", "good")
_LATER_IN_COSTS = ("all_units",)


def terms_json(terms: Terms) -> str:
    of_revenue = {"revenue": _unused(terms.revenue, _LATER_IN_REVENUES)}
    return terms.model_dump_json(exclude=_unused(terms, _LATER_IN_TERMS) | of_revenue)


def epoch_json(epoch: Epoch) -> str:
    unused = {
        name: _unused(offer, _LATER_IN_OFFERS) | {"cost": _unused(offer.cost, _LATER_IN_COSTS)}
        for name, offer in epoch.offers.items()
    }
    # Pydantic would take the name __all__ to stand for every supplier.
    return epoch.model_dump_json(exclude=None if "__all__" in unused else {"offers": unused})


def _unused(model: BaseModel, keys: tuple[str, ...]) -> dict[str, Any]:
    fields = type(model).model_fields
    return {
        key: True
        for key in keys
        if key in fields
        and getattr(model, key) == fields[key].get_default(call_default_factory=True)
    }
