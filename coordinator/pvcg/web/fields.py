"""Numbers and times as people type them."""

from datetime import UTC, datetime, timedelta, timezone

from pvcg.web.session import Visit
from pvcg_shared.errors import InputError
from pvcg_shared.tables.cells.numerals import typed_number


def number(text: str, field: str, kind: type[float] | type[int] = float) -> float:
    if not text:
        raise InputError(f"{field}: fill this in")
    if kind is float:
        return typed_number(text, field)
    try:
        return int(text)
    except ValueError:
        raise InputError(f"{field}: must be a whole number") from None


def numbers(visit: Visit, *fields: str, kind: type[float] | type[int] = float) -> dict[str, float]:
    """Those of the fields that were filled in."""
    return {name: number(visit.text(name), name, kind) for name in fields if visit.text(name)}


def moment(visit: Visit, field: str) -> datetime | None:
    """The page's script adds the browser's offset on that day, in minutes. Otherwise it is UTC."""
    if not (text := visit.text(field)):
        return None
    try:
        zone = timezone(timedelta(minutes=int(visit.text(f"{field}_offset") or 0)))
        typed = datetime.fromisoformat(text)
        return typed.replace(tzinfo=typed.tzinfo or zone).astimezone(UTC)
    except (ValueError, OverflowError):
        raise InputError(f"{field}: must be a date and a time") from None
