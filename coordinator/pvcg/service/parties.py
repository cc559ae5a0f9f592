"""Who may take part, and who is asking."""

import logging
from datetime import UTC, datetime
from typing import Annotated

import httpx
from pydantic import BaseModel, BeforeValidator, Field

from pvcg.auction.terms import MAX_SUPPLIERS
from pvcg.revenue.urls import Url
from pvcg.service.config import NewSupplier
from pvcg.service.resources import Resources
from pvcg.storage.database import Row
from pvcg.storage.parties import Role
from pvcg.storage.vault import digest, new_token
from pvcg.transport.suppliers import read_capacity
from pvcg_shared.errors import AccessError, ConflictError, OverloadError
from pvcg_shared.schema import Name, Spec, Token
from pvcg_shared.serving import is_loopback

_CHECK_SECONDS = 3
log = logging.getLogger("pvcg.coordinator")

Moment = Annotated[
    datetime, BeforeValidator(lambda t: datetime.fromtimestamp(t, UTC) if type(t) is float else t)
]


class NewConsumer(Spec):
    name: Name = Field(examples=["c1"])


class SupplierChange(Spec):
    url: Url | None = Field(None, examples=["http://127.0.0.1:8002"])
    token: Token | None = Field(None, repr=False)


class Party(BaseModel, from_attributes=True):
    name: str
    created_at: Moment
    url: str | None = None
    checked_at: Moment | None = Field(None, description="When a supplier was last called")
    problem: str | None = Field(None, description="Why that call failed")


class Credential(Party):
    credential: str = Field(description="Lets this party read its own statements. Shown once")


class PartyService:
    def __init__(self, resources: Resources) -> None:
        self._resources, self._store, self._vault = resources, resources.parties, resources.vault

    def add_supplier(self, new: NewSupplier) -> Credential:
        return self._add("supplier", new.name, **self._contact(new.name, new.url, new.token))

    def adopt(self, suppliers: list[NewSupplier]) -> None:
        """Registers these suppliers, or brings their URLs and tokens up to date."""
        for new in suppliers:
            try:
                self.add_supplier(new)
            except ConflictError:
                self.change_supplier(new.name, SupplierChange(url=new.url, token=new.token))

    def add_consumer(self, new: NewConsumer) -> Credential:
        return self._add("consumer", new.name)

    def _add(self, role: Role, name: str, **columns: str | None) -> Credential:
        if self._store.count(role) >= MAX_SUPPLIERS:
            raise OverloadError(f"at most {MAX_SUPPLIERS:,} {role}s can be registered")
        credential = new_token()
        row = self._store.add(role, name, credential_hash=digest(credential), **columns)
        return Credential(**row._mapping, credential=credential)

    def change_supplier(self, name: str, change: SupplierChange) -> Party:
        columns = self._contact(name, change.url, change.token)
        return Party.model_validate(self._store.update("supplier", name, **columns))

    def _contact(self, name: str, url: str | None, token: str | None) -> dict[str, str | None]:
        columns: dict[str, str | None] = {"checked_at": None, "problem": None}
        if url:
            self.check_url(url, f"supplier {name!r}")
            columns["url"] = url
        if token:
            columns["sealed_token"] = self._vault.seal(token)
        return columns

    def check_url(self, url: str, whose: str) -> None:
        self._resources.policy.check(url)
        if is_exposed(url):
            log.warning("%s is called over plain HTTP off loopback", whose)

    def rotate(self, role: Role, name: str) -> Credential:
        credential = new_token()
        row = self._store.update(role, name, credential_hash=digest(credential))
        return Credential(**row._mapping, credential=credential)

    def page(self, role: Role, limit: int | None = None, offset: int = 0) -> list[Party]:
        return [Party.model_validate(row) for row in self._store.page(role, limit, offset)]

    def check_suppliers(self, only: str | None = None) -> None:
        """Calls each supplier once, and notes who answered."""
        rows = [self._store.get("supplier", only)] if only else self._store.page("supplier")
        peers = {row.name: self._resources.peer(row) for row in rows}
        with self._resources.blocking_caller() as calls:
            calls = {
                name: calls.caller.call_once(
                    peer.call("/v1/capacity"), read_capacity, _CHECK_SECONDS
                )
                for name, peer in peers.items()
            }
            answers, failures = calls.each(calls)
        self._store.note_contact(dict.fromkeys(answers) | {n: str(e) for n, e in failures.items()})

    def require_operator(self, token_digest: str) -> None:
        if not self._vault.is_operator(token_digest):
            raise AccessError("this is not the operator token")

    def require_party(self, token_digest: str) -> Row:
        if (party := self._store.with_credential(token_digest)) is None:
            raise AccessError("this is not a supplier's or a consumer's credential")
        return party


def is_exposed(url: str) -> bool:
    parsed = httpx.URL(url)
    return parsed.scheme == "http" and not is_loopback(parsed.host)
