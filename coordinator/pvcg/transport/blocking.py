"""Makes many calls at once from an ordinary thread."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from typing import Any, Self, TypeVar

from pvcg.transport.calls import Caller, CallError

Answer = TypeVar("Answer")


class Abandoned(Exception):
    """The auction was cancelled, or this process is stopping, while a call was under way."""


class BlockingCaller:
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
