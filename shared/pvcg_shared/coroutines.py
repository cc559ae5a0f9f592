"""Runs a user's async function from plain code, even in a notebook, where a loop is running."""

import asyncio
import contextvars
from collections.abc import Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

Answer = TypeVar("Answer")


def run_coroutine(coroutine: Coroutine[Any, Any, Answer]) -> Answer:
    """As `asyncio.run`, from anywhere. This thread's own event loop is left as it was."""
    # With a factory, the runner does not make its loop the thread's current one.
    runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
    context = contextvars.copy_context()

    def run() -> Answer:
        with runner:
            return runner.run(coroutine, context=context)

    if not _is_loop_running():
        return run()
    loop = runner.get_loop()
    with ThreadPoolExecutor(1, "pvcg-coroutine") as thread:
        try:
            return thread.submit(run).result()
        except KeyboardInterrupt:  # or leaving would wait for the coroutine's end
            with suppress(RuntimeError):  # it has ended by itself
                loop.call_soon_threadsafe(_cancel_tasks)
            raise


def _is_loop_running() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def _cancel_tasks() -> None:
    for task in asyncio.all_tasks():
        task.cancel()
