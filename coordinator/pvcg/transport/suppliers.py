"""Puts an epoch's questions to suppliers over HTTP."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pvcg.auction.machine import Epoch
from pvcg.auction.terms import Terms
from pvcg.transport.blocking import BlockingCaller
from pvcg.transport.calls import Call, CallError
from pvcg_shared import wire


class Peer(NamedTuple):
    url: str
    token: str | None

    def call(self, route: str, body: wire.Message | None = None, numbers: int = 0) -> Call:
        content = body.model_dump_json().encode() if body else None
        return Call(self.url.rstrip("/") + route, self.token, content, numbers)


def read_capacity(content: bytes) -> float:
    capacity = wire.Capacity.model_validate_json(content).capacity
    return capacity if capacity >= 1e-30 else 0.0


def ask_suppliers(
    calls: BlockingCaller, auction_id: str, terms: Terms, peers: Mapping[str, Peer], asked: Epoch
) -> Epoch:
    """A supplier that still fails after its retries is excluded, with the last cause."""
    patience = terms.timeout_seconds, terms.retries

    async def capacity(name: str) -> Any:
        return await calls.caller.call_with_retries(
            peers[name].call("/v1/capacity"), read_capacity, *patience
        )

    async def reports(name: str) -> Any:
        x = asked.quantities[name]
        question = wire.CostQuestion(auction_id=auction_id, epoch=asked.number, quantities=x)

        def parse(content: bytes) -> list[float]:
            costs = wire.CostReports.model_validate_json(content).marginal_costs
            if len(costs) != len(x):
                raise CallError(f"wrong length: {len(costs)} reports for {len(x)} quantities")
            return costs

        call = peers[name].call("/v1/marginal-costs", question, len(x))
        return await calls.caller.call_with_retries(call, parse, *patience)

    ask, names, field = (
        (reports, list(asked.quantities), "marginal_costs")
        if asked.number
        else (capacity, terms.suppliers, "capacities")
    )
    answers, failures = calls.each({name: ask(name) for name in names})
    excluded = {name: str(error) for name, error in failures.items()}
    return asked.answered(**{field: answers}, excluded=excluded)
