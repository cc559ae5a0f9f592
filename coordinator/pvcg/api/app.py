"""The coordinator's API as one application, with its metrics."""

import time
from collections.abc import Iterator
from functools import partial
from typing import get_args

from fastapi import FastAPI, Response
from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from pvcg.api import accounts, auctions, inbox, parties, statements, tenders
from pvcg.api.common import Operator
from pvcg.api.gate import Gate
from pvcg.api.proxies import MountedAt
from pvcg.service import signer
from pvcg.service.inbox import InboxService
from pvcg.service.resources import Resources
from pvcg.storage.statuses import Status
from pvcg_shared.web import create_service, problems
from pvcg_shared.wire import KEYS_PATH, KeySet

MAX_BODY = 8 << 20
_SUMMARY = (
    "Runs Procurement-VCG auctions. Authorize with the operator token or a user's credential; "
    "the routes under /v1/statements, /v1/account, /v1/tenders, /v1/offer and /v1/inbox "
    "take a party's own credential."
)


def create_api(resources: Resources) -> FastAPI:
    config = resources.config
    check_ready = partial(resources.replicas.check_ready, config.takeover_seconds)
    app = create_service("pvcg coordinator", _SUMMARY, MAX_BODY, check_ready)
    app.state.resources = resources
    app.state.gate = Gate()
    app.state.inbox = InboxService(resources)
    for module in (inbox, tenders, parties, auctions, accounts, statements):
        app.include_router(module.router)

    @app.get(KEYS_PATH, tags=["credentials"], responses=problems())
    def public_keys() -> KeySet:
        """The keys that sign commitments and receipts. Needs no token."""
        return signer.published_keys(resources)

    registry = CollectorRegistry()
    registry.register(_Stored(resources))
    ProcessCollector(registry=registry)
    latency = Histogram("pvcg_request_seconds", "Time to answer", ["status"], registry=registry)
    app.add_middleware(_Timed, latency=latency)
    app.add_middleware(ProxyHeadersMiddleware, trusted_hosts=config.trusted_proxies)
    if config.root_path:
        app.add_middleware(MountedAt, prefix=config.root_path)
    responses = problems(429) | {200: {"content": {"text/plain": {}}}}

    @app.get("/metrics", tags=["health"], response_class=Response, responses=responses)
    def metrics(_: Operator) -> Response:
        """In Prometheus's text format."""
        return Response(generate_latest(registry), media_type="text/plain; version=0.0.4")

    return app


class _Stored(Collector):
    """Read from the database, so every replica reports the same."""

    def __init__(self, resources: Resources) -> None:
        self._resources = resources

    def collect(self) -> Iterator[GaugeMetricFamily]:
        counts = self._resources.auctions.counts()
        by_status = GaugeMetricFamily("pvcg_auctions", "Auctions by status", labels=["status"])
        for status in get_args(Status):
            by_status.add_metric([status], counts.get(status, 0))
        yield by_status
        pending = self._resources.awards.pending_count()
        yield GaugeMetricFamily("pvcg_awards_pending", "Awards not yet acknowledged", pending)
        mails = self._resources.mails.count()
        yield GaugeMetricFamily("pvcg_mails_pending", "Notices not yet mailed", mails)
        suppliers = self._resources.parties.count("supplier")
        yield GaugeMetricFamily("pvcg_suppliers", "Registered suppliers", suppliers)


class _Timed:
    def __init__(self, app: ASGIApp, latency: Histogram) -> None:
        self._app, self._latency = app, latency

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began = time.perf_counter()
        is_poll = b"wait=" in scope.get("query_string", b"")  # which is slow on purpose

        async def observed(message: Message) -> None:
            if message["type"] == "http.response.start" and not is_poll:
                self._latency.labels(message["status"]).observe(time.perf_counter() - began)
            await send(message)

        await self._app(scope, receive, observed)
