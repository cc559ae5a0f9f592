"""From a coordinator's replies to types and files."""

import os
from pathlib import Path
from typing import Any, TextIO, TypeVar

from pydantic import BaseModel

from pvcg_shared.errors import InputError, PeerError
from pvcg_shared.schema import parse

Reply = TypeVar("Reply", bound=BaseModel)
Destination = str | os.PathLike[str] | TextIO
LARGEST_PAGE = 10_000  # which holds every supplier, and every epoch


class _Page(BaseModel):
    items: list[Any]


def read(kind: type[Reply], data: Any) -> Reply:
    try:
        return parse(kind, data)
    except InputError as error:
        raise PeerError(f"the reply is not that of a pvcg coordinator: {error}") from None


def read_page(kind: type[Reply], data: Any) -> list[Reply]:
    return [read(kind, item) for item in read(_Page, data).items]


def write(path: Destination, content: bytes) -> None:
    if not isinstance(path, str | os.PathLike):
        path.write(content.decode())
        return
    try:
        Path(path).write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
