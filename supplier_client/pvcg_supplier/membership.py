"""How an agent reaches its coordinator: from an invitation, from settings, or as it did before."""

import hashlib
import secrets
from pathlib import Path

from pydantic import BaseModel, Field

from pvcg_shared.errors import InputError
from pvcg_shared.invitations import Invitation
from pvcg_shared.private_files import write_private
from pvcg_shared.schema import parse
from pvcg_shared.tables.text import read_document

_FILE, _PENDING_FILE = "membership.json", "joining.json"


class Membership(BaseModel):
    url: str
    credential: str = Field(repr=False)
    anchor: str | None = None
    invitation_digest: str | None = None


def given_membership(url: str, credential: str, ca_file: Path | None) -> Membership:
    try:
        return Membership(url=url, credential=credential, anchor=ca_file and ca_file.read_text())
    except (OSError, ValueError):
        raise InputError(f"cannot read {ca_file} as a PEM certificate") from None


def stored_membership(state: Path, name: str = _FILE) -> Membership | None:
    file = state / name
    return parse(Membership, read_document(file), str(file)) if file.exists() else None


def has_joined(state: Path, invitation: Invitation) -> bool:
    stored = stored_membership(state)
    return stored is not None and stored.invitation_digest == _digest(invitation)


def begin_joining(state: Path, invitation: Invitation) -> Membership:
    """The credential is ours, and is stored first: a lost reply then wastes no invitation."""
    pending = stored_membership(state, _PENDING_FILE)
    if pending is None or pending.invitation_digest != _digest(invitation):
        pending = Membership(
            url=invitation.url,
            credential="pvcg_" + secrets.token_urlsafe(32),
            anchor=invitation.anchor,
            invitation_digest=_digest(invitation),
        )
        write_private(state / _PENDING_FILE, pending.model_dump_json())
    return pending


def finish_joining(state: Path) -> None:
    """An earlier membership is kept beside it, since its credential still opens statements."""
    if earlier := stored_membership(state):
        write_private(state / f"membership-{secrets.token_hex(4)}.json", earlier.model_dump_json())
    (state / _PENDING_FILE).replace(state / _FILE)


def _digest(invitation: Invitation) -> str:
    return hashlib.sha256(invitation.secret.encode()).hexdigest()
