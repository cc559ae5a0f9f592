"""Routes for users, suppliers, consumers and credentials."""

from typing import Annotated

from fastapi import APIRouter, Depends, Request
from pydantic import BaseModel, Field

from pvcg.api.common import (
    Admin,
    CurrentUser,
    Limit,
    Offset,
    Operator,
    Page,
    PartyName,
    resources_of,
)
from pvcg.api.gate import gate_of
from pvcg.service import moving, signer
from pvcg.service.callers import NewUser, add_user
from pvcg.service.config import NewSupplier
from pvcg.service.invitations import NewInvitation, invite
from pvcg.service.parties import NewConsumer, PartyService, SupplierChange
from pvcg.service.replies import Credential, Invited, Party, User, UserCredential
from pvcg.storage.parties import Role
from pvcg_shared.proofs import Challenge, Proof, token_hash
from pvcg_shared.schema import Token
from pvcg_shared.web import BearerToken, problems
from pvcg_shared.wire import KeySet

router = APIRouter(prefix="/v1", responses=problems(404, 409, 429))


class ChosenToken(BaseModel):
    token: Annotated[Token, Field(min_length=32)] | None = Field(
        None, description="A random one of your own, so that a lost reply cannot lock you out"
    )


class OperatorToken(BaseModel):
    token: str


@router.post("/users", status_code=201, tags=["users"])
def register_user(resources: Admin, user: NewUser) -> UserCredential:
    """An auditor reads. A buyer also runs auctions, settles, and invites new suppliers.

    An admin also manages users and existing credentials.
    """
    return add_user(resources, user)


@router.get("/users", tags=["users"])
def list_users(resources: Admin) -> Page[User]:
    items = [User.model_validate(row) for row in resources.users.all()]
    return Page(items=items, total=len(items))


@router.delete("/users/{name:path}", status_code=204, tags=["users"])
def revoke_user(resources: Admin, name: PartyName) -> None:
    """Its credential and its sessions stop working at once. What it did stays in the events."""
    resources.users.revoke(name)


@router.post("/suppliers", status_code=201, tags=["suppliers"])
def register_supplier(resources: Operator, supplier: NewSupplier, check: bool = True) -> Credential:
    """`token` is what the coordinator will send to `url`. With neither, the supplier dials out.

    One with a URL is called at once, and `problem` says if that failed.
    """
    return PartyService(resources).add_supplier(supplier, check)


@router.post("/invitations", status_code=201, tags=["suppliers"])
def invite_supplier(
    resources: Operator, caller: CurrentUser, request: Request, new: NewInvitation
) -> Invited:
    """Registers a supplier that dials out, and gives the one string with which it joins."""
    return invite(resources, caller, new, str(request.base_url))


def _hash_of_half(request: Request, half: BearerToken) -> str:
    with gate_of(request).checking(request, token_hash(half)):
        return moving.whole_hash(resources_of(request), half)


@router.post("/proof", tags=["dialling out"])
def prove_address(
    request: Request, hashed: Annotated[str, Depends(_hash_of_half)], challenge: Challenge
) -> Proof:
    """Proves that `url` is this coordinator's, before a supplier sends its credential there.

    The bearer token is the first 32 hexadecimal digits of the credential's SHA-256.
    """
    config, socket = resources_of(request).config, request.scope["server"]
    return moving.vouch(config, hashed, challenge, socket)


@router.get("/suppliers", tags=["suppliers"])
def list_suppliers(resources: Operator, limit: Limit = 1000, offset: Offset = 0) -> Page[Party]:
    items = PartyService(resources).page("supplier", limit, offset)
    return Page(items=items, total=resources.parties.count("supplier"))


@router.get("/suppliers/{name:path}", tags=["suppliers"])
def read_supplier(resources: Operator, name: PartyName) -> Party:
    return PartyService(resources).get("supplier", name)


@router.patch("/suppliers/{name:path}", tags=["suppliers"])
def update_supplier(resources: Admin, name: PartyName, change: SupplierChange) -> Party:
    """Running auctions use the new URL or token from their next epoch."""
    return PartyService(resources).change_supplier(name, change, check=True)


@router.delete("/suppliers/{name:path}", status_code=204, tags=["suppliers"])
def remove_supplier(resources: Admin, name: PartyName) -> None:
    """It is sent nothing more. Its auctions stay, and its credential still opens its statements."""
    resources.parties.remove("supplier", name)


@router.post("/consumers", status_code=201, tags=["consumers"])
def register_consumer(resources: Operator, consumer: NewConsumer) -> Credential:
    return PartyService(resources).add_consumer(consumer)


@router.get("/consumers", tags=["consumers"])
def list_consumers(resources: Operator, limit: Limit = 1000, offset: Offset = 0) -> Page[Party]:
    items = PartyService(resources).page("consumer", limit, offset)
    return Page(items=items, total=resources.parties.count("consumer"))


@router.delete("/consumers/{name:path}", status_code=204, tags=["consumers"])
def remove_consumer(resources: Admin, name: PartyName) -> None:
    resources.parties.remove("consumer", name)


@router.post("/credentials/operator", tags=["credentials"])
def rotate_operator_token(resources: Admin, chosen: ChosenToken | None = None) -> OperatorToken:
    """The old token stops working at once, on every replica."""
    token = resources.vault.rotate_operator(
        resources.database.actor, chosen.token if chosen else None
    )
    return OperatorToken(token=token)


@router.post("/credentials/signing-key", tags=["credentials"])
def rotate_signing_key(resources: Admin) -> KeySet:
    """A new key signs from now on. The old ones stay published."""
    signer.rotate_key(resources)
    return signer.published_keys(resources)


@router.post("/credentials/{role}/{name:path}", tags=["credentials"])
def rotate_credential(resources: Admin, role: Role, name: PartyName) -> Credential:
    return PartyService(resources).rotate(role, name)
