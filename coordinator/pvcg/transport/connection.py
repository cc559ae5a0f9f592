"""Requests to a running coordinator: what is tried again, and which error a refusal becomes."""

import logging
import math
import os
import random
import ssl
import time
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from http import HTTPStatus
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

import httpx
from pydantic_core import to_jsonable_python

from pvcg.transport.tls import tls_context
from pvcg_shared import __version__, errors
from pvcg_shared.errors import InputError, PeerError, PvcgError

log = logging.getLogger("pvcg.client")
DEFAULT_URL = "http://127.0.0.1:8000"
PATIENCE = 60.0  # seconds; long enough for a coordinator to restart
_TLS_VARIABLES = "PVCG_CA_FILE", "PVCG_CLIENT_CERT", "PVCG_CLIENT_KEY"
_TIMEOUT = httpx.Timeout(120, connect=10)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.2, 2.0
_NOT_SENT = httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout
_NOT_DONE = HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE
_PERHAPS_DONE = HTTPStatus.BAD_GATEWAY, HTTPStatus.GATEWAY_TIMEOUT  # from a proxy
_ERRORS: dict[int, type[PvcgError]] = {
    kind.http_status: kind
    for kind in (
        errors.AccessError,
        errors.ForbiddenError,
        errors.NotFoundError,
        errors.ConflictError,
        errors.OverloadError,
    )
}


class _Passing(Exception):
    """A failure that may pass. `error` is raised if it does not."""

    def __init__(self, error: PvcgError, perhaps_done: bool, retry_after: float = 0) -> None:
        self.error, self.perhaps_done, self.retry_after = error, perhaps_done, retry_after


