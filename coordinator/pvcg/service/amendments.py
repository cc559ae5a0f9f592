"""What the buyer may change while a tender is open. All of it goes into the tender's record."""

import json
from typing import Annotated

from pydantic import AwareDatetime, Field

from pvcg.auction.signatures import SaltedCommitment, commit
from pvcg.auction.tender_record import TenderRecord
from pvcg.auction.terms import AuctionRequest
from pvcg.service.resources import Resources
from pvcg.service.settlement import Reason
from pvcg.service.signer import current_key
from pvcg.service.tenders import NO_BID, Text, admit, as_bid, unseal
from pvcg.storage.auctions import check_close
from pvcg.storage.tender_entries import as_signed
from pvcg.storage.tenders import LockedTender, in_utc
from pvcg_shared.errors import ConflictError, InputError
from pvcg_shared.schema import Name, Spec, parse, suggestion
from pvcg_shared.signing import SigningKey


class Postponement(Spec):
    closes_at: AwareDatetime


class Addition(Spec):
    name: Name = Field(description="A registered supplier", examples=["s1"])


class Removal(Addition):
    reason: Reason = Field(description="The supplier sees it", examples=["it has no licence"])


class Clarification(Spec):
    text: Text = Field(examples=["Delivery in two parts is fine."])
    answers: Annotated[int, Field(strict=True)] | None = Field(
        None, description="The id of a question. All see it then, without its asker's name"
    )


class Amendments:
    """Each of these may be repeated, and then changes nothing."""

    def __init__(self, resources: Resources, auction_id: str) -> None:
        self._resources, self._store, self._id = resources, resources.tenders, auction_id

    def record(self) -> TenderRecord:
        auction = self._resources.auctions.get(self._id, "bid_list")
        if auction.closes_at is None:
            raise ConflictError("this auction is no tender, so it has no such record")
        return TenderRecord(entries=self._store.entries(self._id), bid_list=auction.bid_list)

    def postpone(self, later: Postponement) -> None:
        closes_at = later.closes_at.timestamp()
        with self._store.while_open(self._id) as tender:
            if closes_at == (present := tender.row.closes_at):
                return
            if closes_at < present:
                raise InputError(f"closes_at: must be after the present close, {in_utc(present)}")
            check_close(closes_at, tender.now)
            tender.move_close(closes_at)
            tender.record("postponed", text=as_signed(closes_at))
            tender.mail("deadline")

    def add(self, addition: Addition) -> None:
        """Invite one more supplier to the tender, or let one that was removed back in."""
        key, name = current_key(self._resources), addition.name
        with self._store.while_open(self._id) as tender:
            if (member := tender.suppliers().get(name)) is None:
                tender.enrol(name)
                self._extend_terms(tender, name, key)
            elif member.removal:
                tender.update_member(member, removal=None)
            else:
                return
            tender.record("added", supplier=name)
            tender.mail("announcement", [name])

    def _extend_terms(self, tender: LockedTender, name: str, key: SigningKey) -> None:
        """Commit to the terms anew, with the same salt, so that `verify` can compare the two."""
        document = json.loads(tender.terms())
        document["suppliers"].append(name)
        if isinstance(document.get("max_price"), dict):
            raise ConflictError(
                "these terms cap each supplier's price by name, so none can be added"
            )
        terms = parse(AuctionRequest, document)
        try:
            for member in tender.suppliers().values():
                if member.sealed_bid:
                    bid = unseal(self._resources, member.sealed_bid)[0]
                    admit(tender.row.announcement, len(terms.suppliers), as_bid(json.loads(bid)))
        except InputError:  # its words would tell of that bid
            raise ConflictError(
                "with one more supplier, the tender would be too large for a bid that it has taken"
            ) from None
        salt = SaltedCommitment.model_validate_json(tender.row.commitment).salt
        tender.update(
            terms=json.dumps(document),
            commitment=commit(self._id, document, key, salt).model_dump_json(),
            supplier_count=len(terms.suppliers),
        )

    def remove(self, removal: Removal) -> None:
        """Leave a supplier out, and discard its bid unread. It stays in the terms, as absent."""
        name = removal.name
        with self._store.while_open(self._id) as tender:
            suppliers = tender.suppliers()
            if name not in suppliers:
                hint = suggestion(name, suppliers)
                raise InputError(f"name: {name!r} is not a supplier in this tender{hint}")
            if suppliers[name].removal:
                return
            least = AuctionRequest.model_validate_json(tender.terms()).min_suppliers
            if sum(not member.removal for member in suppliers.values()) <= least:
                raise ConflictError(
                    f"that would leave fewer suppliers than the {least} that the terms need; "
                    "add another first, or cancel the tender"
                )
            tender.update_member(suppliers[name], removal=removal.reason, **NO_BID)
            tender.record("removed", supplier=name, text=removal.reason)
            tender.mail("removal", [name])

    def clarify(self, clarification: Clarification) -> None:
        """Tell every supplier something, perhaps in answer to one's question."""
        text, answers = clarification.text, clarification.answers
        with self._store.while_open(self._id) as tender:
            entries = tender.entries()
            if answers not in (None, *(entry.id for entry in entries if entry.kind == "question")):
                raise InputError(f"answers: this tender has no question with the id {answers}")
            posted = [(e.text, e.answers) for e in entries if e.kind == "clarification"]
            if posted[-1:] != [(text, answers)]:
                tender.record("clarification", text=text, answers=answers)
                tender.mail("clarification")
