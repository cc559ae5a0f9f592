"""Remarks on how a file was read. Commands log them, and results and the dashboard show them.

They are collected apart from the log, so that none is lost however a program sets its logging.
"""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

_log = logging.getLogger("pvcg.files")
_log.setLevel(logging.INFO)
_collections: ContextVar[tuple[list[str], ...]] = ContextVar("collections", default=())
_are_logged = ContextVar("are_logged", default=True)
_are_costs_logged = ContextVar("are_costs_logged", default=False)
_logged: ContextVar[set[str] | None] = ContextVar("logged", default=None)


def info(message: str, *values: object) -> None:
    _add(logging.INFO, message % values)


def warning(message: str, *values: object) -> None:
    _add(logging.WARNING, message % values)


def with_costs(message: str, costs: str) -> None:
    """A remark whose end quotes a supplier's costs. That is logged only in `costs_in_remarks`."""
    _add(logging.INFO, message, costs)


def _add(level: int, remark: str, costs: str = "") -> None:
    for collected in _collections.get():
        collected.append(remark + costs)
    if (logged := _logged.get()) is not None:
        if remark + costs in logged:
            return
        logged.add(remark + costs)
    if _are_logged.get():
        _log.log(level, "%s", remark + costs if _are_costs_logged.get() else remark)


@contextmanager
def collected_remarks() -> Iterator[list[str]]:
    """A list that gets each remark made in this thread while the block lasts."""
    collected: list[str] = []
    with _setting(_collections, (*_collections.get(), collected)):
        yield collected


def unlogged_remarks() -> AbstractContextManager[None]:
    """Keeps remarks out of the log, for a call from a user's program."""
    return _setting(_are_logged, False)


@contextmanager
def withheld_remarks() -> Iterator[None]:
    """Drop the remarks of a reading that is only tried."""
    with _setting(_collections, ()), _setting(_logged, None), unlogged_remarks():
        yield


def unrepeated_remarks() -> AbstractContextManager[None]:
    """Logs each remark once, though several markets give cause for it."""
    return _setting(_logged, set())


def costs_in_remarks() -> AbstractContextManager[None]:
    """Lets the log quote costs, for a command whose log is its user's terminal."""
    return _setting(_are_costs_logged, True)


@contextmanager
def _setting(variable: ContextVar[T], value: T) -> Iterator[None]:
    before = variable.set(value)
    try:
        yield
    finally:
        variable.reset(before)
