"""The file that keeps each trial as it ends: a line of JSON for the suppliers, and one for each.

When the valuation is extended to further suppliers or higher limits, another line for the suppliers
follows. Only that line is of format 2, so a log that was never extended is all of format 1.
"""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from pvcg_shared.errors import InputError
from pvcg_shared.schema import Model, Name, Number, Spec, listed, parse
from pvcg_shared.tables.cells.text import decode

FORMAT_VERSION, _EXTENDED_VERSION = 1, 2
_KIND = "pvcg trials"
_Count = Annotated[int, Field(strict=True, ge=0)]


class _Header(Spec):
    kind: str
    format_version: int
    capacities: dict[Name, _Count]
    seed: _Count


class Drawn(Spec):
    """The rows that a trial drew from one pilot."""

    distinct: _Count
    size: _Count = Field(description="The pilot's rows at that time")
    fingerprint: str = Field(description="Of all those rows")
    seed: _Count


class Entry(Spec):
    number: _Count
    counts: dict[Name, _Count]
    score: Number | list[Number] | dict[str, Number] | None
    cause: str = Field("", description="Why it failed")
    message: str = ""
    pilots: dict[Name, Drawn] = Field({}, description="Only in a log of trials on pilots")


class Extension(NamedTuple):
    """From the trial of this number on, these suppliers are new, or have higher limits."""

    first: int
    newcomers: tuple[str, ...]


class TrialLog:
    """Without a path, the trials are kept in memory only."""

    def __init__(
        self, path: Path | None, capacities: Mapping[str, int], seed: int, kind: str = _KIND
    ) -> None:
        """`seed` is for a new log; one that exists has its own. Another `kind` is refused."""
        self.path, self.entries = path, dict[int, Entry]()
        self.extension: Extension | None = None  # the latest
        self._header = _Header(
            kind=kind, format_version=FORMAT_VERSION, capacities=dict(capacities), seed=seed
        )
        self._unwritten = ""  # a header that waits for its first trial, in case it was mistyped
        content = self._content()
        if self._is_unbegun(content):
            self._cut(0)
            self._append(self._header.model_dump_json() + "\n")
            return
        self._read(content)
        self._check_capacities(capacities)
        self._mend(content)
        if capacities != self._header.capacities:
            changes = {"capacities": dict(capacities), "format_version": _EXTENDED_VERSION}
            self._extend(self._header.model_copy(update=changes))
            self._unwritten = self._header.model_dump_json() + "\n"

    @property
    def seed(self) -> int:
        return self._header.seed

    def add(self, entry: Entry) -> None:
        self._append(self._unwritten + entry.model_dump_json(exclude_defaults=True) + "\n")
        self._unwritten = ""
        self.entries[entry.number] = entry

    def _content(self) -> bytes:
        try:
            return self.path.read_bytes() if self.path and self.path.exists() else b""
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None

    def _is_unbegun(self, content: bytes) -> bool:
        """Say whether the file is empty, or holds only a header that a kill cut short."""
        opening = self._header.model_dump_json(include={"kind"}).encode().removesuffix(b"}")
        written = content.rstrip(b"\0")
        is_header = opening.startswith(written[: len(opening)])
        return not content.strip() or (is_header and _whole_length(content) == 0)

    def _read(self, content: bytes) -> None:
        is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff")) or b"\0" in content[:4]
        whole = content if is_wide else content[: _whole_length(content)] or content
        lines = enumerate(decode(whole, str(self.path)).split("\n"), 1)
        first, *rest = [(number, text) for number, text in lines if text.strip()] or [(1, "")]
        self._header = self._read_header(*first)
        if is_wide:
            raise InputError(f"{self.path} cannot be added to; save it as UTF-8")
        for number, text in rest:
            if isinstance(data := _as_json(text), dict) and "kind" in data:
                self._extend(self._read_header(number, text))
                continue
            entry = self._parse(Entry, number, text)
            if entry.counts.keys() != self._header.capacities.keys():
                raise InputError(f"{self.path}, line {number}: its suppliers are not the log's")
            self._keep(entry)

    def _extend(self, header: _Header) -> None:
        before, self._header = self._header.capacities, header
        grown = {name for name, most in header.capacities.items() if most > before.get(name, 0)}
        if grown and self.entries:
            self.extension = Extension(max(self.entries) + 1, tuple(sorted(grown)))

    def _mend(self, content: bytes) -> None:
        """Leave the file with a whole line at its end."""
        if (whole := _whole_length(content)) < len(content):
            self._cut(whole)
        elif not content.endswith(b"\n"):
            self._append("\n")

    def _keep(self, entry: Entry) -> None:
        """A second try replaces a failure. Another repeat, as of two runs at once, is kept too."""
        earlier = self.entries.get(entry.number)
        if earlier and earlier.score is not None:
            entry = entry.model_copy(update={"number": max(self.entries) + 1})
        self.entries[entry.number] = entry

    def _read_header(self, number: int, text: str) -> _Header:
        data = _as_json(text)
        if not isinstance(data, dict) or data.get("kind") != self._header.kind:
            raise InputError(
                f"{self.path} is not a log of trials of this kind; name another file as storage"
            )
        if data.get("format_version") not in (FORMAT_VERSION, _EXTENDED_VERSION):
            known = f"{FORMAT_VERSION} and {_EXTENDED_VERSION}"
            raise InputError(f"{self.path}: this release reads logs of format {known}")
        return self._parse(_Header, number, text)

    def _check_capacities(self, wanted: Mapping[str, int]) -> None:
        stored = self._header.capacities
        lowered = [
            f"{name} is {most:,} there and {_held(wanted, name)} here"
            for name, most in stored.items()
            if wanted.get(name, -1) < most
        ]
        if lowered:
            raise InputError(
                f"{self.path} holds trials of other suppliers or higher capacities "
                f"({listed(lowered, 3)}). Keep them as they were, since an auction may leave "
                "suppliers out and buy less; or name another file as storage"
            )

    def _parse(self, kind: type[Model], number: int, text: str) -> Model:
        place = f"{self.path}, line {number}"
        if (data := _as_json(text)) is None:
            raise InputError(f"{place} is damaged; delete it, and that trial is run again")
        return parse(kind, data, place)

    def _cut(self, length: int) -> None:
        try:
            if self.path and self.path.is_file():
                os.truncate(self.path, length)
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}") from None

    def _append(self, text: str) -> None:
        if not self.path:
            return
        try:
            with self.path.open("ab") as file:
                file.write(text.encode())
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}") from None


def _whole_length(content: bytes) -> int:
    """Return the length without a last line that a kill tore, perhaps inside a character."""
    start = max(content.rfind(b"\n"), content.rfind(b"\r")) + 1
    last = content[start:].decode("utf-8-sig", "replace")
    return start if last.strip() and _as_json(last) is None else len(content)


def _as_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _held(capacities: Mapping[str, int], name: str) -> str:
    return f"{capacities[name]:,}" if name in capacities else "absent"
