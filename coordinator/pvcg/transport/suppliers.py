"""Puts an epoch's questions to suppliers over HTTP."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from typing import Any, NamedTuple, Self, TypeVar

from coordinator.auctions.auction import Epoch
from coordinator.auctions.calls import Call, Caller, CallError
from coordinator.auctions.terms import Terms
from shared import wire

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
