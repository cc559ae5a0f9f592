"""Checks a bid's receipt against the list that was signed at the close, for a supplier's page."""

from typing import NamedTuple

from pvcg.auction.items.bids import ItemsBid
from pvcg.auction.offers import Bid
from pvcg.auction.tender_record import ending_of
from pvcg.service.resources import Resources
from pvcg.service.signer import published_keys
from pvcg.service.tenders import TenderInFull
from pvcg_shared.errors import InputError, MismatchError
from pvcg_shared.signing import BidList, BidReceipt, read_signed, receipt_digest


class ReceiptCheck(NamedTuple):
    """A receipt that is neither listed nor accounted for by an `ending` shows foul play."""

    digest: str
    received_at: str
    is_listed: bool
    ending: tuple[str, str] | None  # what became of that bid, and when


def check_receipt(
    resources: Resources, tender: TenderInFull, signed: str, bid: Bid | ItemsBid | None = None
) -> ReceiptCheck:
    """With `bid`, the receipt counts as listed only if it is for that very bid."""
    try:
        receipt, signer = read_signed(signed, BidReceipt)
        listed, list_signer = read_signed(tender.bid_list or "", BidList)
    except MismatchError as error:
        raise InputError(f"receipt: {error}") from None
    if {signer, list_signer} - {str(key["kid"]) for key in published_keys(resources).keys}:
        raise InputError("receipt: it was not signed with a key that this server publishes")
    if receipt.auction_id != tender.id:
        raise InputError(f"receipt: it is for another tender, {receipt.auction_id}")
    digest = receipt_digest(signed)
    is_listed = any(each.receipt_digest == digest for each in listed.bids)
    is_listed &= bid is None or bid.digest() == receipt.bid_digest
    return ReceiptCheck(digest, receipt.received_at, is_listed, ending_of(receipt, tender.entries))
