"""A stored auction's transcript, and the signatures that tie each award to it."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from pvcg.auction import pool
from pvcg.auction.json_pieces import Member, object_pieces
from pvcg.auction.result import Result
from pvcg.auction.signatures import SaltedCommitment
from pvcg.auction.tender_record import TenderRecord, before_close
from pvcg.auction.terms import Terms
from pvcg.auction.transcript import FORMAT_VERSION, UNSIGNED_VERSION, digest_of_members, normal_form
from pvcg.service.resources import Resources
from pvcg.service.signer import current_key
from pvcg.storage.database import Row
from pvcg_shared.signing import Commitment, Receipt, TranscriptSeal, read_signed

_LARGE = 1_000_000  # characters
_IN_RECEIPTS = {"currency", "currency_decimals", "unit", "shortfall", "delivery_tolerance"}


def sign_outcome(
    resources: Resources, auction_id: str, terms: Terms, result: Result, curves: str
) -> tuple[dict[str, str | None], dict[str, dict[str, Any]]]:
    """The auction's documents and each supplier's award, as they are to be stored."""
    row, text = resources.auctions.get(auction_id, "terms"), result.model_dump_json()
    awards: dict[str, dict[str, Any]] = {
        each.name: each.model_dump(include={"quantity", "payment", "fee"}) | {"items": each.items}
        for each in result.suppliers
    }
    if not row.commitment:
        return {"result": text, "curves": curves}, awards
    key, digest = current_key(resources), _digest(_members(resources, row, curves, text))
    signed = SaltedCommitment.model_validate_json(row.commitment).signed
    common = terms.model_dump(include=_IN_RECEIPTS) | {
        "auction_id": auction_id,
        "terms_digest": read_signed(signed, Commitment)[0].terms_digest,
        "transcript_digest": digest,
    }
    for each in result.suppliers:
        own = {
            "supplier": each.name,
            "excluded": each.reason if each.status == "excluded" else None,
        }
        receipt = Receipt(**own, **awards[each.name], **common)
        awards[each.name]["receipt"] = key.sign(receipt)
    seal = key.sign(TranscriptSeal(auction_id=auction_id, transcript_digest=digest))
    return {"result": text, "curves": curves, "seal": seal}, awards


def export_transcript(resources: Resources, auction_id: str) -> Iterator[str]:
    row = resources.auctions.get(auction_id, "terms", "curves", "result")
    if row.seal:
        digest = read_signed(row.seal, TranscriptSeal)[0].transcript_digest
        closing = {"digest": json.dumps(digest), "signature": json.dumps(row.seal)}
    else:
        closing = {"digest": json.dumps(_digest(_members(resources, row, row.curves, row.result)))}
    return object_pieces({**_members(resources, row, row.curves, row.result), **closing})


def _digest(members: Mapping[str, Member]) -> str:
    return digest_of_members(members, _normal_form)


def _normal_form(text: str) -> str:
    """Reading a large text would hold the GIL, and so every request, for seconds."""
    return pool.apart(normal_form, [text])[0] if len(text) > _LARGE else normal_form(text)


def _members(resources: Resources, auction: Row, curves: str, result: str) -> dict[str, Member]:
    """All that the digest covers, as it was stored, whichever release exports it."""
    members: dict[str, Member] = {
        "format_version": str(FORMAT_VERSION if auction.commitment else UNSIGNED_VERSION),
        "auction_id": json.dumps(auction.id),
        "terms": auction.terms,
        "commitment": auction.commitment,
        "tender": _tender_record(resources, auction.id),
        "epochs": (epoch.record for epoch in resources.epochs.answered(auction.id)),
        "curves": curves,
        "result": result,
    }
    return {name: member for name, member in members.items() if member}


def _tender_record(resources: Resources, auction_id: str) -> str:
    """Give the record as it was signed at the close, or nothing if there is no such record."""
    if not (bid_list := resources.auctions.get(auction_id, "bid_list").bid_list):
        return ""
    entries = before_close(resources.tenders.entries(auction_id))
    return TenderRecord(entries=entries, bid_list=bid_list).model_dump_json(exclude_none=True)
