"""The coordinator as it is served: the API, and the dashboard beside it."""

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.staticfiles import StaticFiles

from pvcg.api.app import create_api
from pvcg.api.common import acting
from pvcg.api.gate import gate_of
from pvcg.service import invitations
from pvcg.service.resources import Resources
from pvcg.storage.tenders import LateError
from pvcg.web import (
    amendments,
    auctions,
    balances,
    clearing,
    offers,
    parties,
    session,
    settling,
    starting,
    statements,
    tables,
    users,
)
from pvcg.web.render import STATIC
from pvcg.web.session import Anyone, Form
from pvcg_shared.errors import AccessError, ForbiddenError, InputError, OverloadError, PvcgError
from pvcg_shared.invitations import PREFIX, Invitation
from pvcg_shared.proofs import token_hash
from pvcg_shared.web import problem

_entrance = APIRouter()
_PAGES = (
    *(starting, clearing, tables, auctions, amendments, settling, balances, parties, users),
    *(statements, offers),
)
_API_PATHS = ("/v1/", "/metrics", "/healthz", "/.well-known/")
_UNKNOWN_TOKEN = (
    "This is not a current token or credential. Check that you pasted all of it. "
    "If you are a supplier and have lost yours, ask the buyer for a new invitation."
)


@_entrance.get("/sign-in")
def sign_in_form(request: Request) -> Response:
    return session.page(request, "sign_in.html")


@_entrance.get("/join")
def join_form(request: Request) -> Response:
    """Where an invitation's link leads. Only the button on this page uses the invitation up."""
    return session.page(request, "join.html")


@_entrance.post("/sign-in")
def sign_in(request: Request, form: Form) -> Response:
    token = str(form.get("token", "")).strip()
    is_invitation = token.startswith(PREFIX) or f"/join#{PREFIX}" in token
    try:
        return _join(request, token) if is_invitation else session.sign_in(request, token)
    except (AccessError, InputError, OverloadError) as error:
        wrong = isinstance(error, AccessError) and not is_invitation
        words = _UNKNOWN_TOKEN if wrong else str(error)
        return session.page(request, "sign_in.html", error.http_status, error=words)


def _join(request: Request, invitation: str) -> Response:
    secret = Invitation.decode(invitation).secret
    with gate_of(request).checking(request, token_hash(secret)):
        joined = invitations.join(acting(request, "an invited supplier, at the dashboard"), secret)
    welcome = session.page(request, "joined.html", joined=joined, who=f"supplier {joined.name}")
    return session.open_session(request, welcome, joined.credential)


@_entrance.post("/sign-out")
def sign_out(visit: Anyone) -> Response:
    return session.sign_out(visit)


def create_app(resources: Resources) -> FastAPI:
    app = create_api(resources)
    app.include_router(auctions.api_router)
    for router in (_entrance, *(module.router for module in _PAGES)):
        app.include_router(router, include_in_schema=False)
    app.mount("/static", StaticFiles(directory=STATIC))

    @app.exception_handler(PvcgError)
    def explain(request: Request, error: PvcgError) -> Response:
        if request.scope["path"].removeprefix(resources.config.root_path).startswith(_API_PATHS):
            return problem(error.http_status, str(error))
        if isinstance(error, AccessError) and not isinstance(error, ForbiddenError):
            return session.redirect(request, "/sign-in")
        can_retry = not isinstance(error, ForbiddenError | LateError)
        return session.page(
            request, "problem.html", error.http_status, error=str(error), can_retry=can_retry
        )

    return app
