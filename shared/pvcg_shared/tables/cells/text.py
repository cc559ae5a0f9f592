"""From a user's file to text, whatever its encoding and its line ends."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Self

from pvcg_shared.errors import InputError
from pvcg_shared.tables import remarks

MAX_FILE_BYTES = 1 << 29
_PIECE = 1 << 18  # bytes that are decoded at a time
_SAMPLE = 400  # bytes by which UTF-16 is recognised
_PADDING = "\x1a\x00"  # at the end of a file
_ACCENTED = "[^\x00-\x7f\xa0€£]"
_LONGEST_WORD = 40

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than {MAX_FILE_BYTES >> 20} MiB")
    return content


class Text(NamedTuple):
    """A file whose encoding is known. A large one is never held decoded as a whole."""

    content: bytes
    encoding: str

    @classmethod
    def of(cls, content: bytes, source: str, encoding: str | None = None) -> Self:
        """A byte-order mark outranks `encoding`."""
        marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
        encoding = marked or encoding or _unmarked_utf16(content)
        try:
            _check_text(content, source, encoding or "utf-8")
        except LookupError:
            raise InputError(f"unknown encoding {encoding!r}; give a name such as cp1252") from None
        except UnicodeError:
            if encoding:
                raise InputError(f"{source} is not valid {encoding} text") from None
            _check_western(content, source)
            _check_text(content, source, encoding := "cp1252")
        return cls(content, encoding or "utf-8")

    def pieces(self) -> Iterator[str]:
        """Whole lines, with plain line ends."""
        for piece in _whole_lines(_decoded(self.content, self.encoding)):
            text = piece.replace("\ufeff", "")
            if "\r" in text:
                is_plain = "\r\r" not in text
                text = text.replace("\r\n", "\n") if is_plain else re.sub(r"\r+\n?", "\n", text)
                text = text.replace("\r", "\n")
            yield unicodedata.normalize("NFC", text)


def decode(content: bytes, source: str, encoding: str | None = None) -> str:
    """The whole text, with plain line ends."""
    return "".join(Text.of(content, source, encoding).pieces())


def _decoded(content: bytes, encoding: str, errors: str = "strict") -> Iterator[str]:
    b" ".decode(encoding, "ignore")  # refuses codecs that are not for text, such as hex
    if codecs.lookup(encoding).name in ("utf-16", "utf-32") and not _is_marked(content):
        encoding = f"{codecs.lookup(encoding).name}-le"
    chunks = (content[start : start + _PIECE] for start in range(0, len(content), _PIECE))
    return codecs.iterdecode(chunks, encoding, errors)


def _is_marked(content: bytes) -> bool:
    return any(content.startswith(mark) for mark, _ in _BYTE_ORDER_MARKS)


def _whole_lines(chunks: Iterator[str]) -> Iterator[str]:
    held: list[str] = []
    for chunk in chunks:
        settled = chunk.rstrip("\r")  # which the next chunk may go on from
        if cut := max(settled.rfind("\n"), settled.rfind("\r")) + 1:
            yield "".join([*held, chunk[:cut]])
            held = []
        held.append(chunk[cut:])
    yield "".join(held).rstrip(_PADDING)


def _check_text(content: bytes, source: str, encoding: str) -> None:
    has_ended = False
    for chunk in _decoded(content, encoding):
        if has_ended or "\x00" in chunk:
            if chunk[0 if has_ended else chunk.index("\x00") :].strip(_PADDING):
                raise InputError(f"{source} is not a text file")
            has_ended = True


def _unmarked_utf16(content: bytes) -> str | None:
    """In UTF-16, every other byte of a Latin text is zero."""
    start = content[:_SAMPLE]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _check_western(content: bytes, source: str) -> None:
    """Refuses a text that is not valid UTF-8, unless it looks like Windows-1252."""
    advice = "save it as UTF-8; for a table, you can instead name its encoding (such as cp1251)"
    if _is_mostly_utf8(content):
        line = _line_of("\ufffd", content, "utf-8")
        raise InputError(f"{source}, line {line}: a stray byte in what is otherwise UTF-8")
    # Western words have an accent here and there; other alphabets come out as runs of them.
    kinds = content.translate(_western_kinds())
    if odd := [place for place in (kinds.find(b"?"), kinds.find(b"aaaa")) if place >= 0]:
        line = content.count(b"\n", 0, min(odd)) + 1
        raise InputError(f"{source}, line {line}: neither UTF-8 nor Windows-1252; {advice}")
    if (first := kinds.find(b"a")) >= 0:
        near = content[max(first - _LONGEST_WORD, 0) : first + _LONGEST_WORD].decode("cp1252")
        word = re.findall(rf"\w*{_ACCENTED}\w*", near)[0]
        remarks.warning("%s was read as Windows-1252; if %r is wrong, %s", source, word, advice)


def _western_kinds() -> bytes:
    """For each byte in Windows-1252: ? if it is undefined, a if it is accented, or else a space."""
    letters = bytes(range(256)).decode("cp1252", errors="replace")
    return bytes(
        ord("?" if letter == "\ufffd" else "a" if re.match(_ACCENTED, letter) else " ")
        for letter in letters
    )


def _is_mostly_utf8(content: bytes) -> bool:
    beyond_ascii = strays = 0
    for chunk in _decoded(content, "utf-8", "replace"):
        beyond_ascii += len(chunk) - len(chunk.encode("ascii", "ignore"))
        strays += chunk.count("\ufffd")
    return beyond_ascii > 2 * strays


def _line_of(letter: str, content: bytes, encoding: str) -> int:
    line = 1
    for chunk in _decoded(content, encoding, "replace"):
        before, found, _ = chunk.partition(letter)
        line += before.count("\n")
        if found:
            break
    return line
