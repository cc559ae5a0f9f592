"""Serves trials over HTTP: to `pvcg value --url`, or to a coordinator as its `http` revenue."""

import hmac
import json
import logging
import math
import secrets
import threading
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Literal, Self

from .errors import RefusalError
from .trials import Purchase, Score

log = logging.getLogger("flwr.pvcg")

_MAX_BODY_BYTES = 16 << 20
_REMEMBERED_CALLS = 4096
_SILENT_CALLER_SECONDS = 30
_BATCH = 100  # about the most trials that an epoch has


class _Refusal(Exception):
    def __init__(self, status: HTTPStatus, detail: str) -> None:
        self.status, self.detail = status, detail


class Oracle:
    """Listens while its `with` block lasts. `run_trials` is called for one batch at a time.

    By default the port is any free one, and the token is made here.
    """

    def __init__(
        self,
        run_trials: Callable[[Sequence[Purchase]], Sequence[Score | None]],
        host: str = "127.0.0.1",
        port: int = 0,
        token: str | None = None,
    ) -> None:
        self._run_trials, self._token = run_trials, token or secrets.token_urlsafe()
        self._one_at_a_time = threading.Lock()
        # A coordinator that restarts, or times out, asks again for what is still being trained.
        self._remembered = lru_cache(_REMEMBERED_CALLS)(self._measure)
        self._server = ThreadingHTTPServer((host, port), partial(_Handler, self))
        self._server.daemon_threads = False  # closing waits for a batch, which is using the grid
        self.url = f"http://{host}:{self._server.server_port}/"

    def __enter__(self) -> Self:
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()

    def revenue(
        self, observes: Literal["parts", "values"] = "parts", batch: int = _BATCH
    ) -> dict[str, Any]:
        """The `revenue` of an auction that is to call this oracle. It holds the token."""
        address = {"kind": "http", "url": self.url, "token": self._token}
        return address | {"observes": observes, "batch": batch}

    def answer(self, authorization: str, body: bytes) -> Sequence[Score | None]:
        if not hmac.compare_digest(authorization.encode(), f"Bearer {self._token}".encode()):
            raise _Refusal(HTTPStatus.UNAUTHORIZED, "the bearer token is missing or wrong")
        question = json.dumps(_read_question(body), sort_keys=True)
        with self._one_at_a_time:
            return self._remembered(question)

    def _measure(self, question: str) -> Sequence[Score | None]:
        asked = json.loads(question)
        counts = (map(round, point) for point in asked["points"])
        return self._run_trials([dict(zip(asked["suppliers"], c, strict=True)) for c in counts])


def _read_question(body: bytes) -> dict[str, Any]:
    try:
        question = json.loads(body)
    except (ValueError, RecursionError):
        question = None
    if not isinstance(question, dict):
        raise _Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, "the body must be a JSON object")
    names, points = question.get("suppliers"), question.get("points")
    if not _are_names(names):
        raise _Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, "suppliers: must be distinct names")
    width = len(question["suppliers"])
    if not isinstance(points, list) or not all(_is_point(point, width) for point in points):
        detail = "points: each needs one quantity, of 0 or more, for each supplier"
        raise _Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, detail)
    return question


def _are_names(names: object) -> bool:
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        return False
    return len(set(names)) == len(names)


def _is_point(point: object, width: int) -> bool:
    if not isinstance(point, list) or len(point) != width:
        return False
    return all(isinstance(x, int | float) and 0 <= x < math.inf for x in point)


class _Handler(BaseHTTPRequestHandler):
    timeout = _SILENT_CALLER_SECONDS

    def __init__(self, oracle: Oracle, *connection: Any) -> None:
        self._oracle = oracle
        super().__init__(*connection)

    def do_POST(self) -> None:
        try:
            values = self._oracle.answer(self.headers.get("Authorization", ""), self._body())
        except _Refusal as refusal:
            self._reply(refusal.status, {"detail": refusal.detail})
        except RefusalError as refusal:
            log.error("%s", refusal)
            self._reply(HTTPStatus.FORBIDDEN, {"detail": str(refusal)})
        except Exception:  # the coordinator retries, and the ServerApp's log has the cause
            log.exception("A batch of trials could not be run")
            self._reply(HTTPStatus.INTERNAL_SERVER_ERROR, {"detail": "see the ServerApp's log"})
        else:
            self._reply(HTTPStatus.OK, {"values": values})

    def _body(self) -> bytes:
        length = self.headers.get("Content-Length", "")
        if not length.isdecimal():
            raise _Refusal(HTTPStatus.LENGTH_REQUIRED, "Content-Length is required")
        if int(length) > _MAX_BODY_BYTES:
            raise _Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "the body is too large")
        return self.rfile.read(int(length))

    def _reply(self, status: HTTPStatus, body: dict[str, Any]) -> None:
        content = json.dumps(body).encode()
        try:
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)
        except OSError:
            log.warning("The caller left before its answer; a repeat is answered from memory")

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged."""
