"""A Flower grid whose messages follow a supplier from one node id to the next."""

import logging
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flwr.app import Message, RecordDict
from flwr.serverapp import Grid
from flwr.supercore.run import Run

from .keys import read_owners
from .nodes import POLL_SECONDS, Nodes, is_lost, pull, push

log = logging.getLogger("flwr.pvcg")

PATIENCE_SECONDS = 120
_MAX_SENDS = 5  # a message that always crashes its node is not sent for ever
_NO_NODE = ": no node works for it. A simulated node is named client0, client1 and so on"


@dataclass
class _Call:
    supplier: str
    content: RecordDict
    message_type: str
    group_id: str = ""
    sends: int = 0
    message_id: str | None = None  # while it is in flight
    sent_to: tuple[int, str] = (0, "")  # the node, and when that had started
    rivals: list[int] = field(default_factory=list)  # when it was sent
    reply: Message | None = None


class SupplierGrid(Grid):
    """Wraps the ServerApp's grid. A supplier without a node is awaited for `patience` seconds.

    Give the same one to the trials and to the strategy, so that each supplier keeps its node.
    `keys` has each supplier's public key file. With it, only the node that holds a supplier's key
    works for that supplier, whatever name any node states.
    """

    def __init__(
        self,
        grid: Grid,
        patience: float = PATIENCE_SECONDS,
        *,
        keys: Mapping[str, str | Path] | None = None,
    ) -> None:
        self._grid = grid
        self.nodes = Nodes(grid, patience, None if keys is None else read_owners(keys))

    def exchange(
        self, contents: Mapping[str, RecordDict], message_type: str, timeout: float | None = None
    ) -> dict[str, Message]:
        """Sends each supplier its content. Gives the replies, by supplier, of those that reply."""
        calls = [_Call(name, content, message_type) for name, content in contents.items()]
        self._complete(calls, timeout)
        return {call.supplier: call.reply for call in calls if call.reply}

    def send_and_receive(
        self, messages: Iterable[Message], *, timeout: float | None = None
    ) -> Iterable[Message]:
        calls, others = [], []
        for message in messages:
            about = message.metadata
            if name := self.nodes.roster.supplier_of(about.dst_node_id):
                calls.append(_Call(name, message.content, about.message_type, about.group_id))
            else:
                others.append(message)
        self._complete(calls, timeout)
        replies = [call.reply for call in calls if call.reply]
        if others:
            replies += self._grid.send_and_receive(others, timeout=timeout)
        return replies

    def _complete(self, calls: Sequence[_Call], timeout: float | None) -> None:
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        waiting = calls
        while waiting and time.monotonic() < deadline:
            self.nodes.refresh()
            for call in waiting:
                self._send(call)
            self._receive(waiting)
            if waiting := [call for call in waiting if self._is_open(call)]:
                time.sleep(POLL_SECONDS)
        for call in calls:
            if call.reply is None:
                log.warning("No reply from %r%s", call.supplier, "" if call.sends else _NO_NODE)

    def _is_open(self, call: _Call) -> bool:
        if call.reply or call.message_id:
            return call.reply is None
        has_node = self.nodes.roster.node_of(call.supplier) is not None
        return call.sends < _MAX_SENDS and (has_node or self.nodes.is_awaited(call.supplier))

    def _send(self, call: _Call) -> None:
        node = self.nodes.roster.node_of(call.supplier)
        if call.message_id or node is None:
            return
        message = Message(call.content, node, call.message_type, group_id=call.group_id)
        call.message_id = push(self._grid, message)
        call.sent_to = node, self.nodes.started_at[node]
        call.rivals = self.nodes.roster.rivals(call.supplier)
        call.sends += 1

    def _receive(self, calls: Sequence[_Call]) -> None:
        in_flight = {call.message_id: call for call in calls if call.message_id}
        for message_id, reply in pull(self._grid, in_flight).items():
            call = in_flight[message_id]
            call.message_id = None
            if is_lost(reply):
                log.warning("A message to %r was lost: %s", call.supplier, reply.error.reason)
            else:
                call.reply = reply
                self.nodes.roster.refuse(call.rivals)
        for call in calls:
            node, started_at = call.sent_to
            if call.message_id and self.nodes.started_at[node] != started_at:
                log.warning("A message to %r was lost: its node restarted", call.supplier)
                call.message_id = None

    # The rest is the wrapped grid's own.

    def set_run(self, run: Run) -> None:
        self._grid.set_run(run)

    @property
    def run(self) -> Run:
        return self._grid.run

    def create_message(
        self,
        content: RecordDict,
        message_type: str,
        dst_node_id: int,
        group_id: str,
        ttl: float | None = None,
    ) -> Message:
        return self._grid.create_message(content, message_type, dst_node_id, group_id, ttl)

    def get_node_ids(self) -> Iterable[int]:
        return self._grid.get_node_ids()

    def get_nodes(self) -> Iterable[Any]:
        return self._grid.get_nodes()

    def push_messages(self, messages: Iterable[Message]) -> Iterable[str]:
        return self._grid.push_messages(messages)

    def pull_messages(self, message_ids: Iterable[str]) -> Iterable[Message]:
        return self._grid.pull_messages(message_ids)
