"""A progress bar, shown only where a person is watching."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from html import escape
from typing import Any

Advance = Callable[[int, int | None], None]  # how many are done, and of how many if that is known
_NOTEBOOK_SECONDS = 0.1  # between updates; Jupyter stops a cell's output if they come too fast


@contextmanager
def progress_bar(label: str, shown: bool | None = None) -> Iterator[Advance]:
    """By default it shows in a terminal or a notebook, and never in a pipe or a log."""
    in_notebook = _is_notebook()
    if shown is None:
        shown = in_notebook or _is_terminal()
    if not shown:
        yield lambda done, total: None
        return
    with (_in_notebook if in_notebook else _on_standard_error)(label) as advance:
        yield advance


def _is_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _is_terminal() -> bool:
    is_terminal = getattr(sys.stderr, "isatty", None)  # a program may have replaced the stream
    return bool(is_terminal and is_terminal())


@contextmanager
def _on_standard_error(label: str) -> Iterator[Advance]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    name = TextColumn("{task.description}", markup=False)
    with Progress(
        *(name, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()),
        console=Console(stderr=True),
        # What the user's own functions print must go where it would have gone.
        redirect_stdout=False,
        redirect_stderr=False,
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total or None)


@contextmanager
def _in_notebook(label: str) -> Iterator[Advance]:
    """Plain HTML that is updated in place, so no widget needs installing."""
    display: Any = sys.modules["IPython"].display.display
    started = updated = time.monotonic()
    counts: tuple[int, int | None] = (0, None)

    def content() -> dict[str, str]:
        done, total = counts
        words = f"{done}/{total or '?'} {timedelta(seconds=int(time.monotonic() - started))}"
        bar = f'<progress value="{done}" max="{total}">' if total else "<progress>"
        html = f"{escape(label)} {bar}</progress> {words}"
        return {"text/plain": f"{label} {words}", "text/html": html}

    def advance(done: int, total: int | None) -> None:
        nonlocal counts, updated
        counts = done, total
        if time.monotonic() - updated >= _NOTEBOOK_SECONDS:
            updated = time.monotonic()
            output.update(content(), raw=True)

    output = display(content(), raw=True, display_id=True)
    try:
        yield advance
    finally:
        output.update(content(), raw=True)
