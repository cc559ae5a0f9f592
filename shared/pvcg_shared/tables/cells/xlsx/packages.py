"""The XML parts of a zipped document, read as streams, in bounded memory whatever they hold.

An XML parser is the authority. But it is too slow for a million cells, so a caller may offer a
shortcut for the elements that it knows in their usual spelling. All others go to the parser.
"""

import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeVar
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from pvcg_shared.errors import InputError
from pvcg_shared.tables.cells.files import TableFile

T = TypeVar("T")

_MAX_UNPACKED = 1 << 28
_MAX_ELEMENT = 1 << 22  # bytes, of a tag or of an element that is built
_MAX_DEPTH = 64
_MAX_KEPT = 1 << 21  # texts, styles or merged cells
_CHUNK = 1 << 16
_LONGEST_PREFIX = 16
_ROOT_PREFIX = re.compile(rb"<(\w{1,8}:)?\w")
_BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # others may unpack past their size
_DAMAGE = (
    ArithmeticError,
    EOFError,
    LookupError,
    RuntimeError,
    ValueError,
    expat.ExpatError,
    zipfile.BadZipFile,
    zlib.error,
)


class Link(NamedTuple):
    kind: str
    part: str


@contextmanager
def readable(file: TableFile) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE:
        advice = "open it in a spreadsheet program, and save it as xlsx or CSV"
        raise InputError(f"{file.name} is not a readable xlsx workbook; {advice}") from None


def bounded(items: Iterable[T]) -> Iterator[T]:
    for count, item in enumerate(items):
        if count == _MAX_KEPT:
            raise ValueError("too many elements")
        yield item


class Package:
    def __init__(self, file: TableFile) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(file.content))
        entries = self._archive.infolist()
        if sum(entry.file_size for entry in entries) > _MAX_UNPACKED:
            limit = f"{_MAX_UNPACKED >> 20} MiB"
            raise InputError(f"{file.name} unpacks to more than {limit}; save the sheet as CSV")
        if any(entry.compress_type not in _BOUNDED_METHODS for entry in entries):
            raise ValueError("not a compression that documents use")
        self._entries = {_key(entry.filename): entry for entry in entries}

    def links(self, part: str = "") -> dict[str, Link]:
        """The parts that a part refers to, by their ids. By default, those of the package."""
        folder, name = posixpath.split(part)
        found = self.elements(f"{folder}/_rels/{name}.rels", ["Relationships/Relationship"])
        return {
            link.attrib["Id"]: Link(
                posixpath.basename(link.attrib["Type"]),
                _key(posixpath.join(folder, link.attrib["Target"])),
            )
            for link in found
        }

    def elements(self, part: str, paths: Collection[str], past: str = "") -> Iterator[Element]:
        """Those at "parent/name", without reading the many elements that are named `past`."""
        parser = _Parser(paths)
        stretches = (text for text, is_inner in self._stretches(part, past) if not is_inner)
        yield from bounded(element for text in stretches for element in parser.feed(text))
        yield from parser.feed(b"", is_last=True)

    def records(
        self,
        part: str,
        path: str,
        shortcut: Callable[[bytes], T | None],
        convert: Callable[[Element], T],
    ) -> Iterator[T]:
        """Each element at "parent/name", by the shortcut unless that gives None."""
        parser = _Parser([path])
        for text, is_inner in self._stretches(part, posixpath.basename(path)):
            if is_inner and (record := shortcut(text)) is not None:
                yield record
            else:
                yield from map(convert, parser.feed(text))
        yield from map(convert, parser.feed(b"", is_last=True))

    def _stretches(self, part: str, name: str) -> Iterator[tuple[bytes, bool]]:
        """A part's text, cut after each end tag of that name.

        Each stretch comes with whether it is inner: from one such cut to the next.
        """
        end, rest = f"</{name}>".encode(), b""
        follows_cut, has_asides = False, False
        with self._archive.open(self._entries[_key(part)]) as stream:
            chunk = stream.read(_CHUNK)
            prefix = root[1] if (root := _ROOT_PREFIX.search(chunk)) else None
            while chunk:
                text = _without(prefix, rest + chunk)
                # Within a comment or CDATA, what looks like an end tag is none.
                has_asides = has_asides or (b"!" in text and b"<!" in text)
                *ended, rest = text.split(end)
                for stretch in ended:
                    yield stretch + end, follows_cut and not has_asides
                    follows_cut = True
                if len(rest) > _CHUNK:
                    yield rest[:-_LONGEST_PREFIX], False
                    rest, follows_cut = rest[-_LONGEST_PREFIX:], False
                chunk = stream.read(_CHUNK)
        yield rest, False


def _key(name: str) -> str:
    return posixpath.normpath(name.replace("\\", "/")).lstrip("/").casefold()


def _without(prefix: bytes | None, text: bytes) -> bytes:
    return text.replace(b"<" + prefix, b"<").replace(b"</" + prefix, b"</") if prefix else text


class _Parser:
    """Builds the elements at the given paths, without their prefixes, and drops the rest."""

    def __init__(self, paths: Collection[str]) -> None:
        self._paths = paths
        self._open = [""]
        self._built: list[Element] = []
        self._builder: TreeBuilder | None = None
        self._builder_depth = self._builder_offset = self._bytes_fed = 0
        self._expat = expat.ParserCreate(intern=None)
        self._expat.StartElementHandler = self._start
        self._expat.EndElementHandler = self._end
        self._expat.CharacterDataHandler = self._text
        self._expat.StartDoctypeDeclHandler = self._refuse_entities

    def feed(self, text: bytes, is_last: bool = False) -> list[Element]:
        self._expat.Parse(text, is_last)
        self._bytes_fed += len(text)
        held_from = self._builder_offset if self._builder else self._expat.CurrentByteIndex
        if held_from >= 0 and self._bytes_fed - held_from > _MAX_ELEMENT:
            raise ValueError("too large an element")
        built, self._built = self._built, []
        return built

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        if not self._builder and f"{self._open[-1]}/{name}" in self._paths:
            self._builder, self._builder_depth = TreeBuilder(), len(self._open)
            self._builder_offset = self._expat.CurrentByteIndex
        self._open.append(name)
        if len(self._open) > _MAX_DEPTH:
            raise ValueError("nested too deeply")
        if self._builder:
            self._builder.start(name, attributes)

    def _end(self, _: str) -> None:
        name = self._open.pop()
        if self._builder:
            element = self._builder.end(name)
            if len(self._open) == self._builder_depth:
                self._built.append(element)
                self._builder = None

    def _text(self, text: str) -> None:
        if self._builder:
            self._builder.data(text)

    def _refuse_entities(self, *_: object) -> None:
        raise ValueError("a document type may declare entities")
