"""Revenue answers from a formula or a local function, and the simulated noise on any answers."""

import asyncio
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from coordinator.revenue.specs import Formula, PythonRevenue
from shared.arrays import Floats, add_noise, stream
from shared.errors import InputError
from shared.schema import LARGEST
from shared.targets import load_target, whereabouts


def evaluate(revenue: Formula | PythonRevenue, names: Sequence[str], points: Floats) -> Floats:
    """Gradients, or values, without noise. The columns of `points` follow `names`."""
    if isinstance(revenue, PythonRevenue):
        function = load_target(revenue.target, revenue.directory)
        return call(function, points, revenue.observes == "values")
    weights = revenue.weights_of(names)
    totals = np.sort(points * weights).sum(axis=1)  # rounded alike in any order of the columns
    if revenue.observes == "values":
        return revenue.total(totals)
    return np.minimum(np.outer(revenue.marginal(totals), weights), LARGEST / 100)


def call(function: Callable[..., Any], points: Floats, values: bool) -> Floats:
    """A user's function, plain or async, takes one point and gives its value or its gradient."""
    answers = np.empty(len(points) if values else points.shape)
    for row, point in enumerate(points):
        try:
            answer = function(point.copy())
            answer = np.asarray(
                asyncio.run(answer) if inspect.iscoroutine(answer) else answer, float
            )
        except Exception as error:
            raise InputError(
                f"the revenue function raised {whereabouts(error)}: {error}"
            ) from error
        if answer.shape != answers.shape[1:] or not (np.abs(answer) <= LARGEST).all():
            wanted = "one finite number" if values else "a finite number for each supplier"
            raise InputError(f"the revenue function must return {wanted}")
        answers[row] = answer
    return answers


def blur(
    answers: Floats, noise: float | None, names: Sequence[str], seed: int, epoch: int
) -> Floats:
    """Each supplier's column has its own stream, so order and absentees change no other column."""
    if not noise or not len(answers):
        return answers
    if answers.ndim == 1:
        return add_noise(answers, noise, stream(seed, "value", epoch))
    streams = (stream(seed, "gradient", name, epoch) for name in names)
    columns = zip(answers.T, streams, strict=True)
    return np.column_stack([add_noise(column, noise, rng) for column, rng in columns])
