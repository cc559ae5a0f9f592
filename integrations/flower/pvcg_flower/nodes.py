"""Keeps a roster up to date from a Flower grid, and decides how long to wait for a supplier."""

import logging
import time
from collections.abc import Collection
from typing import NamedTuple

from flwr.app import Message, MessageType
from flwr.common.constant import ErrorCode
from flwr.serverapp import Grid

from . import messages
from .roster import Roster

log = logging.getLogger("flwr.pvcg")

POLL_SECONDS = 0.5
_LOST = {
    ErrorCode.NODE_UNAVAILABLE,
    ErrorCode.MESSAGE_UNAVAILABLE,
    ErrorCode.REPLY_MESSAGE_UNAVAILABLE,
    ErrorCode.CLIENT_APP_CRASHED,
}


class _Query(NamedTuple):
    node: int
    sent_at: float


def is_lost(reply: Message) -> bool:
    """Whether Flower says that the message got no answer, as against the app's own error."""
    return reply.has_error() and reply.error.code in _LOST


def push(grid: Grid, message: Message) -> str | None:
    """The message's id, or None if the SuperLink did not take it."""
    return next(iter(grid.push_messages([message])), None) or None


def pull(grid: Grid, message_ids: Collection[str]) -> dict[str, Message]:
    """The replies that have come, by the id of the message that each answers."""
    replies = grid.pull_messages(list(message_ids)) if message_ids else ()
    return {reply.metadata.reply_to_message_id: reply for reply in replies}


class Nodes:
    def __init__(self, grid: Grid, patience: float) -> None:
        self.roster = Roster()
        self._grid, self._patience = grid, patience
        self._asked: set[int] = set()
        self._queries: dict[str, _Query] = {}
        self._missed_at: dict[str, float] = {}

    def find(self, names: Collection[str]) -> dict[str, int]:
        """The nodes of these suppliers, leaving out those that do not come in time."""
        self.refresh()
        while sum(map(self.is_awaited, names)):  # not any(): every absence is timed from now
            time.sleep(POLL_SECONDS)
            self.refresh()
        return {name: node for name in names if (node := self.roster.node_of(name)) is not None}

    def refresh(self) -> None:
        online = set(self._grid.get_node_ids())
        self.roster.set_online(online)
        for node in online - self._asked:
            self._ask(node)
        for message_id, reply in pull(self._grid, self._queries).items():
            self._hear(self._queries.pop(message_id).node, reply)
        for name in list(self._missed_at):
            if self.roster.node_of(name) is not None:
                del self._missed_at[name]

    def is_awaited(self, name: str) -> bool:
        """Whether the supplier has no node, and may yet get one. One absence gets one wait."""
        if self.roster.node_of(name) is not None:
            return False
        now = time.monotonic()
        missed_at = self._missed_at.setdefault(name, now)
        # A node that has just come, and has yet to give its name, may be this supplier's.
        latest = max([missed_at, *(query.sent_at for query in self._queries.values())])
        return now < latest + self._patience

    def renew_patience(self) -> None:
        self._missed_at.clear()

    def _ask(self, node: int) -> None:
        query = Message(messages.write_identity_query(), node, MessageType.QUERY)
        if message_id := push(self._grid, query):
            self._asked.add(node)
            self._queries[message_id] = _Query(node, time.monotonic())

    def _hear(self, node: int, reply: Message) -> None:
        if name := messages.read_identity(reply):
            self.roster.claim(node, name)
        elif is_lost(reply):
            self._asked.discard(node)
        else:
            reason = reply.error.reason if reply.has_error() else "its app is no SupplierApp"
            log.warning("Node %d named no supplier: %s", node, reason)
