"""A supplier's own standing offer, and how a supplier takes part in an auction."""

import time

from pvcg.auction.offers import StandingOffer
from pvcg.service.resources import Resources
from pvcg.storage.database import Row
from pvcg.storage.offers import comparable
from pvcg_shared.errors import AccessError, InputError, NotFoundError

NO_SUPPLIER = "this is not a current supplier's credential"


class OfferService:
    def __init__(self, resources: Resources, party: Row) -> None:
        require_supplier(party)
        self._resources, self._party = resources, party

    def find(self) -> tuple[StandingOffer | None, str | None]:
        """As `in_force`, now."""
        row = self._resources.parties.get("supplier", self._party.name)
        return in_force(row.offer, row.sold, time.time())

    def get(self) -> StandingOffer:
        offer, lapse = self.find()
        if offer is None:
            raise NotFoundError(lapse or "you have no standing offer")
        return offer

    def keep(self, offer: StandingOffer | None) -> None:
        """Auctions that have started keep the copy that they took."""
        if offer and offer.has_expired(time.time()):
            raise InputError("expires_at: must lie in the future")
        self._resources.offers.set(self._party, offer, self._resources.check_awaited)


def require_supplier(party: Row) -> None:
    if party.role != "supplier" or party.removed:
        raise AccessError(NO_SUPPLIER)


def in_force(
    stored: str | None, sold: float | None, at: float
) -> tuple[StandingOffer | None, str | None]:
    """What is left of a stored offer at that time, or else why it has lapsed."""
    if stored is None:
        return None, None
    offer = StandingOffer.model_validate_json(stored)
    if offer.has_expired(at):
        return None, "the standing offer has expired"
    left = offer.left(sold)
    return left, None if left else "the stock is sold out"


def why_other_good(supplier: Row, good: str | None) -> str | None:
    """Say why a supplier's standing offer does not count in an auction for `good`, if so."""
    if supplier.offer is None or supplier.good == comparable(good):
        return None
    offered = StandingOffer.model_validate_json(supplier.offer).good
    return f"the standing offer names {offered or 'no good'}, and the auction {good or 'none'}"


def began_at(auction: Row) -> float:
    """The time at which an offer must be in force, however late the auction gets to run."""
    return float(auction.closes_at or auction.created_at)


def has_agent(supplier: Row) -> bool:
    return bool(supplier.url or supplier.dials)
