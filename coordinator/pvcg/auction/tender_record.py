"""The record of what happened while a tender was open, and the checks that `verify` makes of it.

At the close the coordinator signs a list of the bids, which holds the digest of this record. Every
supplier gets that list, so the record cannot be rewritten afterwards without one of them being able
to show it.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, Literal, NamedTuple

import rfc8785
from pydantic import BaseModel, Field

from pvcg.auction.epoch import Epoch
from pvcg.auction.signatures import SaltedCommitment, terms_digest
from pvcg_shared.errors import MismatchError
from pvcg_shared.signing import BidList, BidReceipt, read_signed, receipt_digest
from pvcg_shared.wire import HeldBid

Kind = Literal[
    "bid",
    "withdrawal",
    "declined",
    "undeclined",
    "late",
    "joined",
    "new_credential",
    "new_address",
    "added",
    "removed",
    "postponed",
    "question",
    "clarification",
]
CHANGES_OF_CREDENTIAL = {
    "new_credential": "credential",
    "new_address": "agent's address or token",
}
_ENDS_A_BID = {"bid": "replaced", "withdrawal": "withdrawn", "removed": "discarded by the buyer"}


class TenderEntry(BaseModel, from_attributes=True):
    id: int
    at: str
    kind: str = Field(examples=["bid"])
    supplier: str | None = None
    text: str | None = Field(default=None, description="A question, an answer, a reason or a time")
    receipt_digest: str | None = Field(default=None, description="The SHA-256 of a bid's receipt")
    answers: int | None = Field(default=None, description="The id of the question that it answers")


class TenderRecord(BaseModel):
    entries: list[TenderEntry]
    bid_list: str | None = Field(description="Signed at the close, and null until then")


class Findings(NamedTuple):
    signers: list[str]
    remarks: list[str]


def before_close(entries: Sequence[TenderEntry]) -> list[TenderEntry]:
    """Give the entries that are signed. Late attempts may still be added at any time."""
    return [entry for entry in entries if entry.kind != "late"]


def record_digest(entries: Sequence[TenderEntry], salt: str) -> str:
    """Give the digest by which the list of bids refers to the record, and reveals none of it."""
    plain = [entry.model_dump(exclude_none=True) for entry in entries]
    return hashlib.sha256(rfc8785.dumps({"salt": salt, "entries": plain})).hexdigest()


def check_record(
    record: TenderRecord | None,
    terms: Mapping[str, Any],
    commitment: SaltedCommitment | None,
    opening: Epoch,
) -> Findings:
    """Check a transcript's record against its terms and its bids, and say what stands out in it."""
    if not (record and commitment):
        missing = "The tender has no signed record, so changes of credentials would not show."
        return Findings([], [missing] if terms.get("closes_at") else [])
    listed, signer = read_signed(record.bid_list or "", BidList)
    if listed.record_digest != record_digest(record.entries, commitment.salt):
        raise MismatchError("the tender's record is not the one that was signed at its close")
    if listed.invited != sorted(terms["suppliers"]):
        raise MismatchError("the suppliers are not those that were listed at the close")
    if set(listed.removed) - opening.absent.keys():
        raise MismatchError("a supplier that was removed from the tender took part in it")
    counted = {name: receipt_digest(signed) for name, signed in opening.bid_receipts.items()}
    if sorted(counted.values()) != sorted(bid.receipt_digest for bid in listed.bids):
        raise MismatchError("the bids are not those that were listed at the close")
    last = {e.supplier: e.receipt_digest for e in record.entries if e.kind in _ENDS_A_BID}
    for name, digest in last.items():
        if counted.get(name or "") != digest:
            raise MismatchError(f"the last bid of {name!r} is not the one that was opened")
    _check_terms_of_bids(record.entries, terms, commitment.salt, opening)
    return Findings([signer], list(_remarks(record.entries)))


def _check_terms_of_bids(
    entries: Sequence[TenderEntry], terms: Mapping[str, Any], salt: str, opening: Epoch
) -> None:
    """Check that the terms changed after a bid only by the suppliers that the record adds."""
    suppliers = list(terms["suppliers"])
    added = {entry.supplier for entry in entries if entry.kind == "added"}
    versions = {terms_digest(terms, salt)}
    while suppliers and suppliers.pop() in added:  # each was put at the end of the list
        versions.add(terms_digest({**terms, "suppliers": suppliers}, salt))
    for name, signed in opening.bid_receipts.items():
        if read_signed(signed, BidReceipt)[0].terms_digest not in versions:
            raise MismatchError(f"the terms were changed after {name!r} had bid")


def _remarks(entries: Sequence[TenderEntry]) -> Iterator[str]:
    for entry in entries:
        name, when = repr(entry.supplier), _shown(entry.at)
        if what := CHANGES_OF_CREDENTIAL.get(entry.kind):
            yield (
                f"The {what} of {name} was changed at {when}, while the tender was open. "
                "Ask that supplier whether it wanted this."
            )
        elif entry.kind == "added":
            yield f"The buyer added {name} at {when}, after the announcement."
        elif entry.kind == "removed":
            yield f"The buyer removed {name} at {when}, and gave the reason {entry.text!r}."
        elif entry.kind == "postponed":
            yield f"At {when}, the deadline was moved to {_shown(entry.text or '')}."


def check_held_bid(
    held: HeldBid, auction_id: str, record: TenderRecord | None, opening: Epoch
) -> tuple[str, str | None]:
    """Compare a transcript with the receipt that a bidder kept, and give that bidder's name.

    If the transcript accounts for that bid without having cleared it, a remark says how.
    """
    receipt = read_signed(held.receipt, BidReceipt)[0]
    name = receipt.supplier
    if receipt.auction_id != auction_id:
        raise MismatchError(f"the bid's receipt is for auction {receipt.auction_id!r}")
    if held.bid_list and held.bid_list != (record and record.bid_list):
        raise MismatchError(f"the list of bids is not the one that {name!r} got at the close")
    bid = f"bid that {name!r} made at {_shown(receipt.received_at)}"
    ending = ending_of(receipt, record.entries if record else [])
    if signed := opening.bid_receipts.get(name):
        opened = read_signed(signed, BidReceipt)[0]
        if opened.bid_digest == receipt.bid_digest:
            why = opening.excluded.get(name)
            return name, why and f"The {bid} was opened, and then left out: {why!r}."
        if not ending and _is_after(opened.received_at, receipt.received_at):
            ending = "replaced", opened.received_at
    if not ending:
        raise MismatchError(
            f"the {bid} is not the one that was cleared, "
            "and the transcript does not show that it was replaced or withdrawn"
        )
    return name, f"The {bid} did not count: it was {ending[0]} at {_shown(ending[1])}."


def ending_of(receipt: BidReceipt, entries: Sequence[TenderEntry]) -> tuple[str, str] | None:
    """Say in a word what put an end to this bid, and when, if the record shows anything."""
    for entry in entries:
        is_own = entry.supplier == receipt.supplier
        if is_own and entry.kind in _ENDS_A_BID and _is_after(entry.at, receipt.received_at):
            return _ENDS_A_BID[entry.kind], entry.at
    return None


def _is_after(moment: str, other: str) -> bool:
    return datetime.fromisoformat(moment) > datetime.fromisoformat(other)


def _shown(moment: str) -> str:
    return f"{datetime.fromisoformat(moment):%Y-%m-%d %H:%M:%S %Z}"
