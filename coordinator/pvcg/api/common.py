"""Who may call a route, and the parameter types that routes share."""

import asyncio
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Annotated, Generic, TypeVar
from urllib.parse import unquote

from anyio import from_thread
from fastapi import Depends, Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from pvcg.api.gate import client_address, gate_of
from pvcg.service.callers import Caller, require_party, require_user
from pvcg.service.offers import OfferService
from pvcg.service.resources import Resources
from pvcg.service.statements import Statements
from pvcg.service.tenders import Bidder
from pvcg.storage.database import Row
from pvcg_shared.errors import ConflictError
from pvcg_shared.proofs import token_hash
from pvcg_shared.terminal import printable
from pvcg_shared.web import BearerToken

Item = TypeVar("Item")
_NAME_LETTERS = 64
_HANG_UP_SECONDS = 0.001  # for the server to notice a connection that is closed already
_CHUNK_LETTERS = 1 << 19  # the server copies a chunk several times, best within the cache


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    total: int


def resources_of(request: Request) -> Resources:
    resources: Resources = request.app.state.resources
    return resources


def acting(request: Request, who: str) -> Resources:
    actor = f"{who}, from {client_address(request)}"
    check_awaited = partial(from_thread.run, _check_awaited, request)
    return resources_of(request).acting_as(actor, check_awaited)


async def _check_awaited(request: Request) -> None:
    try:
        await asyncio.wait_for(disconnection(request), _HANG_UP_SECONDS)
    except TimeoutError:
        return
    raise ConflictError("the sender stopped waiting for the reply, so nothing was changed")


async def disconnection(request: Request) -> None:
    """Returns once the client has hung up."""
    while (await request.receive())["type"] != "http.disconnect":
        pass


def _user(request: Request, token: BearerToken) -> Caller:
    with gate_of(request).checking(request, token_hash(token)):
        caller = require_user(resources_of(request), token_hash(token))
    caller.require_for(request.method)
    return caller


CurrentUser = Annotated[Caller, Depends(_user)]


def _operator(request: Request, caller: CurrentUser) -> Resources:
    """The operator's token may be shared, so a name that comes with it is shown as a mere claim."""
    claimed = printable(unquote(request.headers.get("from", ""))[:_NAME_LETTERS]).strip()
    claim = f", by its own account {claimed!r}" if claimed and not caller.name else ""
    return acting(request, f"{caller}{claim}")


def _admin(request: Request, caller: CurrentUser) -> Resources:
    caller.require("admin")
    return _operator(request, caller)


def _party(request: Request, token: str) -> tuple[Resources, Row]:
    with gate_of(request).checking(request, token_hash(token)):
        caller = require_party(resources_of(request), token_hash(token))
    assert caller.party is not None
    return acting(request, str(caller)), caller.party


def _statements(request: Request, token: BearerToken) -> Statements:
    return Statements(*_party(request, token))


def _offers(request: Request, token: BearerToken) -> OfferService:
    return OfferService(*_party(request, token))


def _bidder(request: Request, token: BearerToken) -> Bidder:
    return Bidder(*_party(request, token))


# A route reaches the stores through one of these, so that it cannot forget its check.
Operator = Annotated[Resources, Depends(_operator)]  # an auditor to read, and else a buyer
Admin = Annotated[Resources, Depends(_admin)]
OwnStatements = Annotated[Statements, Depends(_statements)]
OwnOffer = Annotated[OfferService, Depends(_offers)]
OwnTenders = Annotated[Bidder, Depends(_bidder)]

PRINTABLE = r"^[^\x00-\x1f]+$"
AuctionId = Annotated[str, Path(pattern=PRINTABLE, max_length=128, examples=["7f3a9c1e5b2d4086"])]
PartyName = Annotated[str, Path(pattern=PRINTABLE, max_length=128, examples=["s1"])]
Limit = Annotated[int, Query(ge=1, le=10_000)]
LimitOrAll = Annotated[int | None, Query(ge=1, le=10_000, description="By default, all")]
Offset = Annotated[int, Query(ge=0, le=2**31 - 1)]


def download(content: str | bytes | Iterator[str], media_type: str, name: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"', "Cache-Control": "no-store"}
    if isinstance(content, str | bytes):
        return Response(content, media_type=media_type, headers=headers)
    return StreamingResponse(chunks(content), media_type=media_type, headers=headers)


def chunks(texts: Iterator[str]) -> Iterator[bytes]:
    """The next text is fetched while this one is sent."""
    reader = ThreadPoolExecutor(1)
    try:
        coming = reader.submit(next, texts, None)
        while (text := coming.result()) is not None:
            coming = reader.submit(next, texts, None)
            for start in range(0, len(text), _CHUNK_LETTERS):
                yield text[start : start + _CHUNK_LETTERS].encode()
    finally:
        reader.shutdown(wait=False)  # if the client hung up, this may run on the event loop
