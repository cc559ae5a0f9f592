"""FedAvg on the samples that a pvcg auction bought. Needs only Flower and httpx; copy it freely.

A node answers a query with ConfigRecord `identity` = {"supplier": its name}. It finds its award
in a training message's config as `num-samples`, and replies with `num-examples` as usual.
"""

import time
from collections.abc import Iterable
from typing import Any

import httpx
from flwr.app import ArrayRecord, ConfigRecord, Message, MessageType, MetricRecord, RecordDict
from flwr.serverapp import Grid
from flwr.serverapp.strategy import FedAvg


class AwardedFedAvg(FedAvg):
    def __init__(self, coordinator: httpx.Client, auction_id: str, patience: float = 120) -> None:
        """`coordinator` has the base URL and the operator token. Nodes get `patience` seconds."""
        super().__init__(fraction_evaluate=0.0)
        self._http, self._auction = coordinator, f"/v1/auctions/{auction_id}"
        state = self._http.get(self._auction).raise_for_status().json()
        if state["status"] != "completed":
            raise RuntimeError(f"the auction is {state['status']}, not completed")
        # round() gives Python integers; a ConfigRecord rejects NumPy's.
        counts = {row["name"]: round(row["quantity"]) for row in state["result"]["suppliers"]}
        self.awards = {name: count for name, count in counts.items() if count}
        self.deliveries = dict(self.awards)
        self._patience, self._rounds = patience, 0
        self._suppliers: dict[int, str] = {}

    def _find_nodes(self, grid: Grid) -> None:
        deadline, asked = time.monotonic() + self._patience, set[int]()
        while len(self._suppliers) < len(self.awards) and time.monotonic() < deadline:
            new = set(grid.get_node_ids()) - asked
            asked |= new
            queries = [Message(RecordDict(), node, MessageType.QUERY) for node in new]
            for reply in grid.send_and_receive(queries, timeout=self._patience) if new else ():
                name = reply.has_content() and reply.content["identity"]["supplier"]
                if name in self.awards and name not in self._suppliers.values():
                    self._suppliers[reply.metadata.src_node_id] = str(name)
            time.sleep(0.2)

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        if server_round == 1:
            self._find_nodes(grid)
        messages = []
        for node, name in self._suppliers.items():
            # A record of its own for each node, where FedAvg shares one among all.
            own = {**config, "server-round": server_round, "num-samples": self.awards[name]}
            records = {self.arrayrecord_key: arrays, self.configrecord_key: ConfigRecord(own)}
            messages.append(Message(RecordDict(records), node, MessageType.TRAIN))
        return messages

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        replies, self._rounds = list(replies), self._rounds + 1
        trained: dict[str, Any] = {}
        for reply in replies:
            if reply.has_content():
                metrics = next(iter(reply.content.metric_records.values()))
                trained[self._suppliers[reply.metadata.src_node_id]] = metrics[self.weighted_by_key]
        # A supplier has delivered what it trained on in every round.
        self.deliveries = {
            name: min(n, trained.get(name, 0)) for name, n in self.deliveries.items()
        }
        return super().aggregate_train(server_round, replies)

    def report_deliveries(self) -> None:
        if self.awards and not self._rounds:
            raise RuntimeError("nothing has been trained yet")
        body = {"deliveries": self.deliveries}
        self._http.post(f"{self._auction}/deliveries", json=body).raise_for_status()
