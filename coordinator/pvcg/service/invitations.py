"""Inviting a supplier, and its joining."""

from contextlib import suppress
from typing import Annotated

from pydantic import Field

from pvcg.service.callers import Caller
from pvcg.service.config import Email
from pvcg.service.own_tls import trust_anchor
from pvcg.service.parties import PartyService, is_exposed
from pvcg.service.replies import Invited
from pvcg.service.resources import Resources
from pvcg.storage.vault import new_token
from pvcg_shared.errors import ConflictError
from pvcg_shared.invitations import Invitation
from pvcg_shared.proofs import token_hash
from pvcg_shared.schema import Name, Positive, Spec
from pvcg_shared.wire import Joined

_DAY = 24 * 3600
_FOR_AGENTS_ONLY = (
    "It suits an agent. A supplier in a browser needs a public certificate in place of --tls-auto."
)


class NewInvitation(Spec):
    name: Name = Field(examples=["s1"])
    valid_seconds: Annotated[Positive, Field(le=365 * _DAY)] = 7 * _DAY
    email: Email | None = Field(default=None, description="For the invitation, and later notices")
    again: bool = Field(
        default=False, description="For one that has joined; using it replaces its credential"
    )


def invite(resources: Resources, caller: Caller, new: NewInvitation, reached_at: str) -> Invited:
    """`reached_at` is the URL that the operator used, which serves if no public one is set."""
    url = (resources.config.public_url or reached_at).rstrip("/")
    anchor = trust_anchor(resources) if url.startswith("https:") else None
    with suppress(ConflictError):
        PartyService(resources).add_invitee(new.name)
    party = resources.parties.get("supplier", new.name)
    if not party.only_invited:  # whoever uses the invitation takes over from that credential
        caller.require("admin", f"{new.name!r} has a credential already, and inviting it again")
    if party.url:
        raise ConflictError(f"{new.name!r} is called at a URL; remove it first, to invite it")
    if resources.invitations.has_joined(party) and not new.again:
        raise ConflictError(
            f"{new.name!r} has joined already; to give it a new credential, "
            "use --again, `again` in the API, or 'Invite again' on its page"
        )
    secret, expires_at = new_token(), resources.now() + new.valid_seconds
    made, email = Invitation(url, secret, anchor), new.email or party.email
    is_mailed = email and resources.database.sends_mail
    sealed_link = resources.vault.seal(made.link()) if is_mailed else None
    resources.invitations.add(party, token_hash(secret), expires_at, email, sealed_link)
    remarks = []
    if email and not is_mailed:
        remarks.append(f"No mail server is set, so nothing is mailed to {email}. Send it yourself.")
    if is_exposed(url):
        remarks.append("It is plain HTTP, so others can read what is sent. Serve with --tls-auto.")
    if not resources.config.public_url:
        advice = "If suppliers cannot reach that, restart with --public-url and invite again."
        remarks.append(f"The invitation leads to {url}. {advice}")
    if anchor and resources.config.tls_auto and not resources.config.public_ca:
        remarks.append(_FOR_AGENTS_ONLY)
    forms = {"invitation": made.encode(), "link": made.link()}
    return Invited(
        name=new.name,
        **forms,
        url=url,
        expires_at=expires_at,
        mailed_to=email if is_mailed else None,
        remarks=remarks,
    )


def join(resources: Resources, secret: str, credential: str | None = None) -> Joined:
    credential = credential or new_token()
    name = resources.invitations.redeem(token_hash(secret), token_hash(credential))
    return Joined(name=name, credential=credential)
