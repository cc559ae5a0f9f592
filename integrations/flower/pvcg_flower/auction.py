"""Calls to a pvcg coordinator, through an httpx client that has its URL and the operator token."""

import secrets
import time
from collections.abc import Mapping
from typing import Any

import httpx

_POLL_SECONDS = 1
_OUTAGE_SECONDS = 120  # a coordinator that restarts resumes its auctions


class AuctionError(RuntimeError):
    """The coordinator refused or is out of reach, or the auction has no result."""


def run_auction(coordinator: httpx.Client, request: Mapping[str, Any]) -> str:
    """Starts an auction, with the body of POST /v1/auctions. Gives its id once it is completed."""
    once = {"Idempotency-Key": secrets.token_hex()}
    state = call(coordinator, "POST", "/v1/auctions", json=dict(request), headers=once)
    while state["status"] in ("queued", "running"):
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
            reply = coordinator.request(method, path, **options)
        except httpx.TransportError as error:
            if time.monotonic() > deadline:
                cause = type(error).__name__  # its message may quote the token's header
                raise AuctionError(f"the coordinator is out of reach ({cause})") from None
            time.sleep(_POLL_SECONDS)
        else:
            if not reply.is_success:
                raise AuctionError(f"{method} {path}: HTTP {reply.status_code} {reply.text[:500]}")
            return reply.json() if reply.content else None
