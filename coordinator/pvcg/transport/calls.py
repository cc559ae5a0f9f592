"""One call to a supplier or an oracle: a deadline on the whole of it, and bounded retries."""

import asyncio
import json
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from functools import lru_cache
from typing import Literal, NamedTuple, TypeVar

import aiohttp
import httpx
from pydantic import ValidationError
from yarl import URL

from pvcg.transport.addresses import AddressPolicy
from pvcg.transport.local import SHORTAGES, Resolver, Sockets, StallClock
from pvcg.transport.tls import ReloadingTls
from pvcg_shared.connections import USER_AGENT, certificate_problem
from pvcg_shared.errors import AuctionError, InputError, PeerError
from pvcg_shared.schema import describe
from pvcg_shared.serving import KEEP_ALIVE_SECONDS

MAX_RETRY_AFTER = 120
LOCAL_PATIENCE_SECONDS = 60.0  # for a fault of our own to pass
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 4.0
_REPLY_BYTES, _BYTES_PER_NUMBER = 65_536, 64
_STALLED_SHARE = 0.2  # of its timeout; a call that lost more to our own stall does not count
_REMEMBERED_URLS = 40_000

Parsed = TypeVar("Parsed")
# What a failure leaves in doubt: whether our own look-ups work, or our own network.
Doubt = Literal["names", "network"]


class CallError(PeerError):
    def __init__(self, cause: str, retry_after: float = 0, doubt: Doubt | None = None) -> None:
        super().__init__(cause)
        self.retry_after, self.doubt = retry_after, doubt


class LocalFaultError(AuctionError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"the coordinator could not call out, and blames no supplier: {cause}")


@dataclass(frozen=True)
class Call:
    url: str
    token: str | None = field(repr=False)
    body: bytes | None = field(default=None, repr=False)
    numbers: int = 0  # how many the reply should hold, which bounds its size


class Patience(NamedTuple):
    timeout: float  # for each try
    retries: int
    at_least: float = 0  # seconds for which to keep trying, whatever the retries


class Caller:
    """One for a process, so that its limits hold for all auctions together.

    It belongs to one event loop. It follows no redirect, keeps no cookie and uses no proxy.
    """

    def __init__(self, policy: AddressPolicy, tls: ReloadingTls) -> None:
        self._policy, self._tls, self._sockets = policy, tls, Sockets()
        self._slots, self._resolver = asyncio.Semaphore(self._sockets.most_calls), Resolver(policy)
        self._checked = lru_cache(_REMEMBERED_URLS)(self._check)
        self._stalls = StallClock()
        self._ticking = asyncio.create_task(self._stalls.run())
        connector = aiohttp.TCPConnector(
            limit=0,
            resolver=self._resolver,
            use_dns_cache=False,  # a restarted container may have a new address
            keepalive_timeout=KEEP_ALIVE_SECONDS / 2,
            socket_factory=self._sockets.create,
        )
        self._session = aiohttp.ClientSession(
            connector=connector,
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(),
            headers={"User-Agent": USER_AGENT, "Accept-Encoding": "gzip"},
        )

    async def close(self) -> None:
        self._ticking.cancel()
        await self._session.close()

    async def call_with_retries(
        self, call: Call, parse: Callable[[bytes], Parsed], patience: Patience
    ) -> Parsed:
        deadline, failures, pause = time.monotonic() + patience.at_least, 0, _FIRST_PAUSE
        while True:
            began = time.monotonic()
            try:
                return await self.call_once(call, parse, patience.timeout)
            except CallError as error:
                failures += 1
                if failures > patience.retries and began >= deadline:
                    raise
                if error.retry_after > MAX_RETRY_AFTER:
                    raise CallError(f"{error}, with a wait of over {MAX_RETRY_AFTER} s") from None
                await asyncio.sleep(max(began + pause - time.monotonic(), error.retry_after))
                pause = min(2 * pause, _LONGEST_PAUSE)

    async def call_once(
        self, call: Call, parse: Callable[[bytes], Parsed], timeout: float
    ) -> Parsed:
        """A try that fails by our own fault is no try. If that lasts, it is a LocalFaultError."""
        deadline = None
        while True:
            try:
                return read_reply(parse, await self._fetch(call, timeout))
            except LocalFaultError:
                deadline = deadline or time.monotonic() + LOCAL_PATIENCE_SECONDS
                if time.monotonic() > deadline:
                    raise
                await asyncio.sleep(_FIRST_PAUSE)

    async def _fetch(self, call: Call, timeout: float) -> bytes:
        url = self._checked(call.url)
        async with self._slots:  # the clock starts after this queue
            host = url.raw_host or ""
            stalled, looked_up = self._stalls.seconds, self._resolver.seconds(host)
            try:
                async with asyncio.timeout(timeout):
                    return await self._request(url, call)
            except (aiohttp.ClientError, OSError, ValueError) as error:
                if isinstance(error, OSError) and error.errno in SHORTAGES:
                    raise LocalFaultError(str(error.strerror)) from None
                if self._stalls.seconds - stalled > _STALLED_SHARE * timeout:
                    raise LocalFaultError("this process is frozen or starved of time") from None
                slow_name = self._resolver.seconds(host) - looked_up > _STALLED_SHARE * timeout
                raise _connection_problem(error, timeout, slow_name) from None

    def _check(self, url: str) -> URL:
        try:
            self._policy.check(url)
            return URL(str(httpx.URL(url)), encoded=True)
        except ValueError as error:
            raise CallError(str(error)) from None

    async def _request(self, url: URL, call: Call) -> bytes:
        headers = {"Content-Type": "application/json"}
        if call.token:
            headers["Authorization"] = f"Bearer {call.token}"
        if not self._sockets.may_keep_another:
            headers["Connection"] = "close"
        method, tls = "GET" if call.body is None else "POST", self._tls.current()
        content, limit = bytearray(), _REPLY_BYTES + _BYTES_PER_NUMBER * call.numbers
        async with self._session.request(
            method,
            url,
            data=call.body,
            headers=headers,
            allow_redirects=False,
            ssl=tls,
        ) as response:
            async for chunk in response.content.iter_any():
                content += chunk
                if len(content) > limit:
                    raise CallError(f"the reply is too large: over {limit:,} bytes")
        if not 200 <= response.status < 300:
            wait = retry_after(response.headers.get("Retry-After"), time.time())
            raise CallError(_refusal(response.status, content, call.token), wait)
        return bytes(content)


