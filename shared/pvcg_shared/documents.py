"""Reads a user's TOML or JSON file."""

import json
import re
import sys
import tomllib
from pathlib import Path
from typing import Any

from pvcg_shared.errors import InputError
from pvcg_shared.tables.cells.text import decode, read_bytes


def read_document(path: Path) -> dict[str, Any]:
    """The keys and values of a TOML or JSON file. The path - is standard input."""
    content = sys.stdin.buffer.read() if str(path) == "-" else read_bytes(path)
    try:
        text = decode(content, str(path))
    except InputError:  # comments may be in any code page
        text = decode(re.sub(rb"(?m)^[ \t]*#.*", b"", content), str(path))
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        data = (
            json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
        )
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except ValueError as error:
        kind = "JSON" if is_json else "TOML"
        hint = "; it has curly quotes, where it needs straight ones" if "“" in text else ""
        raise InputError(f"{path} is not valid {kind}: {error}{hint}") from None
    if not isinstance(data, dict):
        raise InputError(f"{path} must hold one JSON object")
    return data


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for key, value in pairs:
        if key in data:
            raise ValueError(f"the key {key!r} stands twice")
        data[key] = value
    return data
