"""Which node works for each supplier. No I/O and no clock.

The first node to claim a supplier holds it while the SuperLink lists that node as online. After
that the newest other claimant succeeds it, which is how a restarted SuperNode carries on under its
new id. A claimant that has run beside the holder is no restart of it, and never succeeds it.
"""

import logging
from collections.abc import Iterable

log = logging.getLogger("flwr.pvcg")


class Roster:
    def __init__(self) -> None:
        self._online: set[int] = set()
        self._holders: dict[str, int] = {}
        self._claimants: dict[int, str] = {}  # that hold nothing, oldest first
        self._ever_held: dict[int, str] = {}

    def node_of(self, name: str) -> int | None:
        """The supplier's holder, if that is online."""
        node = self._holders.get(name)
        return node if node in self._online else None

    def supplier_of(self, node: int) -> str | None:
        """The supplier that this node holds, or once held."""
        return self._ever_held.get(node)

    def rivals(self, name: str) -> list[int]:
        """The online nodes that claim the supplier without holding it, oldest first."""
        claimants = (node for node, claimed in self._claimants.items() if claimed == name)
        return [node for node in claimants if node in self._online]

    def set_online(self, nodes: Iterable[int]) -> None:
        self._online = set(nodes)
        for name in set(self._claimants.values()):
            self._fill(name)

    def claim(self, node: int, name: str) -> None:
        self._claimants[node] = name
        if (holder := self.node_of(name)) is not None:
            log.warning("Node %d claims %r, and waits while node %d is online", node, name, holder)
        self._fill(name)

    def refuse(self, rivals: Iterable[int]) -> None:
        """For nodes whose claims came before a message that the holder has since answered."""
        for node in rivals:
            if (name := self._claimants.pop(node, None)) is not None:
                log.warning("Node %d is refused: it ran beside the node of %r", node, name)

    def _fill(self, name: str) -> None:
        if self.node_of(name) is not None or not (rivals := self.rivals(name)):
            return
        node = rivals[-1]
        del self._claimants[node]
        if (former := self._holders.get(name)) is not None:
            log.warning("Node %d carries on for %r, whose node %d is offline", node, name, former)
            self._claimants = {former: name} | self._claimants  # it may only be cut off
        self._holders[name], self._ever_held[node] = node, name
