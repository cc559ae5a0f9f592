"""What a supplier keeps on disk: its answers and its awards, as lines of JSON."""

import contextlib
import hashlib
import json
import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pvcg_shared.errors import ConflictError, InputError, StorageError
from pvcg_shared.wire import Award, CostQuestion

DEFAULT_STATE = Path("pvcg-supplier-state")
_AWARDS = "awards.jsonl"


class Records:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            (folder / "answers").mkdir(mode=0o700, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot keep state in {folder}: {error.strerror}") from None

    def answers(self, auction_id: str) -> list[dict[str, Any]]:
        return _read(self._answers_file(auction_id))

    def add_answer(self, question: CostQuestion, costs: list[float]) -> None:
        entry = {**question.model_dump(), "marginal_costs": costs}
        _append(self._answers_file(question.auction_id), entry, durable=False)

    def add_award(self, award: Award) -> None:
        for earlier in stored_awards(self._folder):
            if earlier["auction_id"] == award.auction_id:
                if Award.model_validate(earlier) != award:
                    raise ConflictError("this auction has already made a different award")
                return
        entry = {**award.model_dump(), "received_at": datetime.now(UTC).isoformat()}
        # The coordinator stops sending an award once we acknowledge it.
        _append(self._folder / _AWARDS, entry, durable=True)

    def _answers_file(self, auction_id: str) -> Path:
        # Hashed, because the id comes from outside and must not choose a path.
        return self._folder / "answers" / f"{hashlib.sha256(auction_id.encode()).hexdigest()}.jsonl"


def stored_awards(folder: Path) -> list[dict[str, Any]]:
    if not folder.is_dir():
        raise InputError(f"there is no state folder {folder}")
    return _read(folder / _AWARDS)


def _read(path: Path) -> list[dict[str, Any]]:
    entries = []
    for line in path.read_bytes().splitlines() if path.exists() else []:
        # A crash or a full disk can cut a line short; such an entry was never acknowledged.
        with contextlib.suppress(ValueError):
            entries.append(json.loads(line))
    return entries


def _append(path: Path, entry: dict[str, Any], durable: bool) -> None:
    try:
        with path.open("a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            opening = b"" if file.read(1) in (b"", b"\n") else b"\n"
            file.write(opening + json.dumps(entry).encode() + b"\n")
            file.flush()
            if durable:
                os.fsync(file.fileno())
    except OSError as error:
        raise StorageError(f"the supplier cannot write its records: {error.strerror}") from None
