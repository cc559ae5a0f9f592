"""Reads dates as people write them. 03/04/2026 has a reading for each order of day and month."""

import re
from contextlib import suppress
from datetime import datetime, timedelta

_ORDERS = {"day first": "%d %m %Y", "month first": "%m %d %Y"}
_PLAIN = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_TIME = re.compile(r"[\sT](\d\d?):(\d\d)(?::(\d\d))?\s*([ap]m)?.*$", re.I)


def moments(text: str) -> dict[str, datetime]:
    """Return the moment that a text stands for, under each order with which it is a date."""
    with suppress(ValueError):
        return dict.fromkeys(_ORDERS, datetime.fromisoformat(text).replace(tzinfo=None))
    day = " ".join(re.findall(r"\d+|[a-z]{3,}", _TIME.sub("", text), re.I))
    found = {}
    for order, own in _ORDERS.items():
        forms = (own, *_PLAIN)
        for form in (*forms, *(each.replace("%Y", "%y") for each in forms if each[:2] != "%Y")):
            with suppress(ValueError):
                found[order] = datetime.strptime(day, form) + _time_of_day(text)
                break
    return found


def _time_of_day(text: str) -> timedelta:
    if not (found := _TIME.search(text)):
        return timedelta()
    hours, minutes, seconds = (int(part or 0) for part in found.groups()[:3])
    if found[4]:
        hours = hours % 12 + 12 * (found[4].casefold() == "pm")
    return timedelta(hours=hours, minutes=minutes, seconds=seconds)
