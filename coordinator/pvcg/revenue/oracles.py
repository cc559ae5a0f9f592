"""Revenue answers from a formula or a local function, and the simulated noise on any answers."""

import asyncio
import inspect
import logging
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pvcg.revenue.specs import Formula, PythonRevenue, Revenue
from pvcg.revenue.trials import check_part_counts, read_trial, to_array
from pvcg_shared.arrays import Floats, add_noise, stream
from pvcg_shared.errors import InputError
from pvcg_shared.schema import LARGEST
from pvcg_shared.targets import load_target, whereabouts
from pvcg_shared.wire import Trial

FUNCTION = "the revenue function"
# A cause of failure is logged only at these counts: often enough to show that it goes on.
_LOGGED_COUNTS = (1, 10, 100, 1_000, 10_000)
_MESSAGE_LETTERS = 500  # an exception's message may quote a whole array
log = logging.getLogger("pvcg.revenue")


class FailureLog:
    """Tells the buyer why its own function's trials fail, without a line for each."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def note(self, cause: str, message: str = "") -> None:
        self._counts[cause] += 1
        count = self._counts[cause]
        if count in _LOGGED_COUNTS:
            subject = "a trial is" if count == 1 else f"{count:,} trials so far are"
            detail = f": {message[:_MESSAGE_LETTERS]}" if message else ""
            log.warning("%s left out, because %s %s%s", subject, FUNCTION, cause, detail)


def evaluate(
    revenue: Formula | PythonRevenue,
    names: Sequence[str],
    points: Floats,
    failures: FailureLog | None = None,
) -> Floats:
    """Gradients, values or parts, without noise. The columns of `points` follow `names`."""
    if isinstance(revenue, Formula):
        return revenue.observe(names, points)
    function = load_target(revenue.target, revenue.directory)
    if revenue.observes == "gradients":
        return gradients_at(function, points)
    failures = failures or FailureLog()
    trials: list[Trial] = []
    for point in points:
        trials.append(run_trial(function, point, revenue.observes, failures))
        check_part_counts(trials, FUNCTION)  # at once, since each further trial may be dear
    return to_array(trials)


def run_trial(
    function: Callable[..., Any], point: Floats, observes: str, failures: FailureLog
) -> Trial:
    try:
        answer = _call(function, point)
    except Exception as error:
        failures.note(f"raised {whereabouts(error)}", str(error))
        return None
    trial = read_trial(answer, observes, FUNCTION)
    if trial is None:
        failures.note(f"returned None, NaN or a number beyond ±{LARGEST:g}")
    return trial


def gradients_at(function: Callable[..., Any], points: Floats) -> Floats:
    """Unlike a trial, a gradient may not fail."""
    gradients = np.empty(points.shape)
    for row, point in enumerate(points):
        try:
            gradient = np.asarray(_call(function, point), float)
        except Exception as error:
            raise InputError(f"{FUNCTION} raised {whereabouts(error)}: {error}") from error
        if gradient.shape != point.shape or not (np.abs(gradient) <= LARGEST).all():
            raise InputError(f"{FUNCTION} must return a finite number for each supplier")
        gradients[row] = gradient
    return gradients


def _call(function: Callable[..., Any], point: Floats) -> object:
    """A user's function may be plain or async, and may change its argument."""
    answer = function(point.copy())
    return asyncio.run(answer) if inspect.iscoroutine(answer) else answer


def blur(answers: Floats, revenue: Revenue, names: Sequence[str], seed: int, epoch: int) -> Floats:
    """Multiplies each number by its own draw. A failed trial uses up its draws like any other."""
    noise = revenue.noise
    if not noise or not len(answers):
        return answers
    if revenue.observes != "gradients":
        return add_noise(answers, noise, stream(seed, "value", epoch))
    # Each supplier's column has its own stream, so order and absentees change no other column.
    streams = (stream(seed, "gradient", name, epoch) for name in names)
    columns = zip(answers.T, streams, strict=True)
    return np.column_stack([add_noise(column, noise, rng) for column, rng in columns])
