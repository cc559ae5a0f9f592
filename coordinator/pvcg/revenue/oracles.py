"""Revenue answers from a formula or a local function, and the simulated noise on any answers."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pvcg.revenue.specs import Formula, PythonRevenue, Revenue
from pvcg.valuation.failures import UNUSABLE, Failure, FailureLog
from pvcg.valuation.readings import check_part_counts, read_trial, to_array
from pvcg_shared.arrays import Floats, add_noise, stream
from pvcg_shared.coroutines import run_coroutine
from pvcg_shared.errors import InputError
from pvcg_shared.schema import LARGEST
from pvcg_shared.targets import load_target, whereabouts
from pvcg_shared.wire import Trial

FUNCTION = "the revenue function"


def evaluate(
    revenue: Revenue,
    names: Sequence[str],
    points: Floats,
    failures: FailureLog | None = None,
) -> Floats:
    """Gradients, values or parts, without noise. The columns of `points` follow `names`."""
    if isinstance(revenue, Formula):
        return revenue.observe(names, points)
    assert isinstance(revenue, PythonRevenue)
    function = load_target(revenue.target, revenue.directory)
    if revenue.observes == "gradients":
        return gradients_at(function, points)
    failures = failures or FailureLog(FUNCTION)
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
        failures.note(Failure.of(error))
        return None
    trial = read_trial(answer, observes, FUNCTION)
    if trial is None:
        failures.note(UNUSABLE)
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
    return run_coroutine(answer) if inspect.iscoroutine(answer) else answer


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
