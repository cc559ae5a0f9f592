"""The page of suppliers and consumers."""

from typing import Any

from fastapi import APIRouter, Response

from pvcg.service.config import NewSupplier
from pvcg.service.parties import NewConsumer, PartyService, is_exposed
from pvcg.storage.parties import Role
from pvcg.web.session import OperatorVisit, Visit, redirect
from pvcg_shared.errors import InputError, OverloadError
from pvcg_shared.schema import parse

router = APIRouter()


def _page(visit: Visit, role: Role, status: int = 200, **context: Any) -> Response:
    listed = PartyService(visit.resources).page(role)
    context = {"role": role, "parties": listed, "added": None, "is_exposed": is_exposed} | context
    return visit.page("parties.html", status, **context)


@router.get("/suppliers")
def suppliers(visit: OperatorVisit) -> Response:
    return _page(visit, "supplier")


@router.get("/consumers")
def consumers(visit: OperatorVisit) -> Response:
    return _page(visit, "consumer")


@router.post("/suppliers")
def add_supplier(visit: OperatorVisit) -> Response:
    registry = PartyService(visit.resources)
    try:
        new = parse(NewSupplier, {key: visit.text(key) for key in NewSupplier.model_fields})
        added = registry.add_supplier(new)
    except (InputError, OverloadError) as error:
        return _page(visit, "supplier", error.http_status, error=str(error))
    registry.check_suppliers(only=new.name)
    return _page(visit, "supplier", added=added)


@router.post("/consumers")
def add_consumer(visit: OperatorVisit) -> Response:
    try:
        new = parse(NewConsumer, {"name": visit.text("name")})
        return _page(visit, "consumer", added=PartyService(visit.resources).add_consumer(new))
    except (InputError, OverloadError) as error:
        return _page(visit, "consumer", error.http_status, error=str(error))


@router.post("/suppliers/check")
def check(visit: OperatorVisit) -> Response:
    PartyService(visit.resources).check_suppliers()
    return redirect("/suppliers")
