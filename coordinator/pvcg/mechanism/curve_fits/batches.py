"""Which suppliers share a stacked array: those of one shape, and no more than suit the cache."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TypeVar

Shape = TypeVar("Shape", bound=Hashable)


def alike(shapes: Mapping[int, Shape]) -> dict[Shape, list[int]]:
    """The members of each shape."""
    members = defaultdict(list)
    for member, shape in shapes.items():
        members[shape].append(member)
    return members


def batches(members: Sequence[int], most: int) -> Iterator[list[int]]:
    """Each has `most` members or fewer, but at least one."""
    size = max(most, 1)
    return (list(members[first : first + size]) for first in range(0, len(members), size))
