"""A transcript holds all that a result follows from, so that anyone can recompute it offline."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from pvcg.auction import consumers
from pvcg.auction.curves import Curves
from pvcg.auction.epoch import Epoch
from pvcg.auction.json_pieces import Member, object_pieces
from pvcg.auction.result import METHOD_REVISION, Result
from pvcg.auction.signatures import (
    SaltedCommitment,
    check_bids,
    check_commitment,
    check_held,
    check_reports,
)
from pvcg.auction.tender_record import TenderRecord, check_held_bid, check_record
from pvcg.auction.terms import AuctionRequest
from pvcg.auction.verify_curves import Record, as_stated, check_fit
from pvcg.auction.verify_payments import PaymentAudit
from pvcg_shared.errors import InputError, MismatchError, PvcgError, UnprovedError
from pvcg_shared.schema import parse
from pvcg_shared.signing import TranscriptSeal, read_signed
from pvcg_shared.wire import HeldBid, HeldReceipts

UNSIGNED_VERSION, FORMAT_VERSION = 1, 2
_UNDIGESTED = ("digest", "signature")
_LONGEST_NUMBER = 300  # digits; a longer one is no float


class Transcript(BaseModel):
    format_version: int
    auction_id: str
    terms: AuctionRequest
    commitment: SaltedCommitment | None = None
    tender: TenderRecord | None = None
    epochs: list[Epoch]
    curves: Curves
    result: Result
    digest: str
    signature: str | None = None


class Verdict(NamedTuple):
    auction_id: str
    digest: str
    refitted: bool  # False if another release fitted the answers; bids are checked all the same
    signers: list[str]  # the ids of the coordinator's keys; none in a transcript of format 1
    unsigned: list[str]  # suppliers
    confirmed_by: list[str]  # the suppliers whose receipts agree
    remarks: Sequence[str] = ()  # what else the reader should know, in sentences


def digest_of(document: Mapping[str, Any]) -> str:
    """SHA-256 of the rest of the document, whatever its spacing, key order, or 1 for 1.0."""
    members: dict[str, Member] = {
        name: map(json.dumps, value) if isinstance(value, list) else json.dumps(value)
        for name, value in document.items()
        if name not in _UNDIGESTED
    }
    return digest_of_members(members, normal_form)


def digest_of_members(members: Mapping[str, Member], normalise: Callable[[str], str]) -> str:
    """It reads one text at a time, since a large transcript would take gigabytes as a whole."""
    hashed, ordered = hashlib.sha256(), {name: members[name] for name in sorted(members)}
    for piece in object_pieces(ordered, normalise):
        hashed.update(piece.encode())
    return hashed.hexdigest()


def normal_form(text: str) -> str:
    plain = json.loads(text, parse_int=lambda digits: float(digits[:_LONGEST_NUMBER]))
    return json.dumps(plain, sort_keys=True)


def verify(
    document: Mapping[str, Any],
    source: str = "",
    receipts: Sequence[HeldReceipts | HeldBid] = (),
    effort: int = 1,
) -> Verdict:
    """Raises MismatchError, naming the first figure that differs.

    If nothing differs, but a search needs more than `effort` to tell, it raises UnprovedError.
    """
    if document.get("format_version") not in (UNSIGNED_VERSION, FORMAT_VERSION):
        known = f"format_version {UNSIGNED_VERSION} and {FORMAT_VERSION}"
        raise InputError(f"{source or 'transcript'}: this release reads transcripts of {known}")
    transcript = parse(Transcript, document, source)
    refit = transcript.result.method_revision == METHOD_REVISION
    commitment = transcript.commitment.signed if transcript.commitment else None
    unproved = None
    try:
        unsigned = check_reports(transcript.auction_id, commitment, transcript.epochs)
        bid_signers = check_bids(transcript.auction_id, transcript.epochs[0])
        try:
            with np.errstate(all="ignore"):
                on_figures = _check_figures(transcript, refit, effort)
        except UnprovedError as error:
            unproved = error
        # An outlier that the fit ignores can change without moving any figure.
        if digest_of(document) != transcript.digest:
            raise MismatchError("digest differs: the transcript was changed after it was exported")
        signers = _check_coordinator(transcript, document["terms"]) + bid_signers
        opening = transcript.epochs[0]
        found = check_record(transcript.tender, document["terms"], transcript.commitment, opening)
    except MismatchError:
        raise
    except (PvcgError, ValueError, LookupError, AttributeError, ArithmeticError) as error:
        raise MismatchError(f"the transcript's parts do not fit together: {error}") from None
    checked = [_check_receipts(transcript, commitment, held) for held in receipts]
    confirmed = [name for name, remark in checked if not remark]
    if unproved:
        raise unproved
    remarks = on_figures + found.remarks + [remark for _, remark in checked if remark]
    signers = list(dict.fromkeys(signers + found.signers))
    return Verdict(
        transcript.auction_id, transcript.digest, refit, signers, unsigned, confirmed, remarks
    )


def _check_coordinator(transcript: Transcript, terms: Mapping[str, Any]) -> list[str]:
    if transcript.format_version == UNSIGNED_VERSION:
        return []
    if not (transcript.commitment and transcript.signature):
        raise MismatchError("the commitment or the coordinator's signature is missing")
    committer = check_commitment(transcript.auction_id, terms, transcript.commitment)
    seal, sealer = read_signed(transcript.signature, TranscriptSeal)
    if (seal.auction_id, seal.transcript_digest) != (transcript.auction_id, transcript.digest):
        raise MismatchError("the coordinator's signature is for another transcript")
    return [committer, sealer]


def _check_receipts(
    transcript: Transcript, commitment: str | None, receipts: HeldReceipts | HeldBid
) -> tuple[str, str | None]:
    """Gives the holder's name, and a remark if its receipt is for a bid that did not count."""
    if isinstance(receipts, HeldBid):
        opening = transcript.epochs[0]
        return check_held_bid(receipts, transcript.auction_id, transcript.tender, opening)
    for held in receipts.auctions:
        if held.auction_id == transcript.auction_id:
            shown = commitment, transcript.epochs, transcript.result, transcript.digest
            return check_held(held, receipts.public_key, *shown), None
    raise MismatchError(f"the receipts have nothing of auction {transcript.auction_id!r}")


def _check_figures(transcript: Transcript, refit: bool, effort: int) -> list[str]:
    """Check the way from the terms and the offers to the payments. Returns any remarks."""
    terms, epochs, result = transcript.terms, transcript.epochs, transcript.result
    types = {each.name: each.type for each in result.demand.consumers} if result.demand else {}
    record = Record(terms, epochs, types, transcript.curves)
    curves = as_stated(record)
    if refit and not terms.items:
        check_fit(record)
    model = curves.model(terms)
    remarks = PaymentAudit(terms, epochs, curves.suppliers, model, result).run(effort, refit)
    if terms.consumers:
        consumers.check_charges(terms.consumers, result, curves.suppliers, model)
    return remarks
