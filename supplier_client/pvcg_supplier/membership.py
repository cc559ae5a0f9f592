"""An agent's coordinator, credential and trust anchor, as its state folder keeps them."""

import re
import secrets
from pathlib import Path
from typing import Self

from pydantic import BaseModel, Field

from pvcg_shared.documents import read_document
from pvcg_shared.errors import InputError
from pvcg_shared.invitations import Invitation
from pvcg_shared.private_files import write_private
from pvcg_shared.proofs import token_hash
from pvcg_shared.schema import parse
from pvcg_shared.tables.cells.text import read_bytes

_FILE, _PENDING_FILE = "membership.json", "joining.json"
_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----[\w\s+/=]+-----END CERTIFICATE-----")


class Membership(BaseModel):
    url: str
    credential: str = Field(repr=False)
    anchor: str | None = None
    invitation_digest: str | None = None

    def trusting(self, certificates: str | None) -> Self:
        """With these as well as its own anchor."""
        both = "\n".join(filter(None, [self.anchor, certificates]))
        return self.model_copy(update={"anchor": both or None})


def read_certificates(file: Path) -> str:
    if not (found := _CERTIFICATE.findall(read_bytes(file))):
        raise InputError(f"cannot read {file} as a PEM certificate")
    return b"\n".join(found).decode()


def store(state: Path, member: Membership, is_pending: bool) -> None:
    write_private(state / (_PENDING_FILE if is_pending else _FILE), member.model_dump_json())


def stored_membership(state: Path, name: str = _FILE) -> Membership | None:
    file = state / name
    return parse(Membership, read_document(file), str(file)) if file.exists() else None


def has_joined(state: Path, invitation: Invitation) -> bool:
    stored = stored_membership(state)
    return stored is not None and stored.invitation_digest == token_hash(invitation.secret)


def begin_joining(state: Path, invitation: Invitation) -> Membership:
    """The credential is ours, and is stored first: a lost reply then wastes no invitation."""
    pending = stored_membership(state, _PENDING_FILE)
    if pending is None or pending.invitation_digest != token_hash(invitation.secret):
        pending = Membership(
            url=invitation.url,
            credential="pvcg_" + secrets.token_urlsafe(32),
            anchor=invitation.anchor,
            invitation_digest=token_hash(invitation.secret),
        )
        store(state, pending, is_pending=True)
    return pending


def finish_joining(state: Path) -> None:
    """An earlier membership is kept beside it, since its credential still opens statements."""
    if earlier := stored_membership(state):
        write_private(state / f"membership-{secrets.token_hex(4)}.json", earlier.model_dump_json())
    (state / _PENDING_FILE).replace(state / _FILE)
