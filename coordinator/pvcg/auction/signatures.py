"""The commitment to an auction's terms, and the checks of everything signed in a transcript."""

import hashlib
import secrets
from collections.abc import Mapping, Sequence
from typing import Any

import rfc8785
from pydantic import BaseModel

from pvcg.auction.epoch import Epoch
from pvcg.auction.result import Result
from pvcg_shared.errors import MismatchError
from pvcg_shared.signing import (
    BidReceipt,
    Commitment,
    Receipt,
    SignedReport,
    SigningKey,
    read_signed,
    signed_report,
)
from pvcg_shared.wire import HeldReceipt

_OF_AN_AWARD = ("quantity", "payment", "items")


class SaltedCommitment(BaseModel):
    """Suppliers get `signed`. Only the transcript has the salt."""

    salt: str
    signed: str


def commit(
    auction_id: str, terms: Mapping[str, Any], key: SigningKey, salt: str | None = None
) -> SaltedCommitment:
    salt = salt or secrets.token_hex(16)
    claims = Commitment(auction_id=auction_id, terms_digest=terms_digest(terms, salt))
    return SaltedCommitment(salt=salt, signed=key.sign(claims))


def terms_digest(terms: Mapping[str, Any], salt: str) -> str:
    """The terms hold the supplier list. A seed may be too large for canonical JSON's numbers."""
    salted: Any = {"salt": salt, "terms": {**terms, "seed": str(terms.get("seed"))}}
    return hashlib.sha256(rfc8785.dumps(salted)).hexdigest()


def check_commitment(auction_id: str, terms: Mapping[str, Any], salted: SaltedCommitment) -> str:
    """Gives the id of the key that signed it."""
    claims, signer = read_signed(salted.signed, Commitment)
    if (claims.auction_id, claims.terms_digest) != (auction_id, terms_digest(terms, salted.salt)):
        raise MismatchError("the terms or the supplier list are not those that were committed to")
    return signer


def is_signed(
    auction_id: str, commitment: str | None, opening: Epoch, epoch: Epoch, name: str
) -> bool:
    """Whether this supplier's signature in this epoch holds, under the key that it gave first."""
    try:
        stated, told = opening.stated_by(name), (epoch.quantities[name], epoch.marginal_costs[name])
        if not (commitment and stated.public_key):
            return False
        claims = read_signed(epoch.signatures[name], SignedReport, stated.public_key)[0]
    except (MismatchError, KeyError):
        return False
    return claims == signed_report(auction_id, epoch.number, commitment, stated, *told)


def check_reports(auction_id: str, commitment: str | None, epochs: Sequence[Epoch]) -> list[str]:
    """Gives the names of those with any unsigned report. A standing offer has no receipt."""
    unsigned = epochs[0].offers.keys() - epochs[0].bid_receipts.keys()
    for epoch in epochs:
        unsigned |= epoch.marginal_costs.keys() - epoch.signatures.keys()
        for name in epoch.signatures:
            if not is_signed(auction_id, commitment, epochs[0], epoch, name):
                place = f"the reports of {name!r} in epoch {epoch.number}"
                raise MismatchError(f"{place}, or its capacity, are not what it signed")
    return sorted(unsigned)


def check_bids(auction_id: str, opening: Epoch) -> list[str]:
    """Gives the ids of the keys that signed the bids' receipts."""
    signers = []
    for name, signed in opening.bid_receipts.items():
        receipt, signer = read_signed(signed, BidReceipt)
        signers.append(signer)
        if name in opening.excluded:  # it was opened, and the terms could not take it
            continue
        is_for_it = (receipt.auction_id, receipt.supplier) == (auction_id, name)
        if not (is_for_it and _is_as_cleared(receipt.bid_digest, opening, name)):
            raise MismatchError(f"the bid of {name!r} is not the one in its receipt")
    for name in sorted(opening.item_bids.keys() - opening.bid_receipts.keys()):
        raise MismatchError(f"the bid of {name!r} has no receipt")
    return signers


def _is_as_cleared(bid_digest: str, opening: Epoch, name: str) -> bool:
    if name in opening.item_bids:
        return opening.item_bids[name].digest() == bid_digest
    bid = opening.offers[name]
    stated = bid.stated().model_copy(update={"unit": None, "currency": None})
    return bid.digest() == bid_digest and stated == opening.stated_by(name)


def check_held(
    held: HeldReceipt,
    public_key: str | None,
    commitment: str | None,
    epochs: Sequence[Epoch],
    result: Result,
    digest: str,
) -> str:
    """Compares a transcript with what one supplier kept. Gives that supplier's name."""
    if held.commitment and held.commitment != commitment:
        raise MismatchError("the commitment is not the one that the supplier was sent")
    if held.receipt is None:
        raise MismatchError("the supplier holds no receipt of this auction")
    receipt = read_signed(held.receipt, Receipt)[0]
    name = receipt.supplier
    row = {each.name: each for each in result.suppliers}.get(name)
    if row is None or any(getattr(row, key) != getattr(receipt, key) for key in _OF_AN_AWARD):
        raise MismatchError(f"the award of {name!r} is not the one in its receipt")
    if row.fee != receipt.fee:
        raise MismatchError(f"the fee of {name!r} is not the one in its receipt")
    if receipt.transcript_digest != digest:
        raise MismatchError(f"this is not the transcript for which {name!r} has a receipt")
    reported = [epoch for epoch in epochs if name in epoch.marginal_costs]
    if reported and epochs[0].public_keys.get(name) != public_key:
        raise MismatchError(f"the key of {name!r} is not its own")
    if any(
        name not in each.signatures or each.number not in held.signed_epochs for each in reported
    ):
        raise MismatchError(f"some reports of {name!r} are not those that it signed")
    if not row.reason and len(reported) != len(held.signed_epochs):
        raise MismatchError(f"some reports that {name!r} signed are missing")
    return name
