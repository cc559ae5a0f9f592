"""An auction's statuses, and which may follow which."""

from typing import Literal

Status = Literal["open", "queued", "running", "completed", "failed", "cancelled"]
Ending = Literal["completed", "failed", "cancelled"]
UNDER_WAY: tuple[Status, ...] = ("queued", "running")
WITHOUT_RESULT: tuple[Status, ...] = ("failed", "cancelled")
UNFINISHED: tuple[Status, ...] = ("open", *UNDER_WAY)
COMES_FROM: dict[Status, tuple[Status, ...]] = {
    "queued": ("open",),
    "running": ("queued",),
    "completed": ("running",),
    "failed": UNFINISHED,
    "cancelled": UNFINISHED,
}
