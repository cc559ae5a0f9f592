"""Parts of the messages about a table."""

from collections.abc import Sequence

from pvcg_shared.schema import listed

_NAMES_SHOWN, _LETTERS_SHOWN = 40, 60


def quoted(names: Sequence[str], most: int = _NAMES_SHOWN) -> str:
    return listed([repr(name[:_LETTERS_SHOWN]) for name in names], most)
