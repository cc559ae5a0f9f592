"""The coordinator as it is served: the API, and the dashboard beside it."""

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.staticfiles import StaticFiles

from pvcg.api.app import create_api
from pvcg.service.resources import Resources
from pvcg.web import auctions, parties, session, starting, statements
from pvcg.web.render import STATIC
from pvcg.web.session import Anyone, Form
from pvcg_shared.errors import AccessError, PvcgError
from pvcg_shared.web import problem

_entrance = APIRouter()


@_entrance.get("/sign-in")
def sign_in_form() -> Response:
    return session.page("sign_in.html")


@_entrance.post("/sign-in")
def sign_in(request: Request, form: Form) -> Response:
    try:
        return session.sign_in(request, str(form.get("token", "")).strip())
    except AccessError:
        return session.page("sign_in.html", 401, error="This is not a current token or credential.")


@_entrance.post("/sign-out")
def sign_out(_: Anyone) -> Response:
    response = session.redirect("/sign-in")
    response.delete_cookie(session.COOKIE)
    return response


def create_app(resources: Resources) -> FastAPI:
    app = create_api(resources)
    app.include_router(auctions.api_router)
    for router in (_entrance, starting.router, auctions.router, parties.router, statements.router):
        app.include_router(router, include_in_schema=False)
    app.mount("/static", StaticFiles(directory=STATIC))

    @app.exception_handler(PvcgError)
    def explain(request: Request, error: PvcgError) -> Response:
        if request.url.path.startswith(("/v1/", "/metrics", "/healthz")):
            return problem(error.http_status, str(error))
        if isinstance(error, AccessError):
            return session.redirect("/sign-in")
        return session.page("problem.html", error.http_status, error=str(error))

    return app