class Connection:
    """TLS and the operator's name come from the commands' variables."""

    def __init__(self, url: str, token: str, patience: float = PATIENCE) -> None:
        self.url, self._patience = _checked_url(url), patience
        self._headers = {"User-Agent": f"pvcg-client/{__version__}"}
        self.use_token(token)
        if name := os.environ.get("PVCG_OPERATOR_NAME") or os.environ.get("USER"):
            self._headers["From"] = quote(name)
        files = map(os.environ.get, _TLS_VARIABLES if self.url.startswith("https:") else ())
        self._tls = tls_context(*(Path(file) if file else None for file in files))
        self._http = self._open()

    def _open(self) -> httpx.Client:
        return httpx.Client(verify=self._tls, timeout=_TIMEOUT, trust_env=False)

    def use_token(self, token: str) -> None:
        token = token.strip()
        if not (token and token.isascii() and token.isprintable()):
            raise InputError(
                "the token is empty, or holds characters that no token has; "
                "copy it again, with no spaces"
            )
        self._headers["Authorization"] = f"Bearer {token}"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """A later request still works, on a connection of its own."""
        self._http.close()

    def json(self, method: str, route: str, body: Any = None, **options: Any) -> Any:
        """As `send`, and gives the reply's JSON, or None if it is empty."""
        reply = self.send(method, route, body, **options)
        try:
            return reply.json() if reply.content else None
        except ValueError:
            raise PeerError(f"the reply from {self.url} is not a pvcg coordinator's") from None

    def send(
        self,
        method: str,
        route: str,
        body: Any = None,
        *,
        params: Mapping[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
        repeatable: bool = False,
    ) -> httpx.Response:
        """`route` is under /v1. What the coordinator may have done already is sent again only if it
        is a GET, or `repeatable`."""
        request = self._request(method, route, body, params, headers)
        deadline, pause = None, _FIRST_PAUSE
        while True:
            try:
                return self._try(request)
            except _Passing as failure:
                if failure.perhaps_done and not (repeatable or method == "GET"):
                    unsure = "It may have carried out the request; look before you repeat it"
                    raise PeerError(f"{failure.error}. {unsure}") from None
                if deadline is None:
                    deadline = time.monotonic() + self._patience
                    if self._patience:
                        log.warning("%s; trying again for %g s", failure.error, self._patience)
                if (left := deadline - time.monotonic()) <= 0:
                    raise failure.error from None
                time.sleep(min(max(failure.retry_after, pause) * _spread(), left))
                pause = min(2 * pause, _LONGEST_PAUSE)

    def _request(
        self,
        method: str,
        route: str,
        body: Any,
        params: Mapping[str, Any] | None,
        headers: Mapping[str, str] | None,
    ) -> httpx.Request:
        given = {key: value for key, value in (params or {}).items() if value is not None}
        try:
            return self._http.build_request(
                method,
                f"{self.url}/v1/{route}",
                json=to_jsonable_python(body, fallback=_plain),
                params=given or None,  # an empty one would wipe out a query in the route
                headers={**self._headers, **(headers or {})},
            )
        except (ValueError, TypeError, httpx.InvalidURL) as error:  # such as NaN, which JSON lacks
            raise InputError(f"the request cannot be sent: {error}") from None

    def _try(self, request: httpx.Request) -> httpx.Response:
        try:
            with self._open() if self._http.is_closed else nullcontext(self._http) as http:
                reply = http.send(request)
        except httpx.LocalProtocolError:  # its message would quote the header
            raise InputError("the request cannot be sent: a header is not valid") from None
        except httpx.HTTPError as error:
            cause = str(error).rstrip(".") or "the connection broke"
            unreachable = PeerError(f"cannot reach the coordinator at {self.url}: {cause}")
            if _is_refused_by_tls(error):
                raise unreachable from None
            raise _Passing(unreachable, perhaps_done=not isinstance(error, _NOT_SENT)) from None
        if reply.is_success:
            return reply
        if reply.status_code in (*_NOT_DONE, *_PERHAPS_DONE):
            raise _Passing(_error(reply), reply.status_code in _PERHAPS_DONE, _retry_after(reply))
        raise _error(reply)


def route_of(*parts: str) -> str:
    """Each part is quoted, so a name stays one part."""
    for part in parts:
        if not isinstance(part, str) or part in ("", ".", ".."):
            raise InputError(f"{part!r} is not a name or an auction's id")
    return "/".join(quote(part, safe="") for part in parts)


def _checked_url(url: str) -> str:
    try:
        parsed = httpx.URL(url.strip())
    except httpx.InvalidURL:
        raise InputError(
            "the coordinator's URL is not valid; "
            "give one such as http://127.0.0.1:8000, in PVCG_URL"
        ) from None
    if parsed.scheme not in ("http", "https") or not parsed.host:
        raise InputError("the coordinator's URL must start with https:// or http://")
    if parsed.userinfo:
        raise InputError("the coordinator's URL cannot hold a user or a password; give a token")
    return str(parsed).rstrip("/")


def _plain(value: Any) -> Any:
    """What JSON lacks and programs have at hand: NumPy's numbers and arrays, a Series, keys."""
    if hasattr(value, "items"):
        return dict(value.items())
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Iterable):
        return list(value)
    raise TypeError(f"JSON cannot hold a {type(value).__name__}")


def _spread() -> float:
    """So that clients do not return together. It leaves the program's own random numbers alone."""
    return random.SystemRandom().uniform(1, 1.25)


def _is_refused_by_tls(error: BaseException | None) -> bool:
    """Waiting does not mend a certificate. A handshake that is cut short is another kind."""
    while error and not isinstance(error, ssl.SSLError):
        error = error.__cause__ or error.__context__
    return type(error) in (ssl.SSLError, ssl.SSLCertVerificationError)


def _retry_after(reply: httpx.Response) -> float:
    try:
        seconds = float(reply.headers.get("retry-after", 0))
    except ValueError:  # a date
        return 0
    return seconds if math.isfinite(seconds) else 0


def _error(reply: httpx.Response) -> PvcgError:
    try:
        detail = str(reply.json()["detail"])
    except (ValueError, LookupError, TypeError):
        detail = f"the coordinator answered HTTP {reply.status_code}"
    general = InputError if reply.is_client_error else PeerError
    return _ERRORS.get(reply.status_code, general)(detail)
