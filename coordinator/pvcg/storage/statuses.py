"""An auction's statuses, and which may follow which."""

from typing import Literal

Status = Literal["queued", "running", "completed", "failed", "cancelled"]
UNFINISHED: tuple[Status, ...] = ("queued", "running")
COMES_FROM: dict[Status, tuple[Status, ...]] = {
    "running": ("queued",),
    "completed": ("running",),
    "failed": UNFINISHED,
    "cancelled": UNFINISHED,
}
