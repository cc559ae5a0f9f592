"""The file that keeps each trial as it ends: a line of JSON for the suppliers, and one for each."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from pvcg_shared.errors import InputError
from pvcg_shared.schema import Model, Name, Number, Spec, listed, parse
from pvcg_shared.tables.cells.text import decode

FORMAT_VERSION = 1
_KIND = "pvcg trials"
_Count = Annotated[int, Field(strict=True, ge=0)]


class _Header(Spec):
    kind: str
    format_version: int
    capacities: dict[Name, _Count]
    seed: _Count


class Entry(Spec):
    number: _Count
    counts: dict[Name, _Count]
    score: Number | list[Number] | dict[str, Number] | None
    cause: str = Field("", description="Why it failed")
    message: str = ""


class TrialLog:
    """Without a path, the trials are kept in memory only."""

    def __init__(self, path: Path | None, capacities: Mapping[str, int], seed: int) -> None:
        """`seed` is for a new log; one that exists has its own."""
        self._path, self.entries = path, dict[int, Entry]()
        self._header = _Header(
            kind=_KIND, format_version=FORMAT_VERSION, capacities=dict(capacities), seed=seed
        )
        content = self._content()
        if content.strip():
            self._read(content)
        else:
            self._append(self._header.model_dump_json() + "\n")

    @property
    def seed(self) -> int:
        return self._header.seed

    def add(self, entry: Entry) -> None:
        self._append(entry.model_dump_json(exclude_defaults=True) + "\n")
        self.entries[entry.number] = entry

    def _content(self) -> bytes:
        try:
            return self._path.read_bytes() if self._path and self._path.exists() else b""
        except OSError as error:
            raise InputError(f"cannot read {self._path}: {error.strerror}") from None

    def _read(self, content: bytes) -> None:
        lines = decode(content, str(self._path)).split("\n")
        first, *rest = [(number, text) for number, text in enumerate(lines, 1) if text.strip()]
        self._check_header(*first)
        is_torn = bool(rest and lines[-1].strip() and _as_json(lines[-1]) is None)
        for number, text in rest[: -1 if is_torn else None]:
            entry = self._parse(Entry, number, text)
            if entry.counts.keys() != self._header.capacities.keys():
                raise InputError(f"{self._path}, line {number}: its suppliers are not the log's")
            self._keep(entry)
        if content.startswith((b"\xff\xfe", b"\xfe\xff")) or b"\0" in content[:4]:
            raise InputError(f"{self._path} cannot be added to; save it as UTF-8")
        if is_torn:  # by a kill, in the middle of a write
            os.truncate(str(self._path), content.rindex(b"\n") + 1)
        elif not content.endswith(b"\n"):
            self._append("\n")

    def _keep(self, entry: Entry) -> None:
        """A second try replaces a failure. Another repeat, as of two runs at once, is kept too."""
        earlier = self.entries.get(entry.number)
        if earlier and earlier.score is not None:
            entry = entry.model_copy(update={"number": max(self.entries) + 1})
        self.entries[entry.number] = entry

    def _check_header(self, number: int, text: str) -> None:
        data = _as_json(text)
        if not isinstance(data, dict) or data.get("kind") != _KIND:
            raise InputError(f"{self._path} is not a log of trials; name another file as storage")
        if data.get("format_version") != FORMAT_VERSION:
            raise InputError(f"{self._path}: this release reads logs of format {FORMAT_VERSION}")
        stored, wanted = self._parse(_Header, number, text), self._header.capacities
        differences = [
            f"{name} is {_held(stored.capacities, name)} there and {_held(wanted, name)} here"
            for name in stored.capacities | wanted
            if stored.capacities.get(name) != wanted.get(name)
        ]
        if differences:
            raise InputError(
                f"{self._path} holds trials of other suppliers or capacities "
                f"({listed(differences, 3)}); name another file as storage"
            )
        self._header = stored

    def _parse(self, kind: type[Model], number: int, text: str) -> Model:
        place = f"{self._path}, line {number}"
        if (data := _as_json(text)) is None:
            raise InputError(f"{place} is damaged; delete it, and that trial is run again")
        return parse(kind, data, place)

    def _append(self, text: str) -> None:
        if not self._path:
            return
        try:
            with self._path.open("ab") as file:
                file.write(text.encode())
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}") from None


def _as_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _held(capacities: Mapping[str, int], name: str) -> str:
    return f"{capacities[name]:,}" if name in capacities else "absent"
