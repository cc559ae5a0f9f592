"""Calls to a pvcg coordinator, through an httpx client that has its URL and the operator token."""

import logging
import secrets
import time
from collections.abc import Mapping
from typing import Any

import httpx

from .errors import AuctionError

log = logging.getLogger("flwr.pvcg")

_POLL_SECONDS = 1
_OUTAGE_SECONDS = 120  # a coordinator that restarts resumes its auctions
_PASSING = {429, 502, 503, 504}  # from the coordinator, or from a proxy while it restarts


class _Outage(Exception):
    def __init__(self, cause: str, retry_after: str = "") -> None:
        super().__init__(cause)
        self.pause = max(int(retry_after) if retry_after.isdecimal() else 0, _POLL_SECONDS)


def run_auction(coordinator: httpx.Client, request: Mapping[str, Any]) -> str:
    """Starts an auction, with the body of POST /v1/auctions. Gives its id once it is completed."""
    once = {"Idempotency-Key": secrets.token_hex()}
    state = call(coordinator, "POST", "/v1/auctions", json=dict(request), headers=once)
    while state["status"] in ("open", "queued", "running"):
        time.sleep(_POLL_SECONDS)
        state = call(coordinator, "GET", f"/v1/auctions/{state['id']}")
    check_completed(state)
    return str(state["id"])


def check_completed(state: Mapping[str, Any]) -> None:
    if state["status"] != "completed":
        cause = f": {state['error']}" if state.get("error") else ""
        raise AuctionError(f"the auction is {state['status']}, not completed{cause}")


def call(coordinator: httpx.Client, method: str, path: str, **options: Any) -> Any:
    """The reply's JSON. The request must be safe to repeat."""
    deadline = time.monotonic() + _OUTAGE_SECONDS
    while True:
        try:
            return _call_once(coordinator, method, path, **options)
        except _Outage as outage:
            if time.monotonic() + outage.pause > deadline:
                raise AuctionError(str(outage)) from None
            log.warning("Trying again in %d s: %s", outage.pause, outage)
            time.sleep(outage.pause)


def _call_once(coordinator: httpx.Client, method: str, path: str, **options: Any) -> Any:
    try:
        reply = coordinator.request(method, path, **options)
    except httpx.TransportError as error:
        cause = type(error).__name__  # its message may quote the token's header
        raise _Outage(f"the coordinator is out of reach ({cause})") from None
    if reply.is_success:
        return reply.json() if reply.content else None
    problem = f"{method} {path}: HTTP {reply.status_code} {reply.text[:500]}"
    if reply.status_code in _PASSING:
        raise _Outage(problem, reply.headers.get("Retry-After", ""))
    raise AuctionError(problem)
