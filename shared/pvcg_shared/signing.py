"""Signed statements: compact JWS with Ed25519, and what each kind says.

The coordinator puts its public key in each header, so that a statement can be checked offline.
Whether that key is really the coordinator's is a separate question, for its published keys.
"""

import hashlib
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Literal, TypeVar

import numpy as np
from joserfc import jws
from joserfc.errors import JoseError
from joserfc.jwk import OKPKey
from pydantic import BaseModel

from pvcg_shared.errors import MismatchError
from pvcg_shared.schema import later
from pvcg_shared.wire import Capacity

_ALGORITHM = "Ed25519"  # we sign under this name, since released agents accept no other
_OLDER_NAME = "EdDSA"  # of the same signature, and the only one that PyJWT knows
_REMEMBERED_KEYS = 16_384  # more than an auction has suppliers


class _EitherName(jws.JWSRegistry):
    """joserfc's own entry for the older name would warn at each use."""

    max_payload_length = 16 << 20  # the list of bids of the largest tender fits

    def get_alg(self, name: str) -> Any:
        return super().get_alg(_ALGORITHM if name == _OLDER_NAME else name)


_REGISTRY = _EitherName(algorithms=[_ALGORITHM])


class Commitment(BaseModel):
    """The coordinator's, before any report. A salt hides the terms until the transcript."""

    kind: Literal["commitment"] = "commitment"
    auction_id: str
    terms_digest: str


class BidReceipt(BaseModel):
    """The coordinator's, for each bid that it stores. Of one supplier's, the latest counts."""

    kind: Literal["bid"] = "bid"
    auction_id: str
    supplier: str
    bid_digest: str
    terms_digest: str
    received_at: str


class ListedBid(BaseModel):
    """A bid is listed by its receipt's digest, since a simple bid could be guessed from its own."""

    receipt_digest: str
    received_at: str


class BidList(BaseModel):
    """The coordinator signs this at a tender's close, and every supplier gets the same one."""

    kind: Literal["bid_list"] = "bid_list"
    auction_id: str
    closed_at: str
    invited: list[str]
    removed: list[str]
    bids: list[ListedBid]
    record_digest: str


def receipt_digest(signed: str) -> str:
    return hashlib.sha256(signed.encode()).hexdigest()


class Receipt(BaseModel):
    """The coordinator's, with each award."""

    kind: Literal["receipt"] = "receipt"
    auction_id: str
    supplier: str
    quantity: float
    payment: float
    items: dict[str, float] | None = later(None, "With several items: what it sells of each")
    fee: float = 0
    currency: str
    currency_decimals: int
    unit: str | None
    shortfall: str
    delivery_tolerance: float
    excluded: str | None
    terms_digest: str
    transcript_digest: str


class SettlementNotice(BaseModel):
    """The coordinator's, on settling and on each correction. The highest `sequence` counts.

    `owed` is the sum of the supplier's first `sequence` ledger entries, leaving out that of its
    `fee`, which comes on top.
    """

    kind: Literal["settlement"] = "settlement"
    auction_id: str
    supplier: str
    delivered: float | None
    delivered_items: dict[str, float] | None = later(None, "With several items")
    owed: str
    fee: str = "0"
    currency: str
    sequence: int


class TranscriptSeal(BaseModel):
    kind: Literal["transcript"] = "transcript"
    auction_id: str
    transcript_digest: str


class SignedReport(BaseModel):
    """A supplier's, for one epoch."""

    kind: Literal["report"] = "report"
    auction_id: str
    epoch: int
    commitment_digest: str
    capacity: float
    fixed_cost: float
    min_quantity: float
    reports_digest: str


def signed_report(
    auction_id: str,
    epoch: int,
    commitment: str,
    stated: Capacity,
    quantities: Sequence[float],
    costs: Sequence[float],
) -> SignedReport:
    # Doubles, so that no language's way of printing a number matters. Adding 0 unsigns a zero.
    numbers = (np.array([*quantities, *costs], float) + 0.0).astype(">f8")
    return SignedReport(
        auction_id=auction_id,
        epoch=epoch,
        commitment_digest=hashlib.sha256(commitment.encode()).hexdigest(),
        capacity=stated.capacity,
        fixed_cost=stated.fixed_cost,
        min_quantity=stated.min_quantity,
        reports_digest=hashlib.sha256(numbers.tobytes()).hexdigest(),
    )


class SigningKey:
    def __init__(self, private: str | None = None) -> None:
        """From what `private` gave, or else a new one."""
        self._key = OKPKey.import_key(private) if private else OKPKey.generate_key("Ed25519")
        self.public = str(self._key.as_dict(private=False)["x"])
        self.id = self._key.thumbprint()

    @property
    def private(self) -> str:
        return self._key.as_pem(private=True).decode()

    def sign(self, claims: BaseModel, with_key: bool = True) -> str:
        named = {"kid": self.id, "jwk": public_jwk(self.public)} if with_key else {}
        header, payload = {"alg": _ALGORITHM, **named}, claims.model_dump_json()
        return jws.serialize_compact(header, payload, self._key, registry=_REGISTRY)


def public_jwk(public: str) -> dict[str, str | list[str]]:
    return {"kty": "OKP", "crv": "Ed25519", "x": public}


Claims = TypeVar("Claims", bound=BaseModel)


@lru_cache(_REMEMBERED_KEYS)
def _imported(public: str) -> tuple[OKPKey, str]:
    key = OKPKey.import_key(public_jwk(public))
    return key, key.thumbprint()


def _extracted(signed: str) -> jws.CompactSignature:
    return jws.extract_compact(signed.encode(), registry=_REGISTRY)


def read_own(signed: str, kind: type[Claims]) -> Claims:
    """What we signed and stored ourselves, without the cost of checking it."""
    return kind.model_validate_json(_extracted(signed).payload)


def read_signed(signed: str, kind: type[Claims], public: str | None = None) -> tuple[Claims, str]:
    """What it says, and the id of the key that signed it: `public`, or the one in its header."""
    try:
        if public is None:
            public = _extracted(signed).headers()["jwk"]["x"]
        key, key_id = _imported(public)
        payload = jws.deserialize_compact(signed, key, registry=_REGISTRY).payload
        return kind.model_validate_json(payload), key_id
    except (JoseError, ValueError, LookupError, TypeError):
        name = kind.model_fields["kind"].default
        raise MismatchError(f"the signature of a {name} is not valid") from None
