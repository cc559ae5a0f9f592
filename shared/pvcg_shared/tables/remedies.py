"""What would settle a doubt about a table, as settings that each surface puts in its own words.

The reader never spells a flag. It says `give(where={"Side": "sell"})`, and that reads as
`--where Side=sell` on the command line, as `where={'Side': 'sell'}` in Python, and as the name
of a field in the dashboard. A surface chooses its words with `advice_in`.
"""

import json
import re
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from pvcg_shared.errors import InputError


class Words(NamedTuple):
    """How one surface names settings. A value of None stands for the setting's name alone."""

    spell: Callable[[str, Any], str]
    joint: str
    verb: str = "give"


def each_value(value: Any) -> Iterator[tuple[str, ...]]:
    """Yield the parts of each single choice in a setting's value, such as a heading and a value."""
    if isinstance(value, Mapping):
        yield from ((key, *rest) for key, own in value.items() for rest in each_value(own))
    elif isinstance(value, list):
        yield from ((str(each),) for each in value)
    else:
        yield () if value is None or value is True else (str(value),)


def _as_flag(key: str, value: Any) -> str:
    flag = "--demand" if key == "revenue" else f"--{key.replace('_', '-')}"
    choices = each_value(value)
    return " ".join(f"{flag} {shlex.quote('='.join(own))}" if own else flag for own in choices)


def _as_keyword(key: str, value: Any) -> str:
    return key if value is None else f"{key}={value!r}"


def _as_key(key: str, value: Any) -> str:
    return key if value is None else f"{key} = {_in_toml(value)}"


def _in_toml(value: Any) -> str:
    if not isinstance(value, Mapping):
        return json.dumps(value, ensure_ascii=False)
    keys = (key if re.fullmatch(r"\w+", key, re.ASCII) else _in_toml(key) for key in value)
    return f"{{ {', '.join(map(_as_key, keys, value.values()))} }}"


FLAGS = Words(_as_flag, " ")
KEYWORDS = Words(_as_keyword, ", ")
FILE_KEYS = Words(_as_key, " and ", "set")
_words = ContextVar("words", default=KEYWORDS)


@contextmanager
def advice_in(words: Words) -> Iterator[None]:
    """Put every remedy in these words while the block lasts. By default they are Python's."""
    before = _words.set(words)
    try:
        yield
    finally:
        _words.reset(before)


def spelled(**settings: Any) -> str:
    """Return the settings as the present surface names them."""
    words = _words.get()
    return words.joint.join(words.spell(key, value) for key, value in settings.items())


@dataclass(frozen=True)
class Remedy:
    """Some settings to give, some to leave out, and the condition on which that is right."""

    settings: Mapping[str, Any] = field(default_factory=dict)
    dropped: Mapping[str, Any] = field(default_factory=dict)
    condition: str = ""

    def when(self, condition: str) -> "Remedy":
        return replace(self, condition=condition)

    def __str__(self) -> str:
        if not self.settings:
            return "leave out " + " and ".join(spelled(**{key: None}) for key in self.dropped)
        in_place = f" in place of {spelled(**self.dropped)}" if self.dropped else ""
        return f"{_words.get().verb} {spelled(**self.settings)}{in_place}"


def give(**settings: Any) -> Remedy:
    return Remedy(settings)


def leave_out(*keys: str) -> Remedy:
    return Remedy(dropped=dict.fromkeys(keys))


def either(remedies: Sequence[Remedy]) -> str:
    """Return remedies that need no condition as one phrase."""
    first, *rest = remedies
    return " or ".join([str(first), *(spelled(**each.settings) for each in rest)])


class TableError(InputError):
    """A table is refused. The message names each of the `remedies`.

    `row` is the number of the row that is at fault, if one is.
    """

    def __init__(
        self, message: str, remedies: Sequence[Remedy] = (), row: int | None = None
    ) -> None:
        super().__init__(message)
        self.remedies, self.row = list(remedies), row


def refusal(problem: str, *remedies: Remedy, row: int | None = None) -> TableError:
    """Return the error, with a line for each remedy that has a condition."""
    if remedies and remedies[0].condition:
        lines = (f"- {each.condition}: {each}" for each in remedies)
        problem = "\n".join([f"{problem.removesuffix('.')}.", *lines])
    elif remedies:
        problem = f"{problem}; {either(remedies)}"
    return TableError(problem, remedies, row)
