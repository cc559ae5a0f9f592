"""Checks a parcel against its request and its commitment. An auditor needs no more than this."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any

from pvcg.sampling.rebuilding import MALFORMED, rebuild
from pvcg_shared.errors import InputError, RefusedError
from pvcg_shared.sealing import tree
from pvcg_shared.sealing.forms import FORM
from pvcg_shared.sealing.messages import Commitment, Parcel, Request

FINGERPRINT_BYTES = 16


@dataclass(frozen=True, eq=False)
class AcceptedRows:
    """The good rows of a parcel, in the random order in which they were drawn.

    `rows` has them in the form that was sealed, and `count` says how many they are. `repeats` is
    the number of further rows that only repeat one of these, or one that was accepted earlier.
    """

    rows: Any = field(repr=False)
    count: int
    repeats: int


def check_parcel(request: str, parcel: bytes) -> AcceptedRows:
    """Check a parcel as the buyer did, and give its rows or raise a `RefusedError` with the reason.

    It is for an auditor, who has the request and the parcel but not the buyer's sampler.
    """
    asked = Request.read(request)
    return good_rows([proved(parcel, asked.commitment, [asked.positions])], ())[0]


def refusal(reason: str) -> RefusedError:
    return RefusedError(f"the parcel is refused: {reason}")


def proved(content: bytes, commitment: str, answerable: Sequence[list[int]]) -> Parcel:
    """Read a parcel that holds the very rows sealed at one of these lists of positions."""
    if not isinstance(content, bytes | bytearray | memoryview):
        raise InputError("a parcel is bytes; read its file with Path(...).read_bytes()")
    try:
        parcel = Parcel.read(bytes(content))
    except InputError as error:
        raise refusal(str(error)) from None
    if parcel.commitment != commitment:
        raise refusal("it is from other sealed rows than those of the commitment")
    if parcel.positions not in answerable:
        missing = min(len(set(asked) - set(parcel.positions)) for asked in answerable)
        raise refusal(f"it answers another request, and lacks {missing:,} of the rows asked for")
    count = Commitment.read(commitment).rows
    leaves = tree.pieces(tree.leaves(parcel.rows, parcel.salts), tree.HASH_BYTES)
    root = tree.proved_root(dict(zip(parcel.positions, leaves, strict=True)), count, parcel.proof)
    if root is None or str(Commitment.of(root, count, parcel.form)) != commitment:
        raise refusal("its rows are not all those that were sealed")
    return parcel


def good_rows(parcels: Sequence[Parcel], seen: Collection[bytes]) -> tuple[AcceptedRows, bytes]:
    """Give the rows of proved parcels that repeat no other, and their fingerprints.

    `seen` has the fingerprints of the rows that were accepted before.
    """
    rows = [row for parcel in parcels for row in parcel.rows]
    distinct = {sha256(row).digest()[:FINGERPRINT_BYTES]: row for row in rows}
    new = {mark: row for mark, row in distinct.items() if mark not in seen}
    try:
        rebuilt = rebuild(FORM.validate_json(parcels[0].form), list(new.values()))
    except MALFORMED:
        raise refusal("its rows are not of the form that it states") from None
    except ImportError:
        raise InputError("these rows were sealed from pandas; install pvcg[pandas]") from None
    return AcceptedRows(rebuilt, len(new), len(rows) - len(new)), b"".join(new)
