"""A Merkle tree over salted rows, and one proof for any number of its rows.

Leaves and inner nodes are hashed with different prefixes, as in RFC 9162. But a node has up to
eight children, not two, so that the inner nodes cost a seventh of what the leaves do.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from hashlib import sha256
from operator import add

import numpy as np

HASH_BYTES = 32
SALT_BYTES = 16
_CHILDREN = 8
_LEAF, _NODE = b"\0", b"\1"


def pieces(content: bytes, size: int) -> Iterator[bytes]:
    """Cut the bytes into pieces of one size, of which the last may be shorter."""
    return (content[start : start + size] for start in range(0, len(content), size))


def leaves(rows: Sequence[bytes], salts: bytes) -> bytes:
    """Hash each row with its salt, without which an unsold row could be guessed from a proof."""
    each_salt = np.frombuffer(salts, np.uint8).reshape(len(rows), SALT_BYTES)
    prefixes = np.insert(each_salt, 0, ord(_LEAF), axis=1).view(f"V{1 + SALT_BYTES}")[:, 0]
    return b"".join([sha256(salted).digest() for salted in map(add, prefixes.tolist(), rows)])


def _parent(children: bytes) -> bytes:
    return sha256(_NODE + children).digest()


class Tree:
    """The supplier's whole tree, which gives the root and the proofs."""

    def __init__(self, leaves: bytes) -> None:
        self._count = len(leaves) // HASH_BYTES
        self._levels = [leaves]
        while len(self._levels[-1]) > HASH_BYTES:
            families = pieces(self._levels[-1], _CHILDREN * HASH_BYTES)
            self._levels.append(b"".join(map(_parent, families)))
        self.root = self._levels[-1]

    def proof(self, positions: Iterable[int]) -> bytes:
        """Give the hashes that lead from these leaves to the root, in the order they are needed."""
        needed = []

        def hash_at(height: int, position: int) -> bytes:
            return self._levels[height][position * HASH_BYTES : (position + 1) * HASH_BYTES]

        def noted(height: int, position: int) -> bytes:
            needed.append(hash_at(height, position))
            return needed[-1]

        _climb({position: hash_at(0, position) for position in positions}, self._count, noted)
        return b"".join(needed)


def proved_root(known: dict[int, bytes], count: int, proof: bytes) -> bytes | None:
    """Work out the root from some leaves by position. A proof of the wrong length gives None."""
    hashes = pieces(proof, HASH_BYTES)
    try:
        root = _climb(known, count, lambda height, position: next(hashes))
    except StopIteration:
        return None
    return None if next(hashes, None) else root


def _climb(known: dict[int, bytes], count: int, sibling: Callable[[int, int], bytes]) -> bytes:
    """Hash up to the root, and ask for each missing node by its height and position."""
    height = 0
    while count > 1:
        parents = {}
        for parent in sorted({position // _CHILDREN for position in known}):
            family = range(parent * _CHILDREN, min((parent + 1) * _CHILDREN, count))
            children = [known.get(position) or sibling(height, position) for position in family]
            parents[parent] = _parent(b"".join(children))
        known, height, count = parents, height + 1, -(-count // _CHILDREN)
    return known[0]
