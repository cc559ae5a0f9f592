"""From a user's file to text, and from TOML or JSON text to data."""

import codecs
import json
import logging
import re
import sys
import tomllib
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from pvcg_shared.errors import InputError

MAX_FILE_BYTES = 1 << 29
_log = logging.getLogger("pvcg.files")
_log.setLevel(logging.INFO)
_collections: ContextVar[tuple[list[str], ...]] = ContextVar("collections", default=())
_are_logged = ContextVar("are_logged", default=True)

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]


class _Remarks:
    """On how a file was read. Commands log them, and results and the dashboard show them.

    They are collected apart from the log, so that how a program sets its logging loses none.
    """

    def info(self, message: str, *values: object) -> None:
        self._add(logging.INFO, message % values)

    def warning(self, message: str, *values: object) -> None:
        self._add(logging.WARNING, message % values)

    def _add(self, level: int, remark: str) -> None:
        for collected in _collections.get():
            collected.append(remark)
        if _are_logged.get():
            _log.log(level, "%s", remark)


remarks = _Remarks()


@contextmanager
def collected_remarks() -> Iterator[list[str]]:
    """What the file readers remark in this thread meanwhile."""
    collected: list[str] = []
    before = _collections.set((*_collections.get(), collected))
    try:
        yield collected
    finally:
        _collections.reset(before)


@contextmanager
def unlogged_remarks() -> Iterator[None]:
    """For a call from a user's program, whose log is its own."""
    before = _are_logged.set(False)
    try:
        yield
    finally:
        _are_logged.reset(before)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than {MAX_FILE_BYTES >> 20} MiB")
    return content


def decode(content: bytes, source: str, encoding: str | None = None) -> str:
    """Text with plain line ends. A byte-order mark outranks `encoding`."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"{source} is not valid {encoding} text") from None
        text = _western(content, source)
    text = text.rstrip("\x1a\x00").replace("\ufeff", "")
    if "\x00" in text:
        raise InputError(f"{source} is not a text file")
    return unicodedata.normalize("NFC", re.sub(r"\r+\n?", "\n", text))


def _unmarked_utf16(content: bytes) -> str | None:
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    if max(even, odd) * 4 <= len(content[:400]):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _western(content: bytes, source: str) -> str:
    advice = "save it as UTF-8; for a table, you can instead name its encoding (such as cp1251)"
    mixed = content.decode("utf-8", errors="replace")
    if len(re.findall("[^\x00-\x7f]", mixed)) > 2 * mixed.count("\ufffd"):
        line = mixed.count("\n", 0, mixed.index("\ufffd")) + 1
        raise InputError(f"{source}, line {line}: a stray byte in what is otherwise UTF-8")
    text = content.decode("cp1252", errors="replace")
    # Western words have an accent here and there; other alphabets come out as runs of them.
    if odd := re.search("[\ufffd]|[^\x00-\x7f\xa0€£]{4}", text):
        line = text.count("\n", 0, odd.start()) + 1
        raise InputError(f"{source}, line {line}: neither UTF-8 nor Windows-1252; {advice}")
    if word := re.search(r"\w*[^\x00-\x7f\xa0€£]\w*", text):
        remarks.warning("%s was read as Windows-1252; if %r is wrong, %s", source, word[0], advice)
    return text


def read_document(path: Path) -> dict[str, Any]:
    """A TOML or JSON file that holds one table. The path - is standard input."""
    content = sys.stdin.buffer.read() if str(path) == "-" else read_bytes(path)
    try:
        text = decode(content, str(path))
    except InputError:  # comments may be in any code page
        text = decode(re.sub(rb"(?m)^[ \t]*#.*", b"", content), str(path))
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        data = json.loads(text, object_pairs_hook=_once) if is_json else tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except ValueError as error:
        kind = "JSON" if is_json else "TOML"
        hint = "; it has curly quotes, where it needs straight ones" * ("“" in text)
        raise InputError(f"{path} is not valid {kind}: {error}{hint}") from None
    if not isinstance(data, dict):
        raise InputError(f"{path} must hold one JSON object")
    return data


def _once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for key, value in pairs:
        if key in data:
            raise ValueError(f"the key {key!r} stands twice")
        data[key] = value
    return data
