"""One call to a supplier or an oracle: a deadline on the whole of it, and bounded retries."""

import asyncio
import json
import socket
import ssl
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from typing import TypeVar

import aiohttp
import httpx
from aiohttp.abc import ResolveResult
from httpx_aiohttp import AiohttpTransport
from pydantic import ValidationError

from pvcg.transport.addresses import AddressPolicy
from pvcg_shared.errors import InputError, PeerError
from pvcg_shared.schema import describe
from pvcg_shared.serving import KEEP_ALIVE_SECONDS

MAX_RETRY_AFTER = 120
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 4.0
_IN_FLIGHT = 256
_REPLY_BYTES, _BYTES_PER_NUMBER = 65_536, 64

Parsed = TypeVar("Parsed")


class CallError(PeerError):
    def __init__(self, cause: str, retry_after: float = 0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


@dataclass(frozen=True)
class Call:
    url: str
    token: str | None = field(repr=False)
    body: bytes | None = field(default=None, repr=False)
    numbers: int = 0  # how many the reply should hold, which bounds its size


class _GuardedResolver(aiohttp.ThreadedResolver):
    """Judges the very addresses that will be connected to, so a name cannot change in between."""

    def __init__(self, policy: AddressPolicy) -> None:
        super().__init__()
        self._policy = policy

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        found = await super().resolve(host, port, family)
        if allowed := [entry for entry in found if self._policy.permits(host, entry["host"])]:
            return allowed
        raise OSError(0, "it resolves to an address that is not allowed")


class Caller:
    """Belongs to one event loop. It follows no redirect, keeps no cookie and uses no proxy."""

    def __init__(self, policy: AddressPolicy, tls: ssl.SSLContext) -> None:
        self._policy, self._slots = policy, asyncio.Semaphore(_IN_FLIGHT)
        self._checked: set[str] = set()

        def session() -> aiohttp.ClientSession:
            connector = aiohttp.TCPConnector(
                ssl=tls,
                limit=0,
                resolver=_GuardedResolver(policy),
                use_dns_cache=False,  # a restarted container may have a new address
                keepalive_timeout=KEEP_ALIVE_SECONDS / 2,
            )
            return aiohttp.ClientSession(connector=connector, cookie_jar=aiohttp.DummyCookieJar())

        self._transport = AiohttpTransport(verify=tls, client=session)

    async def close(self) -> None:
        await self._transport.aclose()

    async def call_with_retries(
        self, call: Call, parse: Callable[[bytes], Parsed], timeout: float, retries: int
    ) -> Parsed:
        for attempt in range(retries):
            began = time.monotonic()
            try:
                return await self.call_once(call, parse, timeout)
            except CallError as error:
                if error.retry_after > MAX_RETRY_AFTER:
                    raise CallError(f"{error}, with a wait of over {MAX_RETRY_AFTER} s") from None
                pause = min(_FIRST_PAUSE * 2**attempt, _LONGEST_PAUSE) - (time.monotonic() - began)
                await asyncio.sleep(max(pause, error.retry_after))
        return await self.call_once(call, parse, timeout)

    async def call_once(
        self, call: Call, parse: Callable[[bytes], Parsed], timeout: float
    ) -> Parsed:
        try:
            async with self._slots, asyncio.timeout(timeout):
                content = await self._fetch(call)
            return parse(content)
        except TimeoutError:
            raise CallError(f"timeout: no complete reply within {timeout:g} s") from None
        except ValidationError as error:
            raise CallError(f"invalid reply: {describe(error.errors()[:1], None)}") from None
        except InputError as error:
            raise CallError(str(error)) from None
        except (httpx.HTTPError, aiohttp.ClientError, OSError, ValueError) as error:
            raise CallError(_connection_problem(error)) from None

    async def _fetch(self, call: Call) -> bytes:
        if call.url not in self._checked:
            self._policy.check(call.url)
            self._checked.add(call.url)
        headers = {"Accept-Encoding": "identity", "Content-Type": "application/json"}
        if call.token:
            headers["Authorization"] = f"Bearer {call.token}"
        method = "GET" if call.body is None else "POST"
        request = httpx.Request(method, call.url, headers=headers, content=call.body)
        response = await self._transport.handle_async_request(request)
        content, limit = bytearray(), _REPLY_BYTES + _BYTES_PER_NUMBER * call.numbers
        try:
            async for chunk in response.aiter_raw():
                content += chunk
                if len(content) > limit:
                    raise CallError(f"the reply is too large: over {limit:,} bytes")
        finally:
            await response.aclose()
        if not response.is_success:
            wait = retry_after(response.headers.get("Retry-After"), time.time())
            raise CallError(_refusal(response.status_code, content, call.token), wait)
        return bytes(content)


def retry_after(header: str | None, now: float) -> float:
    """Seconds to wait, from a count or an HTTP date."""
    try:
        if header is None or header.isdigit():
            return float(header or 0)
        return max(parsedate_to_datetime(header).timestamp() - now, 0)
    except (ValueError, OverflowError):
        return 0


def _refusal(status: int, content: bytearray, token: str | None) -> str:
    if 300 <= status < 400:
        return f"HTTP {status}: a redirect, which is not followed"
    try:
        detail = json.loads(content)["detail"]
    except (ValueError, LookupError, TypeError, RecursionError):
        detail = None
    if not isinstance(detail, str) or (token and token in detail):
        return f"HTTP {status}"
    return f"HTTP {status}: " + "".join(filter(str.isprintable, detail[:200]))


def _connection_problem(error: BaseException) -> str:
    """Says why in our own words: a parser's message can quote what the peer sent."""
    cause = error.__cause__ or error
    if isinstance(cause, aiohttp.ClientConnectorCertificateError):
        reason = getattr(cause.certificate_error, "verify_message", "not trusted")
        return f"TLS certificate refused: {reason}"
    if isinstance(cause, aiohttp.ClientSSLError):
        return "the TLS handshake failed"
    if isinstance(cause, aiohttp.ClientConnectorError):
        refused = isinstance(cause.os_error, ConnectionRefusedError)
        return f"unreachable: {'connection refused' if refused else cause.os_error.strerror}"
    return f"the connection broke before a valid reply ({type(cause).__name__})"
