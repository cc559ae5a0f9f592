"""Talks to a running coordinator, for the command line and the demo."""

import ssl
import time
from collections.abc import Callable
from typing import Any, Self
from urllib.parse import quote

import httpx

from pvcg_shared.connections import USER_AGENT
from pvcg_shared.errors import InputError, PeerError, PvcgError

_START_SECONDS = 30
_JOINING_SECONDS = 2  # after which it is worth saying who is awaited
_OUTAGE_SECONDS = 60  # how long `wait` bears with a coordinator that is restarting


class Client:
    def __init__(
        self, url: str, token: str, tls: ssl.SSLContext | bool = True, name: str = ""
    ) -> None:
        if not (token.isascii() and token.isprintable()):
            raise InputError("the token holds characters that no token has")
        try:
            headers = {"Authorization": f"Bearer {token.strip()}", "User-Agent": USER_AGENT}
            headers |= {"From": quote(name)} if name else {}
            self._http = httpx.Client(
                base_url=url, headers=headers, verify=tls, timeout=120, trust_env=False
            )
        except httpx.InvalidURL:
            raise InputError(f"{url!r} is not a valid URL") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def send(self, method: str, *path: str, **options: Any) -> httpx.Response:
        """Each part of `path` is quoted, so a name stays one part."""
        route = "/v1/" + "/".join(quote(part, safe="") for part in path)
        try:
            reply = self._http.request(method, route, **options)
        except httpx.HTTPError as error:
            raise PeerError(
                f"cannot reach the coordinator at {self._http.base_url}: {error}"
            ) from None
        except (ValueError, TypeError) as error:  # such as NaN or a date, which JSON cannot hold
            raise InputError(f"the request cannot be sent: {error}") from None
        if reply.is_success:
            return reply
        try:
            detail = reply.json()["detail"]
        except (ValueError, LookupError, TypeError):
            detail = f"the coordinator answered HTTP {reply.status_code}"
        raise (InputError if reply.is_client_error else PeerError)(detail)

    def get(self, *path: str, **params: Any) -> Any:
        return self.send("GET", *path, params=params).json()

    def post(self, *path: str, body: Any = None, **options: Any) -> Any:
        return self.send("POST", *path, json=body, **options).json()

    def await_start(self) -> None:
        """Bears with a coordinator that was started a moment ago."""
        deadline = time.monotonic() + _START_SECONDS
        while time.monotonic() < deadline:
            try:
                self.get("auctions", limit=1)
                return
            except PeerError:
                time.sleep(0.25)

    def wait(
        self,
        auction_id: str,
        on_progress: Callable[[int, int | None], None],
        on_awaiting: Callable[[Any], None] = lambda auction: None,
    ) -> Any:
        """The auction once it is completed."""
        began = heard = time.monotonic()
        awaited = None
        while True:
            try:
                auction, heard = self.get("auctions", auction_id), time.monotonic()
            except PeerError:
                if time.monotonic() - heard > _OUTAGE_SECONDS:
                    raise
            else:
                on_progress(auction["epoch"], auction["planned_epochs"])
                if heard - began > _JOINING_SECONDS and auction["awaiting_suppliers"] not in (
                    [],
                    awaited,
                ):
                    awaited = auction["awaiting_suppliers"]
                    on_awaiting(auction)
                if auction["status"] == "completed":
                    return auction
                if auction["status"] in ("failed", "cancelled"):
                    raise PvcgError(
                        f"auction {auction_id}: {auction['error'] or 'it was cancelled'}"
                    )
            time.sleep(0.1)
