"""Puts an epoch's questions to suppliers and oracles over HTTP."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from coordinator.auctions.auction import Epoch
from coordinator.auctions.calls import Call, Caller, CallError
from coordinator.auctions.terms import Terms
from coordinator.auctions.tls import tls_context
from coordinator.revenue.addresses import AddressPolicy
from coordinator.revenue.specs import HttpRevenue
from shared import wire
from shared.arrays import Floats
from shared.errors import AuctionError

_EVALUATION_SECONDS = 3600
_POINTS_PER_CALL_TIMES_SUPPLIERS = 100_000
Answer = TypeVar("Answer")


class Peer(NamedTuple):
    url: str
    token: str | None

    def call(self, route: str, body: wire.Message | None = None, numbers: int = 0) -> Call:
        content = body.model_dump_json().encode() if body else None
        return Call(self.url.rstrip("/") + route, self.token, content, numbers)


class Abandoned(Exception):
    """The auction was cancelled, or this process is stopping, while a call was under way."""


class Line:
    """A `Caller` with an event loop of its own, for use from one ordinary thread."""

    def __init__(self, caller: Caller, wanted: Callable[[], bool] = lambda: True) -> None:
        self.caller, self._wanted = caller, wanted
        self._runner = asyncio.Runner()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._runner.run(self.caller.close())
        self._runner.close()

    def run(self, work: Coroutine[Any, Any, Answer]) -> Answer:
        return self._runner.run(self._while_wanted(work))

    def each(
        self, calls: Mapping[str, Awaitable[Answer]]
    ) -> tuple[dict[str, Answer], dict[str, CallError]]:
        """Makes all calls at once. Gives the answers and the failures, by name."""
        answers: dict[str, Answer] = {}
        failures: dict[str, CallError] = {}

        async def one(name: str) -> None:
            try:
                answers[name] = await calls[name]
            except CallError as error:
                failures[name] = error

        async def everyone() -> None:
            await asyncio.gather(*map(one, calls))

        self.run(everyone())
        return dict(sorted(answers.items())), dict(sorted(failures.items()))

    async def _while_wanted(self, work: Coroutine[Any, Any, Answer]) -> Answer:
        task = asyncio.create_task(work)
        while not (await asyncio.wait([task], timeout=0.5))[0]:
            if not await asyncio.to_thread(self._wanted):
                task.cancel()
                await asyncio.wait([task])
                raise Abandoned
        return task.result()


def read_capacity(content: bytes) -> float:
    capacity = wire.Capacity.model_validate_json(content).capacity
    return capacity if capacity >= 1e-30 else 0.0


def ask_suppliers(
    line: Line, auction_id: str, terms: Terms, peers: Mapping[str, Peer], asked: Epoch
) -> Epoch:
    """A supplier that still fails after its retries is excluded, with the last cause."""
    patience = terms.timeout_seconds, terms.retries

    async def capacity(name: str) -> Any:
        return await line.caller.insist(peers[name].call("/v1/capacity"), read_capacity, *patience)

    async def reports(name: str) -> Any:
        x = asked.quantities[name]
        question = wire.CostQuestion(auction_id=auction_id, epoch=asked.number, quantities=x)

        def parse(content: bytes) -> list[float]:
            costs = wire.CostReports.model_validate_json(content).marginal_costs
            if len(costs) != len(x):
                raise CallError(f"wrong length: {len(costs)} reports for {len(x)} quantities")
            return costs

        call = peers[name].call("/v1/marginal-costs", question, len(x))
        return await line.caller.insist(call, parse, *patience)

    ask, names, field = (
        (reports, list(asked.quantities), "marginal_costs")
        if asked.number
        else (capacity, terms.suppliers, "capacities")
    )
    answers, failures = line.each({name: ask(name) for name in names})
    excluded = {name: str(error) for name, error in failures.items()}
    return asked.answered(**{field: answers}, excluded=excluded)


def ask_oracle(
    line: Line,
    auction_id: str,
    terms: Terms,
    oracle: HttpRevenue,
    asked: Epoch,
    known: Mapping[int, float] | None = None,
    keep: Callable[[int, float], None] = lambda position, value: None,
) -> Floats:
    """Values are asked one at a time and handed to `keep`; those `known` are not asked again."""
    values, width = oracle.observes == "values", len(terms.suppliers)
    timeout = oracle.timeout_seconds or (_EVALUATION_SECONDS if values else terms.timeout_seconds)

    def fetch(index: int, count: int) -> Floats:
        points = asked.points[index : index + count]
        question = {"auction_id": auction_id, "epoch": asked.number, "index": index}
        body = json.dumps(question | {"suppliers": terms.suppliers, "points": points}).encode()
        call = Call(oracle.url, oracle.token, body, len(points) * width)

        def parse(content: bytes) -> Floats:
            if values:
                rows = [[value] for value in wire.Values.model_validate_json(content).values]
            else:
                rows = wire.Gradients.model_validate_json(content).gradients
            if [len(row) for row in rows] != [1 if values else width] * len(points):
                raise CallError("wrong length: the reply does not match the points")
            return np.array(rows)

        try:
            return line.run(line.caller.insist(call, parse, timeout, terms.retries))
        except CallError as error:
            raise AuctionError(f"the revenue oracle failed: {error}") from None

    if not values:
        batch = max(1, _POINTS_PER_CALL_TIMES_SUPPLIERS // width)
        return np.vstack([fetch(index, batch) for index in range(0, len(asked.points), batch)])
    measured = dict(known or {})
    for index in range(len(asked.points)):
        if index not in measured:
            measured[index] = float(fetch(index, 1)[0, 0])
            keep(index, measured[index])
    return np.array([measured[index] for index in range(len(asked.points))])


def ask_oracle_once(auction_id: str, terms: Terms, oracle: HttpRevenue, asked: Epoch) -> Floats:
    """For a simulation, which has no coordinator to lend it a line."""
    with Line(Caller(AddressPolicy(), tls_context())) as line:
        return ask_oracle(line, auction_id, terms, oracle, asked)
