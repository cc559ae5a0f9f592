"""Registering suppliers and consumers, and changing how they are reached."""

import logging
import time
from contextlib import suppress
from typing import Literal

import httpx
from pydantic import Field

from pvcg.auction.terms import MAX_SUPPLIERS
from pvcg.revenue.urls import Url
from pvcg.service.checks import check_suppliers, same_agent
from pvcg.service.config import Email, NewSupplier
from pvcg.service.offers import in_force
from pvcg.service.replies import Credential, Party
from pvcg.service.resources import Resources
from pvcg.storage.database import Row
from pvcg.storage.parties import Role
from pvcg.storage.vault import new_token
from pvcg.transport.blame import LocalFaultError
from pvcg_shared.errors import ConflictError, InputError
from pvcg_shared.proofs import token_hash
from pvcg_shared.schema import Name, Spec, Token
from pvcg_shared.serving import is_loopback

log = logging.getLogger("pvcg.coordinator")


class NewConsumer(Spec):
    name: Name = Field(examples=["c1"])


class SupplierChange(Spec):
    url: Url | None = Field(None, examples=["http://127.0.0.1:8002"])
    token: Token | None = Field(None, repr=False)
    email: Email | Literal[""] | None = Field(None, description="An empty text removes it")


class PartyService:
    def __init__(self, resources: Resources) -> None:
        self._resources, self._store, self._vault = resources, resources.parties, resources.vault

    def add_supplier(self, new: NewSupplier, check: bool = False) -> Credential:
        contact = self._contact(new.name, new.url, new.token)
        added = self._add("supplier", new.name, email=new.email, **contact)
        checked = self._checked(new.name) if check and new.url else added
        return Credential(**{**dict(checked), "credential": added.credential})

    def add_invitee(self, name: str) -> None:
        """Register a supplier whose credential nobody has, until it joins by an invitation."""
        self._add("supplier", name, only_invited=True)

    def adopt(self, suppliers: list[NewSupplier]) -> None:
        """Registers these suppliers, or brings their URLs and tokens up to date."""
        for new in suppliers:
            try:
                self.add_supplier(new)
            except ConflictError:
                row = self._store.get("supplier", new.name)
                token = row.sealed_token and self._vault.unseal(row.sealed_token)
                if (row.url, token, row.email) != (new.url, new.token, new.email or row.email):
                    self.change_supplier(
                        new.name, SupplierChange(**new.model_dump(exclude={"name"}))
                    )

    def add_consumer(self, new: NewConsumer) -> Credential:
        return self._add("consumer", new.name)

    def _add(self, role: Role, name: str, **columns: str | bool | None) -> Credential:
        credential = new_token()
        row = self._store.add(
            role, name, MAX_SUPPLIERS, credential_hash=token_hash(credential), **columns
        )
        return Credential(**row._mapping, credential=credential)

    def change_supplier(self, name: str, change: SupplierChange, check: bool = False) -> Party:
        if not self._store.get("supplier", name).url and bool(change.url) != bool(change.token):
            raise InputError(f"{name!r} dials out; to call it instead, give both url and token")
        columns = self._contact(name, change.url, change.token)
        if change.email is not None:
            columns["email"] = change.email or None
        row = self._store.update("supplier", name, "changed a supplier", **columns)
        return self._checked(name) if check and row.url else self.get("supplier", name)

    def _checked(self, name: str) -> Party:
        """The check's outcome is told, and never fails the call."""
        with suppress(LocalFaultError):
            check_suppliers(self._resources, [self._store.get("supplier", name)])
        row = self._store.get("supplier", name)
        remarks = [same_agent(name, twin) for twin in self._store.sharing(row)]
        return self.get("supplier", name).model_copy(update={"remarks": remarks})

    def _contact(self, name: str, url: str | None, token: str | None) -> dict[str, str | None]:
        columns: dict[str, str | None] = {"checked_at": None, "problem": None}
        if url:
            self.check_url(url, f"supplier {name!r}")
            columns |= {"url": url, "heard_at": None, "public_key": None}
        if token:
            columns["sealed_token"] = self._vault.seal(token)
        return columns

    def check_url(self, url: str, whose: str) -> None:
        self._resources.policy.check(url)
        if is_exposed(url):
            log.warning("%s is called over plain HTTP off loopback", whose)

    def rotate(self, role: Role, name: str) -> Credential:
        credential = new_token()
        columns = {"credential_hash": token_hash(credential), "only_invited": False}
        self._store.update(role, name, "rotated a credential", **columns)
        return Credential(**dict(self.get(role, name)), credential=credential)

    def get(self, role: Role, name: str) -> Party:
        row = self._store.get(role, name)
        return _party(row, self._resources.awards.unsettled_counts())

    def page(self, role: Role, limit: int | None = None, offset: int = 0) -> list[Party]:
        unsettled = self._resources.awards.unsettled_counts()
        return [_party(row, unsettled) for row in self._store.page(role, limit, offset)]


def _party(row: Row, unsettled: dict[str, int]) -> Party:
    offer = in_force(row.offer, row.sold, time.time())[0]
    return Party(
        **row._mapping,
        has_offer=bool(offer),
        offered_good=offer.good if offer else None,
        unsettled_awards=unsettled.get(row.id, 0),
    )


def is_exposed(url: str) -> bool:
    parsed = httpx.URL(url)
    return parsed.scheme == "http" and not is_loopback(parsed.host)
