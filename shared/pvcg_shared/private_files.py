"""Files that hold secrets."""

import os
import secrets
from pathlib import Path


def write_private(path: Path, text: str) -> None:
    """Whole or not at all, on disk by the end, and readable by its owner alone."""
    os.replace(_draft(path, text), path)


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


def _draft(path: Path, text: str) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{path.name}.{secrets.token_hex(4)}")
    with open(os.open(draft, os.O_CREAT | os.O_WRONLY, 0o600), "w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    return draft
