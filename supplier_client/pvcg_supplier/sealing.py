"""The supplier's side of sealed data: commit to all the rows, and open those that are asked for."""

import logging
import os
import secrets
from collections.abc import Iterator
from hashlib import shake_256
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np

from pvcg_shared.errors import InputError
from pvcg_shared.private_files import write_private
from pvcg_shared.sealing import messages, tree
from pvcg_shared.sealing.forms import FORM
from pvcg_shared.sealing.messages import Commitment, Parcel, Request
from pvcg_supplier.row_bytes import RowBytes, as_bytes, row_bytes

log = logging.getLogger("pvcg.sealing")

_KIND = "file of sealed rows"
_KEY_BYTES = 32
_BATCH = 2048  # rows that are hashed together; so few stay in the processor's cache


def seal(rows: Any) -> "SealedRows":
    """Commit to these rows, so that a buyer can draw a fair sample of them and check a delivery.

    `rows` is an array, a DataFrame, a sparse matrix, a list, or a tuple or dict of such, as in
    `(X, y)`. A row that repeats an earlier one exactly is dropped, with a note.
    """
    form, encoded = as_bytes(rows)
    distinct = _without_repeats(encoded)
    if not len(distinct):
        raise InputError("there are no rows to seal")
    if dropped := len(encoded) - len(distinct):
        log.warning("dropped %d of %d rows, which repeat others exactly", dropped, len(encoded))
    described = FORM.dump_json(form, exclude_none=True)
    return SealedRows(described, distinct, secrets.token_bytes(_KEY_BYTES), dropped)


def _batches(rows: RowBytes) -> Iterator[list[bytes]]:
    return (rows[start : start + _BATCH].tolist() for start in range(0, len(rows), _BATCH))


def _without_repeats(rows: RowBytes) -> RowBytes:
    """Give a copy of the distinct rows. Comparing only those that share a hash is quickest."""
    hashes = np.fromiter(map(hash, chain.from_iterable(_batches(rows))), np.int64, len(rows))
    ordered = np.sort(hashes)
    suspects = np.flatnonzero(np.isin(hashes, ordered[1:][ordered[1:] == ordered[:-1]]))
    is_first = np.ones(len(rows), bool)
    first_places: dict[bytes, int] = {}
    for place, row in zip(suspects.tolist(), rows[suspects].tolist(), strict=True):
        is_first[place] = first_places.setdefault(row, place) == place
    return rows[is_first]


class SealedRows:
    """A supplier's rows under one commitment. Save it: sealing again gives another commitment."""

    def __init__(self, form: bytes, rows: RowBytes, key: bytes, dropped: int) -> None:
        self._form, self._rows, self._key, self._dropped = form, rows, key, dropped
        self._salts = shake_256(key).digest(tree.SALT_BYTES * len(rows))
        batched_salts = tree.pieces(self._salts, tree.SALT_BYTES * _BATCH)
        self._tree = tree.Tree(b"".join(map(tree.leaves, _batches(rows), batched_salts)))

    def __repr__(self) -> str:
        return f"<SealedRows: {self.count:,} rows, and {self.dropped:,} repeats dropped>"

    @property
    def commitment(self) -> str:
        """The line of text to send to the buyer. It shows nothing but the number of rows."""
        return str(Commitment.of(self._tree.root, self.count, self._form))

    @property
    def count(self) -> int:
        """How many rows are sealed."""
        return len(self._rows)

    @property
    def dropped(self) -> int:
        """How many rows were left out, because they repeat others exactly."""
        return self._dropped

    def open(self, request: str, *, at_most: int | None = None) -> bytes:
        """Give the parcel that answers a buyer's request: the rows that it names, with proofs.

        `at_most` is the number of rows that you agreed to hand over. A larger request is refused.
        """
        asked = Request.read(request)
        if asked.commitment != self.commitment:
            raise InputError(
                "the request is for another commitment; "
                "open it with the rows that were saved when the buyer's commitment was made"
            )
        positions, size = asked.positions, tree.SALT_BYTES
        if at_most is not None and len(positions) > at_most:
            raise InputError(f"the request names {len(positions):,} rows, more than {at_most:,}")
        salts = b"".join(self._salts[at * size : (at + 1) * size] for at in positions)
        rows, proof = self._rows[positions].tolist(), self._tree.proof(positions)
        parcel = Parcel(self.commitment, self._form, positions, salts, rows, proof).encode()
        if len(parcel) > messages.MAX_PARCEL_BYTES:
            raise InputError(
                f"these rows take more than the {messages.MAX_PARCEL_BYTES >> 20:,} MiB that a "
                "parcel may hold; have the buyer ask for them in several smaller requests"
            )
        return parcel

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the rows and their secret salts to a file that only you can read."""
        sections = [self.commitment.encode(), self._form, self._key, b"%d" % self._dropped]
        sections += messages.pack_rows(self._rows.tolist())
        try:
            write_private(Path(path), messages.write_sections(_KIND, sections))
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        return Path(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` wrote, and check that it still matches its commitment."""
        try:
            sections = messages.read_sections(_KIND, Path(path).read_bytes(), 6)
            commitment, form, key, dropped, lengths, rows = sections
            sealed = cls(form, row_bytes(messages.unpack_rows(lengths, rows)), key, int(dropped))
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
        if sealed.commitment.encode() != commitment:
            raise InputError(f"{path} is damaged: its rows no longer match its commitment")
        return sealed
