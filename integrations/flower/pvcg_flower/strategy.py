"""FedAvg on the samples that a pvcg auction bought."""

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

_DEFAULT_SEED = 0


class BoughtFedAvg(FedAvg):
    """Each supplier's node finds its quantity in a training message's config, as `num-samples`.

    A supplier without a node is awaited for `patience` seconds, unless the grid is a SupplierGrid,
    which has a patience of its own. After `start`, `deliveries` has what each one trained on.
    """

    def __init__(self, quantities: Mapping[str, float], patience: float = PATIENCE_SECONDS) -> None:
        super().__init__(fraction_evaluate=0.0)
        counts = {name: round(quantity) for name, quantity in quantities.items()}
        self.awards: dict[str, int] = {name: count for name, count in counts.items() if count}
        self.deliveries = dict(self.awards)
        self._patience, self._rounds = patience, 0
        self._grid: SupplierGrid | None = None

    def start(self, grid: Grid, *args: Any, **kwargs: Any) -> Result:
        """Takes the arguments of Flower's `Strategy.start`."""
        suppliers = self._supplier_grid(grid)
        suppliers.nodes.renew_patience()  # to have missed the trials is not yet to forfeit
        return super().start(suppliers, *args, **kwargs)

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        shared = {messages.SEED: _DEFAULT_SEED, **config, messages.SERVER_ROUND: server_round}
        instructions = []
        for name, node in self._supplier_grid(grid).nodes.find(self.awards).items():
            own = ConfigRecord({**shared, messages.NUM_SAMPLES: self.awards[name]})
            content = RecordDict({self.arrayrecord_key: arrays, self.configrecord_key: own})
            instructions.append(Message(content, node, MessageType.TRAIN))
        return instructions

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        # FedAvg logs an error, but would end the training on a reply that it cannot weigh.
        kept = [
            reply for reply in replies if reply.has_error() or messages.read_num_examples(reply)
        ]
        trained = {self._sender(reply): messages.read_num_examples(reply) for reply in kept}
        # A supplier has delivered what it trained on in every round.
        for name, count in self.deliveries.items():
            self.deliveries[name] = min(count, trained.get(name, 0))
        self._rounds += 1
        return super().aggregate_train(server_round, kept)

    def _supplier_grid(self, grid: Grid) -> SupplierGrid:
        if isinstance(grid, SupplierGrid):
            self._grid = grid
        elif self._grid is None:
            self._grid = SupplierGrid(grid, self._patience)
        return self._grid

    def _sender(self, reply: Message) -> str | None:
        node = reply.metadata.src_node_id
        return self._grid.nodes.roster.supplier_of(node) if self._grid else None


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
