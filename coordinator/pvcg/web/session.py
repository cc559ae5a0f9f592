"""Who is at the dashboard.

The cookie is sealed with the coordinator's key, so every replica can read it. It holds the digest
of the token that signed in, which is checked on each request: rotating a token ends its sessions.
"""

import hmac
import json
import secrets
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from starlette.datastructures import FormData

from pvcg.api.common import resources_of
from pvcg.auction.terms import MAX_SUPPLIERS
from pvcg.service.parties import PartyService
from pvcg.service.resources import Resources
from pvcg.storage.database import Row
from pvcg.storage.vault import digest
from pvcg.web.render import render
from pvcg_shared.errors import AccessError, ForgeryError

COOKIE = "pvcg_session"
_LIFETIME = 12 * 3600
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
    """`party` is None for the operator. `form` is empty unless the request is a POST."""

    resources: Resources
    party: Row | None
    csrf: str
    form: FormData

    def page(self, template: str, status: int = 200, **context: Any) -> Response:
        return page(template, status, visit=self, **context)

    def text(self, field: str) -> str:
        value = self.form.get(field)
        return value.strip() if isinstance(value, str) else ""


def page(template: str, status: int = 200, **context: Any) -> Response:
    return HTMLResponse(
        render(template, **{"visit": None, "error": None} | context), status, _HEADERS
    )


def redirect(path: str) -> Response:
    return RedirectResponse(path, 303)


def sign_in(request: Request, token: str) -> Response:
    resources = resources_of(request)
    response = redirect("/" if _identify(resources, digest(token)) is None else "/statements")
    sealed = resources.vault.seal(json.dumps([digest(token), secrets.token_urlsafe()]))
    secure = request.url.scheme == "https"
    response.set_cookie(COOKIE, sealed, _LIFETIME, secure=secure, httponly=True, samesite="lax")
    return response


def _identify(resources: Resources, token_digest: str) -> Row | None:
    if resources.vault.is_operator(token_digest):
        return None
    return PartyService(resources).require_party(token_digest)


async def _form(request: Request) -> AsyncIterator[FormData]:
    if request.method != "POST":
        yield FormData()
        return
    # This also guards signing in, which has no session yet to tie a token to.
    if request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
        raise ForgeryError("this form was sent from another site")
    async with request.form(max_files=4, max_fields=2 * MAX_SUPPLIERS + 50) as form:
        yield form


Form = Annotated[FormData, Depends(_form)]


def _visit(request: Request, form: Form) -> Visit:
    resources = resources_of(request)
    if not (opened := resources.vault.unseal(request.cookies.get(COOKIE, ""), _LIFETIME)):
        raise AccessError("sign in first")
    token_digest, csrf = json.loads(opened)
    visit = Visit(resources, _identify(resources, token_digest), csrf, form)
    if request.method == "POST" and not hmac.compare_digest(
        visit.text("csrf").encode(), csrf.encode()
    ):
        raise ForgeryError("this form is out of date; go back, reload the page and send it again")
    return visit


Anyone = Annotated[Visit, Depends(_visit)]


def _operator(visit: Anyone) -> Visit:
    if visit.party is not None:
        raise AccessError("this page is the operator's")
    return visit


OperatorVisit = Annotated[Visit, Depends(_operator)]
