"""Serves a user's function as an HTTP revenue oracle."""

import logging
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from fastapi import FastAPI

from pvcg.revenue.oracles import FUNCTION, gradients_at, run_trial
from pvcg.revenue.specs import MAX_BATCH
from pvcg.valuation.failures import FailureLog
from pvcg.valuation.readings import check_part_counts
from pvcg_shared.errors import InputError, PvcgError
from pvcg_shared.web import BearerToken, check_token, create_service, problems
from pvcg_shared.wire import Gradients, RevenueQuestion, Trial, Values

_MAX_BODY = 16 << 20  # the largest batch for 200 suppliers takes 10 MB
_REMEMBERED_TRIALS = 2 * MAX_BATCH  # the largest batch, while other auctions go on
_REMEMBERED_GRADIENT_CALLS = 16  # one for each auction that a coordinator runs at once
log = logging.getLogger("pvcg.revenue")


class _TrialKey(NamedTuple):
    """The same point at another position is a new trial, with noise of its own."""

    auction_id: str
    epoch: int
    position: int
    suppliers: tuple[str, ...]
    point: tuple[float, ...]


class _Oracle:
    """A coordinator that restarts, or times out, asks again; so answers are remembered."""

    def __init__(self, function: Callable[..., Any], observes: str) -> None:
        self._function, self._observes = function, observes
        self._failures = FailureLog(FUNCTION)
        self._trial = lru_cache(_REMEMBERED_TRIALS)(self._run_trial)
        self._gradients = lru_cache(_REMEMBERED_GRADIENT_CALLS)(self._take_gradients)

    def answer(self, question: RevenueQuestion) -> Values | Gradients:
        if self._observes == "gradients":
            return self._gradients(question.model_dump_json())
        suppliers = tuple(question.suppliers)
        trials: list[Trial] = []
        for position, point in enumerate(question.points, question.index):
            key = _TrialKey(question.auction_id, question.epoch, position, suppliers, tuple(point))
            trials.append(self._trial(key))
            check_part_counts(trials, FUNCTION)
        return Values(values=trials)

    def _run_trial(self, key: _TrialKey) -> Trial:
        return run_trial(self._function, np.array(key.point), self._observes, self._failures)

    def _take_gradients(self, question: str) -> Gradients:
        points = np.array(RevenueQuestion.model_validate_json(question).points)
        return Gradients(gradients=gradients_at(self._function, points).tolist())


def create_oracle(function: Callable[..., Any], observes: str, token: str) -> FastAPI:
    app = create_service("pvcg revenue oracle", "Measures the buyer's revenue.", _MAX_BODY)
    oracle = _Oracle(function, observes)
    one_at_a_time = threading.Lock()

    @app.post("/", responses=problems(), tags=["revenue"])
    def answer(given: BearerToken, question: RevenueQuestion) -> Values | Gradients:
        """The revenue, its parts or its gradient at each point; null for a trial that failed."""
        check_token(given, token)
        if any(len(point) != len(question.suppliers) for point in question.points):
            raise InputError("points: each needs one quantity for each supplier")
        try:
            with one_at_a_time:
                return oracle.answer(question)
        except InputError as error:
            log.error("%s", error)
            raise PvcgError(str(error)) from None

    return app