def read_reply(parse: Callable[[bytes], Parsed], content: bytes) -> Parsed:
    """Some frameworks write a byte-order mark, or even UTF-16."""
    try:
        if (encoding := json.detect_encoding(content)) != "utf-8":
            content = content.decode(encoding, "replace").encode()
        return parse(content)
    except ValidationError as error:
        raise CallError(f"invalid reply: {describe(error.errors()[:1], None)}") from None
    except InputError as error:
        raise CallError(str(error)) from None


def retry_after(header: str | None, now: float) -> float:
    """Seconds to wait, from a count or an HTTP date."""
    try:
        if header is None or header.isdigit():
            return float(header or 0)
        return max(parsedate_to_datetime(header).timestamp() - now, 0)
    except (ValueError, OverflowError):
        return 0


def stated_problem(content: bytes | bytearray) -> str | None:
    """The `detail` of a peer's error, fit to be shown."""
    try:
        detail = json.loads(content)["detail"]
    except (ValueError, LookupError, TypeError, RecursionError):
        return None
    return "".join(filter(str.isprintable, detail[:200])) if isinstance(detail, str) else None


def _refusal(status: int, content: bytearray, token: str | None) -> str:
    if 300 <= status < 400:
        return f"HTTP {status}: a redirect, which is not followed"
    detail = stated_problem(content)
    if detail is None or (token and token.encode() in content):
        return f"HTTP {status}"
    return f"HTTP {status}: {detail}"


def _connection_problem(error: Exception, timeout: float, slow_name: bool) -> CallError:
    """Says why in our own words: a parser's message can quote what the peer sent."""
    if isinstance(error, TimeoutError):
        if slow_name:
            words = f"timeout: its name did not resolve in time for a reply within {timeout:g} s"
            return CallError(words, 0, "names")
        return CallError(f"timeout: no complete reply within {timeout:g} s", 0, "network")
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        reason = getattr(error.certificate_error, "verify_message", "not trusted")
        return CallError(certificate_problem(reason))
    if isinstance(error, aiohttp.ClientSSLError):
        return CallError("the TLS handshake failed")
    if not isinstance(error, aiohttp.ClientConnectorError):
        return CallError(f"the connection broke before a valid reply ({type(error).__name__})")
    cause = error.os_error
    if isinstance(cause, ConnectionRefusedError):
        return CallError("unreachable: connection refused")
    if isinstance(cause, PermissionError):
        return CallError(f"unreachable: {cause.strerror}")
    doubt: Doubt = "names" if isinstance(cause, socket.gaierror) else "network"
    return CallError(f"unreachable: {cause.strerror or 'no address answers'}", 0, doubt)
