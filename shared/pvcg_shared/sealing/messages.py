"""The three things that pass between the two sides: a commitment, a request and a parcel."""

import re
import zlib
from collections.abc import Sequence
from hashlib import sha256
from itertools import accumulate, pairwise
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, Field, ValidationError, model_validator

from pvcg_shared.errors import InputError
from pvcg_shared.schema import Spec, describe
from pvcg_shared.sealing.tree import SALT_BYTES

FORMAT_VERSION = 1
MAX_ROWS = 10**9
MAX_PARCEL_BYTES = 1 << 30
_COMMITMENT = re.compile(r"pvcg-seal1-([1-9][0-9]{0,9})-([0-9a-f]{64})-[0-9a-f]{8}")
_COMMITMENT_PREFIX = b"\2"  # after those of the tree's leaves and nodes
_INTEGER = np.dtype("<u8")

RowCount = Annotated[int, Field(strict=True, ge=0, le=MAX_ROWS)]


class Commitment(NamedTuple):
    """Binds a supplier to its rows, their order, their form and their number."""

    rows: int
    digest: str

    @classmethod
    def of(cls, root: bytes, rows: int, form: bytes) -> Self:
        bound = _COMMITMENT_PREFIX + root + rows.to_bytes(8, "little") + form
        return cls(rows, sha256(bound).hexdigest())

    def __str__(self) -> str:
        """It ends in a checksum, so that a slip in copying is not blamed on the supplier."""
        text = f"pvcg-seal1-{self.rows}-{self.digest}"
        return f"{text}-{zlib.crc32(text.encode()):08x}"

    @classmethod
    def read(cls, text: object) -> Self:
        """Read the line of text. White space is ignored, since mail programs break long lines."""
        word = "".join(text.split()).strip("\ufeff") if isinstance(text, str) else ""
        if not word.startswith("pvcg-seal1-"):
            raise InputError("this is not a commitment: one is text that starts with pvcg-seal1-")
        match = _COMMITMENT.fullmatch(word)
        if not match or str(found := cls(int(match[1]), match[2])) != word:
            raise InputError("the commitment is mistyped or cut short; copy it again, whole")
        if found.rows > MAX_ROWS:
            raise InputError(f"a commitment may be to {MAX_ROWS:,} rows at most")
        return found


CommitmentText = Annotated[str, AfterValidator(lambda text: str(Commitment.read(text)))]


class Stock(Spec):
    """What a supplier has sealed, and how much of that it can still sell."""

    commitment: CommitmentText
    remaining: RowCount = Field(description="The sealed rows that have not been handed over")


class Request(Spec):
    """The rows that the buyer drew, by their positions among the sealed ones."""

    pvcg_request: int = Field(strict=True, ge=FORMAT_VERSION, le=FORMAT_VERSION)
    commitment: CommitmentText
    remaining: RowCount = Field(description="The rows that are left once these are handed over")
    positions: list[RowCount] = Field(min_length=1)

    @model_validator(mode="after")
    def _among_the_sealed(self) -> Self:
        is_distinct = len(set(self.positions)) == len(self.positions)
        if not is_distinct or max(self.positions) >= Commitment.read(self.commitment).rows:
            raise ValueError("its positions must be distinct, and among the sealed rows")
        return self

    @classmethod
    def read(cls, text: object) -> Self:
        if not isinstance(text, str) or '"pvcg_request"' not in text:
            raise InputError("this is not a request: one is the text that the buyer's `ask` gives")
        try:
            return cls.model_validate_json(text.lstrip("\ufeff"))
        except ValidationError as error:
            problem = describe(error.errors(), None)
            raise InputError(f"the request is damaged, or of a later release: {problem}") from None


class Parcel(NamedTuple):
    """Some sealed rows, with all that is needed to check them against their commitment."""

    commitment: str
    form: bytes
    positions: list[int]
    salts: bytes
    rows: list[bytes]
    proof: bytes

    def encode(self) -> bytes:
        sections = [self.commitment.encode(), self.form, _pack(self.positions), self.salts]
        return write_sections("parcel", [*sections, *pack_rows(self.rows), self.proof])

    @classmethod
    def read(cls, content: bytes) -> Self:
        if len(content) > MAX_PARCEL_BYTES:
            raise InputError(f"it is larger than {MAX_PARCEL_BYTES >> 20:,} MiB")
        commitment, form, packed, salts, lengths, rows, proof = read_sections("parcel", content, 7)
        positions = _unpack(packed)
        if len(lengths) != len(packed) or len(salts) != len(positions) * SALT_BYTES:
            raise InputError("it does not have one position and one salt for each row")
        text = commitment.decode(errors="replace")
        return cls(text, form, positions, salts, unpack_rows(lengths, rows), proof)


def write_sections(kind: str, sections: Sequence[bytes]) -> bytes:
    """Lay out a binary file: a line with its kind and version, the sections' lengths, and those."""
    first_line = f"pvcg {kind} {FORMAT_VERSION}\n".encode()
    return b"".join([first_line, _pack([len(section) for section in sections]), *sections])


def read_sections(kind: str, content: bytes, count: int) -> list[bytes]:
    first_line = f"pvcg {kind} {FORMAT_VERSION}\n".encode()
    if not content.startswith(f"pvcg {kind} ".encode()):
        raise InputError(f"it is not a {kind}")
    if content.startswith(first_line[:-1] + b"\r"):
        raise InputError("its line ends were changed on the way; copy it as a binary file")
    if not content.startswith(first_line):
        raise InputError(f"this release reads only version {FORMAT_VERSION} of a {kind}")
    start = len(first_line) + count * _INTEGER.itemsize
    return _cut(content, start, _unpack(content[len(first_line) : start]))


def pack_rows(rows: Sequence[bytes]) -> tuple[bytes, bytes]:
    """Give two sections: the length of each row, and the rows one after another."""
    return _pack([len(row) for row in rows]), b"".join(rows)


def unpack_rows(lengths: bytes, rows: bytes) -> list[bytes]:
    return _cut(rows, 0, _unpack(lengths))


def _cut(content: bytes, start: int, lengths: list[int]) -> list[bytes]:
    if start + sum(lengths) != len(content):
        raise InputError("it is cut short or damaged")
    return [content[low:high] for low, high in pairwise(accumulate(lengths, initial=start))]


def _pack(numbers: Sequence[int]) -> bytes:
    return np.array(numbers, _INTEGER).tobytes()


def _unpack(content: bytes) -> list[int]:
    if len(content) % _INTEGER.itemsize:
        raise InputError("it is cut short or damaged")
    return list(np.frombuffer(content, _INTEGER).tolist())
