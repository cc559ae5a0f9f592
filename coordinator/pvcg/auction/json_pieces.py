"""Joins stored JSON texts into a document, piece by piece. A whole one may have 200 MB."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping

Member = str | Iterable[str]  # a JSON text, or the texts of a list's entries


def object_pieces(
    members: Mapping[str, Member], rewrite: Callable[[str], str] = str
) -> Iterator[str]:
    """Spaced as `json.dumps` does it, which the transcript's digest relies on."""
    yield "{"
    for place, (name, member) in enumerate(members.items()):
        yield f"{', ' if place else ''}{json.dumps(name)}: "
        if isinstance(member, str):
            yield rewrite(member)
            continue
        yield "["
        for number, entry in enumerate(member):
            yield ", " if number else ""
            yield rewrite(entry)
        yield "]"
    yield "}"
