"""A supplier's own standing offer."""

from pvcg.auction.offers import StandingOffer
from pvcg.service.resources import Resources
from pvcg.storage.database import Row
from pvcg_shared.errors import AccessError, NotFoundError


class OfferService:
    def __init__(self, resources: Resources, party: Row) -> None:
        if party.role != "supplier" or party.removed:
            raise AccessError("this is not a current supplier's credential")
        self._store, self._party = resources.parties, party

    def find(self) -> StandingOffer | None:
        stored = self._store.get("supplier", self._party.name).offer
        return StandingOffer.model_validate_json(stored) if stored else None

    def get(self) -> StandingOffer:
        if (offer := self.find()) is None:
            raise NotFoundError("you have no standing offer")
        return offer

    def keep(self, offer: StandingOffer | None) -> None:
        """Auctions that have started keep the copy that they took."""
        self._store.set_offer(self._party, offer.model_dump_json() if offer else None)
