"""Routes for suppliers, consumers and credentials."""

from fastapi import APIRouter
from pydantic import BaseModel

from pvcg.api.common import Limit, Offset, Operator, Page, PartyName
from pvcg.service.config import NewSupplier
from pvcg.service.parties import (
    Credential,
    NewConsumer,
    Party,
    PartyService,
    SupplierChange,
)
from pvcg.storage.parties import Role
from pvcg_shared.web import problems

router = APIRouter(prefix="/v1", responses=problems(404, 409, 429))


class OperatorToken(BaseModel):
    token: str


@router.post("/suppliers", status_code=201, tags=["suppliers"])
def register_supplier(resources: Operator, supplier: NewSupplier) -> Credential:
    """`token` is what the coordinator will send to the supplier. It is never shown again."""
    return PartyService(resources).add_supplier(supplier)


@router.get("/suppliers", tags=["suppliers"])
def list_suppliers(resources: Operator, limit: Limit = 1000, offset: Offset = 0) -> Page[Party]:
    items = PartyService(resources).page("supplier", limit, offset)
    return Page(items=items, total=resources.parties.count("supplier"))


@router.get("/suppliers/{name:path}", tags=["suppliers"])
def read_supplier(resources: Operator, name: PartyName) -> Party:
    return Party.model_validate(resources.parties.get("supplier", name))


@router.patch("/suppliers/{name:path}", tags=["suppliers"])
def update_supplier(resources: Operator, name: PartyName, change: SupplierChange) -> Party:
    """Running auctions use the new URL or token from their next epoch."""
    return PartyService(resources).change_supplier(name, change)


@router.delete("/suppliers/{name:path}", status_code=204, tags=["suppliers"])
def remove_supplier(resources: Operator, name: PartyName) -> None:
    """Its past auctions stay. Awards that it has not acknowledged are no longer sent."""
    resources.parties.remove("supplier", name)


@router.post("/consumers", status_code=201, tags=["consumers"])
def register_consumer(resources: Operator, consumer: NewConsumer) -> Credential:
    return PartyService(resources).add_consumer(consumer)


@router.get("/consumers", tags=["consumers"])
def list_consumers(resources: Operator, limit: Limit = 1000, offset: Offset = 0) -> Page[Party]:
    items = PartyService(resources).page("consumer", limit, offset)
    return Page(items=items, total=resources.parties.count("consumer"))


@router.delete("/consumers/{name:path}", status_code=204, tags=["consumers"])
def remove_consumer(resources: Operator, name: PartyName) -> None:
    resources.parties.remove("consumer", name)


@router.post("/credentials/operator", tags=["credentials"])
def rotate_operator_token(resources: Operator) -> OperatorToken:
    """The old token stops working at once, on every replica."""
    return OperatorToken(token=resources.vault.rotate_operator())


@router.post("/credentials/{role}/{name:path}", tags=["credentials"])
def rotate_credential(resources: Operator, role: Role, name: PartyName) -> Credential:
    return PartyService(resources).rotate(role, name)
