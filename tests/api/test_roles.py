"""Every route and page, tried as every kind of caller. A route without a row here fails."""

import re

import pytest

from pvcg.web.app import create_app
from tests.support.coordinators import TOKEN, LocalCoordinator, bearer
from tests.support.pages import fields
from tests.support.tenders import enrol, table, wheat

# Who is let in, and then the routes. `secret` stands for the holder of an invitation or of a proof.
ACCESS = {
    "nobody": """
        GET /healthz /.well-known/jwks.json /openapi.json /docs /docs/oauth2-redirect
        GET /sign-in /join
        POST /sign-in
    """,
    "secret": "POST /v1/join /v1/proof",
    "anyone": "GET /\nPOST /sign-out /tables/preview",
    "supplier": """
        GET /v1/statements /v1/statements/{id} /v1/account /v1/offer /v1/inbox
        GET /v1/tenders /v1/tenders/{id} /v1/tenders/{id}/bid
        POST /v1/statements/{id}/type /v1/inbox/{id} /v1/tenders/{id}/questions
        PUT /v1/offer /v1/tenders/{id}/bid /v1/tenders/{id}/decline
        DELETE /v1/offer /v1/tenders/{id}/bid /v1/tenders/{id}/decline
        GET /statements /statements/{id} /account /offer
        GET /tenders /tenders/{id} /tenders/{id}/receipt /tenders/{id}/sheet
        POST /statements/{id} /offer /offer/preview /offer/withdraw
        POST /tenders/{id} /tenders/{id}/preview /tenders/{id}/withdraw /tenders/{id}/decline
        POST /tenders/{id}/questions /tenders/{id}/check
        POST /tenders/{id}/rows /tenders/{id}/change /tenders/{id}/example /tenders/{id}/sheet
    """,
    "auditor": """
        GET /metrics /v1/suppliers /v1/suppliers/{name} /v1/consumers /v1/events
        GET /v1/ledger /v1/ledger.csv /v1/balances /v1/balances.csv /v1/payouts
        GET /v1/auctions /v1/auctions/{id} /v1/auctions/{id}/terms /v1/auctions/{id}/record
        GET /v1/auctions/{id}/epochs /v1/auctions/{id}/curves /v1/auctions/{id}/without/{name}
        GET /v1/auctions/{id}/awards /v1/auctions/{id}/transcript /v1/auctions/{id}/report
        GET /v1/auctions/{id}/settlement /v1/auctions/{id}/settlement/preview
        GET /v1/auctions/{id}/owned
        GET /auctions/{id} /auctions/{id}/charts/{kind}
        GET /auctions/{id}/supplier /auctions/{id}/record
        GET /auctions/{id}/report /auctions/{id}/transcript /auctions/{id}/settlement
        GET /suppliers /suppliers/edit /consumers /activity /clear
        GET /balances /balances.csv /ledger /ledger.csv
    """,
    "buyer": """
        POST /v1/suppliers /v1/invitations /v1/consumers /v1/payouts /v1/auctions /v1/auctions/check
        POST /v1/auctions/{id}/cancel /v1/auctions/{id}/continue /v1/auctions/{id}/postpone
        POST /v1/auctions/{id}/suppliers /v1/auctions/{id}/removals /v1/auctions/{id}/clarifications
        POST /v1/auctions/{id}/deliveries /v1/auctions/{id}/settlement
        POST /v1/auctions/{id}/corrections /v1/auctions/{id}/corrections/preview
        GET /auctions/new
        POST /auctions/new /auctions/preview /auctions/{id}/again /auctions/{id}/rest /clear
        POST /auctions/{id}/cancel /auctions/{id}/continue /auctions/{id}/postpone
        POST /auctions/{id}/suppliers /auctions/{id}/removals /auctions/{id}/clarifications
        POST /auctions/{id}/deliveries /auctions/{id}/settlement /auctions/{id}/corrections
        POST /suppliers /suppliers/invite /suppliers/check /consumers /payouts
    """,
    "admin": """
        GET /v1/users /users
        POST /v1/users /v1/credentials/operator /v1/credentials/signing-key
        POST /v1/credentials/{role}/{name} /users /users/revoke /suppliers/edit /suppliers/remove
        PATCH /v1/suppliers/{name}
        DELETE /v1/users/{name} /v1/suppliers/{name} /v1/consumers/{name}
    """,
}
ROWS = {
    (method, path): needed
    for needed, lines in ACCESS.items()
    for method, *paths in map(str.split, lines.strip().splitlines())
    for path in paths
}
ROLES = ["auditor", "buyer", "admin"]
ENDING_THE_CALLERS_TURN = [("POST", "/v1/credentials/operator"), ("POST", "/sign-out")]


