"""Who is calling, and what each role may do. The API and the dashboard both ask here."""

from dataclasses import dataclass
from typing import get_args

from pydantic import Field

from pvcg.service.replies import UserCredential, UserRole
from pvcg.service.resources import Resources
from pvcg.storage.database import Row
from pvcg.storage.vault import new_token
from pvcg_shared.errors import AccessError, ForbiddenError
from pvcg_shared.proofs import token_hash
from pvcg_shared.schema import Name, Spec

ROLES: tuple[UserRole, ...] = get_args(UserRole)  # each may do all that those before it may
_READING = ("GET", "HEAD")


@dataclass(frozen=True)
class Caller:
    """One of the buyer's users, or else a supplier or consumer, which then has its `party`."""

    role: str
    name: str | None  # the operator's token has none
    party: Row | None = None

    def __str__(self) -> str:
        return f"{self.role} {self.name}" if self.name else "the operator"

    def may(self, role: UserRole) -> bool:
        return self.role in ROLES[ROLES.index(role) :]

    def require(self, role: UserRole, what: str = "this") -> None:
        if not self.may(role):
            raise ForbiddenError(
                f"{what} needs the role {role}, and {self.name} has the role {self.role}"
            )

    def require_for(self, method: str) -> None:
        """Apply the general rule: an auditor reads, and any other request needs a buyer."""
        self.require("auditor" if method in _READING else "buyer")


class NewUser(Spec):
    name: Name = Field(examples=["accounts"])
    role: UserRole


def add_user(resources: Resources, new: NewUser) -> UserCredential:
    credential = new_token()
    row = resources.users.add(new.name, new.role, token_hash(credential))
    return UserCredential(**row._mapping, credential=credential)


def identify(resources: Resources, token_digest: str) -> Caller:
    if caller := _user(resources, token_digest) or _party(resources, token_digest):
        return caller
    raise AccessError("this is not a current token or credential")


def require_user(resources: Resources, token_digest: str) -> Caller:
    if caller := _user(resources, token_digest):
        return caller
    raise AccessError(
        "this is not the operator token, or a user's credential; "
        "if the token is lost, start the coordinator with a new one in PVCG_OPERATOR_TOKEN"
    )


def require_party(resources: Resources, token_digest: str) -> Caller:
    if caller := _party(resources, token_digest):
        return caller
    raise AccessError("this is not a supplier's or a consumer's credential")


def _user(resources: Resources, token_digest: str) -> Caller | None:
    if resources.vault.is_operator(token_digest):
        return Caller("admin", None)
    user = resources.users.with_credential(token_digest)
    return Caller(user.role, user.name) if user else None


def _party(resources: Resources, token_digest: str) -> Caller | None:
    party = resources.parties.with_credential(token_digest)
    return Caller(party.role, party.name, party) if party else None
