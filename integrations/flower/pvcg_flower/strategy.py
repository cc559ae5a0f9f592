"""FedAvg on the samples that a pvcg auction bought."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any

import httpx
from flwr.app import ArrayRecord, ConfigRecord, Message, MessageType, MetricRecord, RecordDict
from flwr.serverapp import Grid
from flwr.serverapp.strategy import FedAvg, Result

from . import messages
from .auction import call, check_completed
from .errors import AuctionError
from .grid import PATIENCE_SECONDS, SupplierGrid
from .replies import for_averaging, sort_out

log = logging.getLogger("flwr.pvcg")

_DEFAULT_SEED = 0


class BoughtFedAvg(FedAvg):
    """Each supplier's node finds its quantity in a training message's config, as `num-samples`.

    A supplier without a node is awaited for `patience` seconds, unless the grid is a SupplierGrid,
    which has a patience of its own. After `start`, `deliveries` has what each one trained on.
    A reply that would spoil the average is left out of it, and its supplier has delivered 0.
    """

    def __init__(self, quantities: Mapping[str, float], patience: float = PATIENCE_SECONDS) -> None:
        super().__init__(fraction_evaluate=0.0)
        counts = {name: round(quantity) for name, quantity in quantities.items()}
        self.awards: dict[str, int] = {name: count for name, count in counts.items() if count}
        self.deliveries = dict(self.awards)
        self._patience, self._rounds = patience, 0
        self._grid: SupplierGrid | None = None
        self._initial: messages.Model = {}

    def start(self, grid: Grid, *args: Any, **kwargs: Any) -> Result:
        """Takes the arguments of Flower's `Strategy.start`."""
        suppliers = self._supplier_grid(grid)
        suppliers.nodes.renew_patience()  # to have missed the trials is not yet to forfeit
        return super().start(suppliers, *args, **kwargs)

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        shared = {messages.SEED: _DEFAULT_SEED, **config, messages.SERVER_ROUND: server_round}
        if server_round == 1 or not self._initial:
            self._initial = messages.to_model(arrays)
        instructions = []
        for name, node in self._supplier_grid(grid).nodes.find(self.awards).items():
            own = ConfigRecord({**shared, messages.NUM_SAMPLES: self.awards[name]})
            content = RecordDict({self.arrayrecord_key: arrays, self.configrecord_key: own})
            instructions.append(Message(content, node, MessageType.TRAIN))
        return instructions

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        by_name = {name: reply for reply in replies if (name := self._sender(reply)) in self.awards}
        sound, faults = sort_out(by_name, self._initial)
        for name, fault in faults.items():
            log.warning(
                "Round %d leaves %r out, and it has delivered 0: %s", server_round, name, fault
            )
        # A supplier has delivered what it trained on in every round.
        for name, count in self.deliveries.items():
            self.deliveries[name] = min(count, sound[name].samples) if name in sound else 0
        self._rounds += 1
        for name, trained in sound.items():
            by_name[name].content = for_averaging(trained, sound.values(), self.awards[name])
        return super().aggregate_train(server_round, [by_name[name] for name in sound])

    def _supplier_grid(self, grid: Grid) -> SupplierGrid:
        if isinstance(grid, SupplierGrid):
            self._grid = grid
        elif self._grid is None:
            self._grid = SupplierGrid(grid, self._patience)
        return self._grid

    def _sender(self, reply: Message) -> str:
        """Give the supplier's name, which is empty for a node that works for none."""
        node = reply.metadata.src_node_id
        return (self._grid and self._grid.nodes.roster.supplier_of(node)) or ""


class AwardedFedAvg(BoughtFedAvg):
    """Reads the awards from a `coordinator`, which has the base URL and the operator token."""

    def __init__(
        self, coordinator: httpx.Client, auction_id: str, patience: float = PATIENCE_SECONDS
    ) -> None:
        self._coordinator, self._auction = coordinator, f"/v1/auctions/{auction_id}"
        state = call(coordinator, "GET", self._auction)
        check_completed(state)
        quantities = {row["name"]: row["quantity"] for row in state["result"]["suppliers"]}
        super().__init__(quantities, patience)

    def report_deliveries(self) -> None:
        if self.awards and not self._rounds:
            raise AuctionError("nothing has been trained yet")
        body = {"deliveries": self.deliveries}
        call(self._coordinator, "POST", f"{self._auction}/deliveries", json=body)
