"""Who is at the dashboard.

The cookie is sealed with the coordinator's key, so every replica can read it. It holds the digest
of the token that signed in, which is checked on each request: rotating a token ends its sessions.
Signing out ends that one session, on every replica.
"""

import hmac
import json
import secrets
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from starlette.datastructures import FormData

from pvcg.api.app import MAX_BODY
from pvcg.api.common import acting, resources_of
from pvcg.api.gate import gate_of
from pvcg.auction.terms import MAX_SUPPLIERS
from pvcg.service.callers import Caller, identify
from pvcg.service.resources import Resources
from pvcg.storage.database import Row
from pvcg.web.render import render
from pvcg_shared.errors import AccessError, ForgeryError, PvcgError
from pvcg_shared.proofs import token_hash

COOKIE = "pvcg_session"
_LIFETIME = 12 * 3600
_OTHER_FIELDS = 100  # of a form, besides two for each supplier
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


@dataclass(frozen=True)
class Visit:
    """One signed-in request. `form` is empty unless the request is a POST."""

    request: Request
    resources: Resources
    caller: Caller
    csrf: str
    form: FormData

    @property
    def party(self) -> Row | None:
        return self.caller.party

    @property
    def root(self) -> str:
        return self.resources.config.root_path

    def page(self, template: str, status: int = 200, **context: Any) -> Response:
        return page(self.request, template, status, visit=self, who=self.caller, **context)

    def redirect(self, path: str) -> Response:
        return redirect(self.request, path)

    def text(self, field: str) -> str:
        value = self.form.get(field)
        return value.strip() if isinstance(value, str) else ""


def page(request: Request, template: str, status: int = 200, **context: Any) -> Response:
    usual = {"visit": None, "error": None, "root": resources_of(request).config.root_path}
    if "who" not in context:
        context["who"] = ""
        if status < 500:  # or else the database may be what failed
            with suppress(PvcgError):
                context["who"] = _session(request)[0]
    return HTMLResponse(render(template, **usual | context), status, _HEADERS)


def redirect(request: Request, path: str) -> Response:
    return RedirectResponse(resources_of(request).config.root_path + path, 303)


def sign_in(request: Request, token: str) -> Response:
    with gate_of(request).checking(request, token_hash(token)):
        party = identify(resources_of(request), token_hash(token)).party
    return open_session(request, redirect(request, "/statements" if party else "/"), token)


def open_session(request: Request, response: Response, token: str) -> Response:
    resources = resources_of(request)
    sealed = resources.vault.seal(json.dumps([token_hash(token), secrets.token_urlsafe()]))
    # Believing any proxy here is safe, since it can only make the cookie stricter.
    secure = "https" in (request.url.scheme, request.headers.get("x-forwarded-proto", "")[:5])
    secure |= (resources.config.public_url or "").startswith("https:")
    path = resources.config.root_path or "/"
    response.set_cookie(COOKIE, sealed, _LIFETIME, path=path, secure=secure, httponly=True)
    return response


def sign_out(visit: Visit) -> Response:
    visit.resources.vault.end_session(visit.csrf, _LIFETIME)
    response = visit.redirect("/sign-in")
    response.delete_cookie(COOKIE, visit.root or "/")
    return response


async def _form(request: Request) -> AsyncIterator[FormData]:
    if request.method != "POST":
        yield FormData()
        return
    # This also guards signing in, which has no session yet to tie a token to.
    if request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
        raise ForgeryError(
            "this form was sent from another site; open the dashboard again, and send it from there"
        )
    fields = 2 * MAX_SUPPLIERS + _OTHER_FIELDS
    async with request.form(max_files=4, max_fields=fields, max_part_size=MAX_BODY) as form:
        yield form


Form = Annotated[FormData, Depends(_form)]


def _session(request: Request) -> tuple[Caller, str]:
    """Give who is signed in, and the token for its forms."""
    resources = resources_of(request)
    if not (opened := resources.vault.unseal(request.cookies.get(COOKIE, ""), _LIFETIME)):
        raise AccessError("sign in first")
    token_digest, csrf, *_ = json.loads(opened)  # an earlier release's cookie has a name too
    if resources.vault.has_ended(csrf):
        raise AccessError("this session was signed out; sign in again")
    return identify(resources, token_digest), csrf


def _visit(request: Request, form: Form) -> Visit:
    caller, csrf = _session(request)
    visit = Visit(request, acting(request, f"{caller}, at the dashboard"), caller, csrf, form)
    sent = visit.text("csrf").encode()
    if request.method == "POST" and not hmac.compare_digest(sent, csrf.encode()):
        raise ForgeryError("this form is out of date; go back, reload the page and send it again")
    return visit


Anyone = Annotated[Visit, Depends(_visit)]


def _operator(visit: Anyone) -> Visit:
    if visit.party is not None:
        raise AccessError("this page is the buyer's; sign in with a user's credential")
    visit.caller.require_for(visit.request.method)
    return visit


OperatorVisit = Annotated[Visit, Depends(_operator)]  # an auditor to read, and else a buyer


def _admin(visit: OperatorVisit) -> Visit:
    visit.caller.require("admin")
    return visit


AdminVisit = Annotated[Visit, Depends(_admin)]
