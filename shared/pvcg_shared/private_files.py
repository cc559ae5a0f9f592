"""Files that hold secrets."""

import os
import secrets
from pathlib import Path


def write_private(path: Path, content: str | bytes) -> None:
    """Whole or not at all, on disk by the end, and readable by its owner alone."""
    draft = _draft(path, content)
    try:
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def read_or_create(path: Path, text: str) -> str:
    """What the file holds. If there is none, it is made with this text, as by `write_private`."""
    if not path.exists():
        draft = _draft(path, text)
        try:
            os.link(draft, path)  # never over another process's file
        except FileExistsError:
            pass
        except OSError:  # a file system without links
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
    return path.read_text("utf-8")


def _draft(path: Path, content: str | bytes) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{path.name}.{secrets.token_hex(4)}")
    with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())
    return draft
