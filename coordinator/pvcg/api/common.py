"""Who may call a route, and the parameter types that routes share."""

from typing import Annotated, Generic, TypeVar

from fastapi import Depends, Path, Query, Request, Response
from pydantic import BaseModel

from pvcg.service.parties import PartyService
from pvcg.service.resources import Resources
from pvcg.service.statements import Statements
from pvcg.storage.vault import digest
from pvcg_shared.web import BearerToken

Item = TypeVar("Item")


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    total: int


def resources_of(request: Request) -> Resources:
    resources: Resources = request.app.state.resources
    return resources


def _operator(request: Request, token: BearerToken) -> Resources:
    PartyService(resources := resources_of(request)).require_operator(digest(token))
    return resources


def _party(request: Request, token: BearerToken) -> Statements:
    resources = resources_of(request)
    return Statements(resources, PartyService(resources).require_party(digest(token)))


# A route can reach the stores only through one of these two, so none can forget its check.
Operator = Annotated[Resources, Depends(_operator)]
OwnStatements = Annotated[Statements, Depends(_party)]

PRINTABLE = r"^[^\x00-\x1f]+$"
AuctionId = Annotated[str, Path(pattern=PRINTABLE, max_length=128, examples=["7f3a9c1e5b2d4086"])]
PartyName = Annotated[str, Path(pattern=PRINTABLE, max_length=128, examples=["s1"])]
Limit = Annotated[int, Query(ge=1, le=10_000)]
Offset = Annotated[int, Query(ge=0, le=2**31 - 1)]


def download(content: str, media_type: str, name: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"', "Cache-Control": "no-store"}
    return Response(content, media_type=media_type, headers=headers)