@pytest.fixture
def bare(tmp_path):
    with LocalCoordinator(f"sqlite:///{tmp_path}/pvcg.db") as coordinator:
        yield coordinator


def add_user(local, role):
    return local.post("users", {"name": f"the {role}", "role": role}, status=201)["credential"]


def test_every_route_has_a_row(bare):
    def routes_of(router):
        for route in router.routes:
            if included := getattr(route, "original_router", None):
                yield from routes_of(included)
            for method in getattr(route, "methods", None) or ():
                if method != "HEAD":
                    yield method, route.path_format

    assert set(routes_of(create_app(bare.resources))) == ROWS.keys()


def outcome(reply, is_page):
    if reply.status_code == 401 or (is_page and reply.headers.get("location") == "/sign-in"):
        return "unknown"
    assert reply.status_code < 500
    return "forbidden" if reply.status_code == 403 else "let in"


def expected(role, needed):
    if needed in ("nobody", role) or (needed == "anyone" and role != "nobody"):
        return "let in"
    if role in ROLES and needed in ROLES:
        return "let in" if ROLES.index(role) > ROLES.index(needed) else "forbidden"
    return "unknown"


@pytest.mark.parametrize("caller", ["nobody", "supplier", *ROLES, "operator"])
def test_each_caller_gets_what_its_role_allows(bare, caller):
    tokens = {role: add_user(bare, role) for role in ROLES} | {"operator": TOKEN}
    tokens["supplier"] = bare.post("suppliers", {"name": "farm"})["credential"]
    del bare.http.headers["Authorization"]
    headers, form = {}, {}
    if token := tokens.get(caller):
        page = bare.http.post("/sign-in", data={"token": token}, follow_redirects=True)
        headers, form = bearer(token), {"csrf": fields(page)["csrf"][0]}
    values = {"id": "none", "name": "none", "role": "supplier", "kind": "market"}
    for method, path in sorted(ROWS, key=ENDING_THE_CALLERS_TURN.count):
        if (method, path) == ("POST", "/sign-in"):
            continue  # every caller has just used it
        url = re.sub(r"\{(\w+)\}", lambda found: values[found[1]], path) + "?name=none"
        is_page = not path.startswith(("/v1/", "/metrics"))
        sent = {"data": form} if is_page else {"json": {}, "headers": headers}
        if (method, path) == ("POST", "/sign-out") and caller == "operator":
            continue  # its session ended with its token
        reply = bare.http.request(method, url, **sent)
        if path == "/sign-out" and token:
            assert reply.status_code == 303 and not bare.http.cookies
            continue
        role = "admin" if caller == "operator" else caller
        assert outcome(reply, is_page) == expected(role, ROWS[method, path]), (method, path)


def test_a_buyer_invites_only_those_who_have_no_credential(bare):
    buyer = bearer(add_user(bare, "buyer"))
    enrol(bare, ["farm"])
    for again in (False, True):
        bare.post("invitations", {"name": "farm", "again": again}, headers=buyer, status=403)
        bare.post("invitations", {"name": "new", "again": again}, headers=buyer, status=201)
    bare.post("invitations", {"name": "farm"})
    bare.post("invitations", {"name": "farm"}, headers=buyer, status=403)


def test_a_payout_is_recorded_under_the_real_callers_name(bare):
    bare.call("PUT", "offer", table([20], [9]), headers=enrol(bare, "a")["a"])
    bare.settle_in_full(bare.auction(wheat("a"))["id"])
    credential = add_user(bare, "buyer")
    payout = {"party": "a", "currency": "EUR", "amount": "1", "reference": "by the API"}
    bare.post("payouts", payout, headers=bearer(credential) | {"From": "somebody"})
    typed = {"token": credential, "name": "somebody"}
    csrf = fields(bare.http.post("/sign-in", data=typed, follow_redirects=True))["csrf"]
    bare.http.post("/payouts?party=a", data=payout | {"reference": "by a form", "csrf": csrf})
    for event in bare.get("events")["items"][:2]:
        assert event["action"] == "recorded a payout"
        assert "the buyer" in event["actor"] and "somebody" not in event["actor"]


def test_a_revoked_user_is_out_at_once(bare):
    credential = add_user(bare, "auditor")
    bare.post("users", {"name": "the auditor", "role": "admin"}, status=409)
    assert credential not in str(bare.get("users")) and bare.get("users")["total"] == 1
    bare.http.post("/sign-in", data={"token": credential})
    bare.call("DELETE", "users/the auditor", status=204)
    bare.get("auctions", headers=bearer(credential), status=401)
    assert bare.http.get("/").headers["location"] == "/sign-in"
