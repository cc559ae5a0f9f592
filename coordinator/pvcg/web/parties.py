"""The pages of suppliers and consumers."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from pvcg.api.common import PRINTABLE
from pvcg.service import checks, invitations
from pvcg.service.config import NewSupplier
from pvcg.service.parties import NewConsumer, PartyService, SupplierChange, is_exposed
from pvcg.storage.parties import Role
from pvcg.web.session import AdminVisit, OperatorVisit, Visit
from pvcg_shared.errors import InputError, OverloadError
from pvcg_shared.schema import parse

router = APIRouter()
Named = Annotated[str, Query(pattern=PRINTABLE, max_length=128)]


def _page(visit: Visit, role: Role, status: int = 200, **context: Any) -> Response:
    listed = PartyService(visit.resources).page(role)
    usual = {"role": role, "parties": listed, "added": None, "invited": None}
    return visit.page("parties.html", status, is_exposed=is_exposed, **usual | context)


@router.get("/suppliers")
def suppliers(visit: OperatorVisit) -> Response:
    return _page(visit, "supplier")


@router.get("/consumers")
def consumers(visit: OperatorVisit) -> Response:
    return _page(visit, "consumer")


@router.post("/suppliers")
def add_supplier(visit: OperatorVisit) -> Response:
    try:
        new = parse(NewSupplier, {key: visit.text(key) for key in ("name", "url", "token")})
        added = PartyService(visit.resources).add_supplier(new, check=True)
    except (InputError, OverloadError) as error:
        return _page(visit, "supplier", error.http_status, error=str(error))
    return _page(visit, "supplier", added=added)


@router.post("/suppliers/invite")
def invite(visit: OperatorVisit) -> Response:
    try:
        asked = {"name": visit.text("invitee"), "again": bool(visit.text("again"))}
        new = parse(invitations.NewInvitation, asked | {"email": visit.text("email") or None})
        invited = invitations.invite(
            visit.resources, visit.caller, new, str(visit.request.base_url)
        )
    except (InputError, OverloadError) as error:
        return _page(visit, "supplier", error.http_status, error=str(error))
    return _page(visit, "supplier", invited=invited)


@router.post("/consumers")
def add_consumer(visit: OperatorVisit) -> Response:
    try:
        new = parse(NewConsumer, {"name": visit.text("name")})
        return _page(visit, "consumer", added=PartyService(visit.resources).add_consumer(new))
    except (InputError, OverloadError) as error:
        return _page(visit, "consumer", error.http_status, error=str(error))


@router.post("/suppliers/check")
def check(visit: OperatorVisit) -> Response:
    checks.check_suppliers(visit.resources, visit.resources.parties.page("supplier"))
    return visit.redirect("/suppliers")


@router.get("/suppliers/edit")
def supplier(visit: OperatorVisit, name: Named) -> Response:
    party = PartyService(visit.resources).get("supplier", name)
    return visit.page("supplier.html", party=party, changed=False)


@router.post("/suppliers/edit")
def change_supplier(visit: AdminVisit, name: Named) -> Response:
    parties = PartyService(visit.resources)
    try:
        typed = {key: visit.text(key) or None for key in ("url", "token")}
        typed["email"] = visit.text("email") if "email" in visit.form else None
        changed = parties.change_supplier(name, parse(SupplierChange, typed), check=True)
    except InputError as error:
        party = parties.get("supplier", name)
        return visit.page(
            "supplier.html", error.http_status, party=party, changed=False, error=str(error)
        )
    return visit.page("supplier.html", party=changed, changed=True)


@router.post("/suppliers/remove")
def remove_supplier(visit: AdminVisit, name: Named) -> Response:
    visit.resources.parties.remove("supplier", name)
    return visit.redirect("/suppliers")
