"""Serves a user's function as an HTTP revenue oracle."""

import logging
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from fastapi import FastAPI

from coordinator.revenue.oracles import call
from shared.errors import InputError, PvcgError
from shared.web import BearerToken, check_token, create_service, problems
from shared.wire import Gradients, RevenueQuestion, Values

log = logging.getLogger("pvcg.revenue")


def create_oracle(function: Callable[..., Any], values: bool, token: str) -> FastAPI:
    app = create_service("pvcg revenue oracle", "Measures the buyer's revenue.", 8 << 20)
    one_at_a_time = threading.Lock()

    # A coordinator that restarts, or times out, asks again for what is still being measured.
    @lru_cache(maxsize=4096 if values else 16)
    def measure(question: str) -> Values | Gradients:
        points = np.array(RevenueQuestion.model_validate_json(question).points)
        answers = call(function, points, values).tolist()
        return Values(values=answers) if values else Gradients(gradients=answers)

    @app.post("/", responses=problems(), tags=["revenue"])
    def answer(given: BearerToken, question: RevenueQuestion) -> Values | Gradients:
        """The revenue, or its gradient, at each point."""
        check_token(given, token)
        if any(len(point) != len(question.suppliers) for point in question.points):
            raise InputError("points: each needs one quantity for each supplier")
        try:
            with one_at_a_time:
                return measure(question.model_dump_json())
        except InputError as error:
            log.error("%s", error)
            raise PvcgError(str(error)) from None

    return app
