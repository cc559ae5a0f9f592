"""What every pvcg web service has: offline docs, bounded bodies, and errors as {"detail": ...}."""

import hmac
import json
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import numpy as np
from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPBearer
from fastapi_offline import FastAPIOffline
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pvcg_shared import __version__
from pvcg_shared.errors import AccessError, PvcgError
from pvcg_shared.schema import describe
from pvcg_shared.wire import Health, Problem

MAX_NESTING = 16
_STRINGS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.S)
_RETRY = {"Retry-After": "5"}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: _RETRY, 503: _RETRY}
_MEANINGS = {
    400: "The body cannot be read",
    401: "The token is missing or wrong",
    403: "The token is valid, but may not do this",
    404: "There is no such thing",
    409: "Not possible in the present state",
    413: "The body is too large",
    422: "The request is not valid",
    429: "A limit is reached",
    503: "Storage is not available; nothing was changed",
    504: "Storage failed, and the request may have been carried out",
}


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """OpenAPI entries for the errors of any guarded route, and for these."""
    listed = sorted({400, 401, 403, 413, 422, 503, 504, *statuses})
    return {status: {"model": Problem, "description": _MEANINGS[status]} for status in listed}


class _Bearer(HTTPBearer):
    """One dependency for the header and its refusal, since FastAPI takes long to solve each."""

    async def __call__(self, request: Request) -> str:  # type: ignore[override]
        if (given := await super().__call__(request)) is None:
            raise AccessError("send the header 'Authorization: Bearer <token>'")
        return given.credentials


BearerToken = Annotated[str, Depends(_Bearer(scheme_name="HTTPBearer", auto_error=False))]


def check_token(given: str, expected: str) -> None:
    if not hmac.compare_digest(given.encode(), expected.encode()):
        raise AccessError("the token is wrong")


def problem(status: int, detail: str) -> Response:
    body = json.dumps({"detail": detail})
    return Response(body, status, _HEADERS.get(status), "application/json")


def create_service(
    title: str, description: str, max_body: int, check_ready: Callable[[], object] = lambda: None
) -> FastAPI:
    app: FastAPI = FastAPIOffline(
        title=title,
        description=description,
        version=__version__,
        redoc_url=None,
        static_url="/docs/static",
        swagger_ui_parameters={"validatorUrl": None},
        redirect_slashes=False,
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    app.add_middleware(BoundedBody, limit=max_body)

    @app.exception_handler(PvcgError)
    async def known(_: Request, error: PvcgError) -> Response:
        return problem(error.http_status, str(error))

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Response:
        return problem(422, describe([_in_body(e) for e in error.errors()], error.body))

    @app.get("/healthz", tags=["health"], responses=problems())
    async def health(ready: bool = False) -> Health:
        """Answers while the process is alive; with `ready`, while it can work. Needs no token."""
        if ready:
            await run_in_threadpool(check_ready)
        return Health()

    return app


def _in_body(error: Mapping[str, Any]) -> Mapping[str, Any]:
    if error["type"] == "json_invalid":
        return {**error, "loc": (), "msg": "the body is not valid JSON"}
    if isinstance(error.get("input"), bytes):
        return {**error, "loc": (), "msg": "send the header 'Content-Type: application/json'"}
    return {**error, "loc": error["loc"][1:] or error["loc"]}


def nesting(body: bytes) -> int:
    """How deeply a JSON text nests, found without parsing it."""
    if not body:
        return 0
    marks = np.frombuffer(_STRINGS.sub(b"", body), np.uint8) | 32  # folds [] onto {}
    marks = marks[(marks == ord("{")) | (marks == ord("}"))]
    return int(np.cumsum(np.where(marks == ord("{"), 1, -1)).max(initial=0))


def _is_too_deep(body: bytes) -> bool:
    has_many_brackets = body.count(b"[") + body.count(b"{") > MAX_NESTING
    return has_many_brackets and nesting(body) > MAX_NESTING


class BoundedBody:
    """Refuses a body that is too large or too deep before anything parses it."""

    def __init__(self, app: ASGIApp, limit: int) -> None:
        self._app, self._limit = app, limit

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers, body = Headers(scope=scope), bytearray()
        size, more = int(headers.get("content-length", 0)), True
        while more and size <= self._limit:
            message = await receive()
            if message["type"] == "http.disconnect":
                return None
            body += message.get("body", b"")
            size, more = len(body), message.get("more_body", False)
        pending: list[Message] = [{"type": "http.request", "body": bytes(body)}]

        async def replay() -> Message:
            return pending.pop() if pending else await receive()

        app = self._app
        if size > self._limit:
            app = problem(413, f"the body is larger than {self._limit:,} bytes")
        elif "json" in headers.get("content-type", "") and _is_too_deep(bytes(body)):
            app = problem(422, f"the body nests more than {MAX_NESTING} levels deep")
        return await app(scope, replay, send)
