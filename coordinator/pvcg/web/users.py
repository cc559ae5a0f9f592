"""The page on which an admin adds and revokes users."""

from typing import Any

from fastapi import APIRouter, Response

from pvcg.api.parties import list_users
from pvcg.service.callers import NewUser, add_user
from pvcg.web.parties import Named
from pvcg.web.session import AdminVisit, Visit
from pvcg_shared.errors import InputError
from pvcg_shared.schema import parse

router = APIRouter()


def _page(visit: Visit, status: int = 200, **context: Any) -> Response:
    usual = {"users": list_users(visit.resources).items, "added": None}
    return visit.page("users.html", status, **usual | context)


@router.get("/users")
def users(visit: AdminVisit) -> Response:
    return _page(visit)


@router.post("/users")
def add(visit: AdminVisit) -> Response:
    try:
        new = parse(NewUser, {key: visit.text(key) for key in NewUser.model_fields})
        return _page(visit, added=add_user(visit.resources, new))
    except InputError as error:
        return _page(visit, error.http_status, error=str(error))


@router.post("/users/revoke")
def revoke(visit: AdminVisit, name: Named) -> Response:
    visit.resources.users.revoke(name)
    return visit.redirect("/users")
