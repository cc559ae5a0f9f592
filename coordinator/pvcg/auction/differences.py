"""Compares a transcript's figures with fresh ones, and names the first that differs."""

import math
from collections.abc import Iterator
from typing import Any

from pvcg_shared.errors import MismatchError


def compare(path: str, stated: Any, computed: Any, tolerance: float, origin: str) -> None:
    for place, left, right in _differences(path, stated, computed, tolerance):
        raise MismatchError(f"{place} differs: the transcript has {left}, {origin} give {right}")


def _differences(
    path: str, stated: Any, computed: Any, tolerance: float, floor: float = 0
) -> Iterator[tuple[str, Any, Any]]:
    if isinstance(stated, dict | list) and type(stated) is type(computed):
        keys = list(computed) if isinstance(computed, dict) else list(range(len(computed)))
        if len(stated) != len(computed) or (isinstance(stated, dict) and set(stated) != set(keys)):
            yield path, f"{len(stated)} entries", f"{len(computed)} others"
            return
        # A figure that is a difference of its neighbours has their rounding errors.
        sizes = sorted(abs(computed[key]) for key in keys if isinstance(computed[key], float))
        floor = tolerance * sizes[len(sizes) // 2] if sizes else 0
        for key in keys:
            place = f"{path}.{key}" if str(key).isidentifier() else f"{path}[{key!r}]"
            yield from _differences(place, stated[key], computed[key], tolerance, floor)
    elif isinstance(stated, float) and isinstance(computed, float):
        if not math.isclose(stated, computed, rel_tol=tolerance, abs_tol=floor):
            yield path, stated, computed
    elif stated != computed:
        yield path, f"{stated!s:.60}", f"{computed!s:.60}"
