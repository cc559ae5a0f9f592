"""Standing offers, and the copies that auctions take of them.

A *stock* is an offer that each award draws down. So that no unit is sold twice, only one undecided
auction at a time may run with it; the others stay queued, and take what is left when they begin.
"""

from collections.abc import Callable

import sqlalchemy as sa

from pvcg.auction.offers import StandingOffer
from pvcg.storage.database import Database, Row
from pvcg.storage.statuses import UNDER_WAY
from pvcg.storage.tables import auctions, awards, epochs, members, parties

# An offer counts only where both name the same good, or neither names one.
OFFER_COUNTS = parties.c.good.is_not_distinct_from(auctions.c.good)
SEVERAL_GOODS = " "  # stands for the good of an auction of items, and equals that of no offer
_IS_STOCK = members.c.sold.is_not(None)
_holder, _holding = auctions.alias("holder"), members.alias("holding")
_HELD = (
    sa.select(_holding.c.party_id)
    .join(_holder, _holder.c.id == _holding.c.auction_id)
    .where(_holding.c.sold.is_not(None), _holder.c.status == "running", _holder.c.result.is_(None))
)
WAITS_FOR_A_STOCK = (auctions.c.status == "queued") & sa.exists().where(
    members.c.auction_id == auctions.c.id, _IS_STOCK, members.c.party_id.in_(_HELD)
)


class OfferStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def set(
        self, party: Row, offer: StandingOffer | None, check_awaited: Callable[[], None]
    ) -> None:
        """Also gives it to each auction that still waits for this supplier, and has no offer of it.

        Tenders are left out: they take the offer that stands at their close.
        """
        is_stock, good = bool(offer and offer.stock), comparable(offer.good if offer else None)
        columns = {"offer": offer and offer.model_dump_json(), "sold": 0.0 if is_stock else None}
        with self._database.write() as connection:
            own, now = parties.update().filter_by(id=party.id), self._database.now(connection)
            connection.execute(own.values(**columns, good=good, heard_at=now, problem=None))
            check_awaited()  # with the row locked, as for a bid in `tenders`
            takers = members.c.auction_id.in_(_takers(connection, party.id, is_stock, good))
            connection.execute(
                members.update().filter_by(party_id=party.id).where(takers).values(columns)
            )
            action = "set a standing offer" if offer else "withdrew a standing offer"
            self._database.note(connection, action, party.name)


def comparable(good: str | None) -> str | None:
    """Give the name of a good without the case and spacing, which make it no other good."""
    return good and " ".join(good.casefold().split())


def _takers(
    connection: sa.Connection, party_id: str, is_stock: bool, good: str | None
) -> list[str]:
    begun = sa.exists().where(epochs.c.auction_id == auctions.c.id, epochs.c.answered)
    query = sa.select(auctions.c.id, auctions.c.status).join(members)
    query = query.where(members.c.party_id == party_id, members.c.offer.is_(None), ~begun)
    query = query.where(auctions.c.status.in_(UNDER_WAY), auctions.c.closes_at.is_(None))
    query = query.where(auctions.c.good.is_not_distinct_from(good))
    waiting = connection.execute(query.order_by(auctions.c.created_at)).all()
    running = [row.id for row in waiting if row.status == "running"]
    if is_stock:
        is_held = connection.execute(_HELD.where(_holding.c.party_id == party_id)).first()
        running = [] if is_held else running[:1]
    return running + [row.id for row in waiting if row.status == "queued"]


def copy_offers(connection: sa.Connection, auction_id: str, which: sa.ColumnElement[bool]) -> None:
    """Gives those members their standing offers as they are now, if those are for its good."""
    good = connection.scalar(sa.select(auctions.c.good).filter_by(id=auction_id))
    counts = (parties.c.id == members.c.party_id) & parties.c.good.is_not_distinct_from(good)
    now = {
        name: sa.select(parties.c[name]).where(counts).scalar_subquery()
        for name in ("offer", "sold")
    }
    connection.execute(members.update().filter_by(auction_id=auction_id).where(which).values(now))


def waits_for_a_stock(connection: sa.Connection, auction_id: str) -> bool:
    query = sa.select(auctions.c.id).filter_by(id=auction_id).where(WAITS_FOR_A_STOCK)
    return connection.execute(query).first() is not None


def take_stocks(connection: sa.Connection, auction_id: str) -> bool:
    """For an auction that is about to run. False if another has one of its stocks."""
    if not _lock_stocks(connection, auction_id):
        return True
    if waits_for_a_stock(connection, auction_id):
        return False
    copy_offers(connection, auction_id, _IS_STOCK)
    return True


def draw_down(connection: sa.Connection, auction_id: str) -> None:
    """In the transaction that stores the awards."""
    if stocks := _lock_stocks(connection, auction_id):
        award = sa.select(awards.c.quantity).filter_by(auction_id=auction_id, party_id=parties.c.id)
        update = parties.update().where(parties.c.id.in_(stocks))
        connection.execute(update.values(sold=parties.c.sold + award.scalar_subquery()))


def _lock_stocks(connection: sa.Connection, auction_id: str) -> list[str]:
    """Gives their suppliers' ids."""
    own = sa.select(members.c.party_id).filter_by(auction_id=auction_id).where(_IS_STOCK)
    query = sa.select(parties.c.id).where(parties.c.id.in_(own)).order_by(parties.c.name)
    return list(connection.scalars(query.with_for_update()))
