import re

import pytest

from pvcg.web import auctions, balances, offers, parties, settling, starting, statements
from tests.support.coordinators import TOKEN, LocalCoordinator, bearer
from tests.support.tenders import close, later, table

PUBLIC = ("/healthz", "/.well-known/jwks.json")
A_PARTYS_OWN = ("/v1/statements", "/v1/offer", "/v1/inbox", "/v1/tenders", "/v1/account")


def concrete(path, key):
    values = {"id": key, "name": "s4", "role": "supplier", "kind": "market"}
    return re.sub(r"\{(\w+)(:path)?\}", lambda found: values[found[1]], path)


def closed_tender(local, terms):
    """In which s4 has bid."""
    key, own = local.post("auctions", terms | {"closes_at": later()})["id"], local.credentials["s4"]
    local.call("PUT", f"tenders/{key}/bid", table([1], [1]), headers=bearer(own))
    return close(local, key)["id"]


def test_every_route_refuses_no_token_a_wrong_one_and_anothers(local, agents):
    key = closed_tender(local, agents.request(suppliers=["s4", "s6"], max_reports=20))
    del local.http.headers["Authorization"]
    paths = local.http.get("/openapi.json").json()["paths"]
    routes = [(method, path) for path in paths for method in paths[path] if path not in PUBLIC]
    assert len(routes) >= 28
    for method, path in routes:
        own = path.startswith(A_PARTYS_OWN)
        refused = [{}, bearer("wrong"), bearer("secret-0"), {"Authorization": b"Bearer \xe9"}]
        refused.append(bearer(TOKEN if own else local.credentials["s4"]))
        for headers in refused:
            reply = local.http.request(method, concrete(path, key), headers=headers, json={})
            assert reply.status_code == 401, (method, path, headers)
        if own and "{id}" in path:
            stranger = bearer(local.credentials["s5"])
            body = table([1], [1]) if path.endswith("/bid") else {"type": 1}
            body = {"text": "When?"} if path.endswith("/questions") else body
            reply = local.http.request(method, concrete(path, key), headers=stranger, json=body)
            assert reply.status_code == 404
    assert [local.http.get(path).status_code for path in ("/healthz?ready=true", "/docs")] == [
        200,
        200,
    ]


def test_every_page_needs_its_session_and_every_form_its_token(local, agents):
    key = closed_tender(local, agents.request(max_reports=20))
    for module in (auctions, balances, parties, settling, starting, statements, offers):
        right, wrong = (TOKEN, local.credentials["s4"])[
            :: -1 if module in (statements, offers) else 1
        ]
        for route in module.router.routes:
            (method,), path = route.methods, concrete(route.path, key) + "?name=s4"
            for token in (None, wrong, right):
                local.http.cookies.clear()
                if token:
                    local.http.post("/sign-in", data={"token": token})
                reply = local.http.request(method, path)
                expected = (
                    303
                    if not token
                    else 403
                    if method == "POST"
                    else 200
                    if token == right
                    else 303
                )
                assert reply.status_code == expected, (method, path, token)


def test_a_supplier_that_opens_the_first_page_gets_its_own(local):
    local.http.post("/sign-in", data={"token": local.credentials["s4"]})
    assert local.http.get("/").headers["location"] == "/statements"


def test_a_session_is_hidden_from_scripts_and_ends_with_its_token(local):
    local.http.post("/sign-in", data={"token": TOKEN}, headers={"Sec-Fetch-Site": "cross-site"})
    assert not local.http.cookies
    cookie = local.http.post("/sign-in", data={"token": TOKEN}).headers["set-cookie"]
    assert "HttpOnly" in cookie and TOKEN not in cookie
    assert "default-src 'none'" in local.http.get("/").headers["content-security-policy"]
    local.post("credentials/operator")
    assert local.http.get("/").headers["location"] == "/sign-in"


def test_a_statement_holds_nothing_of_anyone_else(local, agents):
    state = local.auction(agents.request())
    local.settle_in_full(state["id"])
    reply = local.http.get(f"/v1/statements/{state['id']}", headers=bearer(local.credentials["s5"]))
    statement, rows = reply.json(), state["result"]["suppliers"]
    own = rows.pop(1)
    assert statement["supplier"]["award"]["payment"] == own["payment"]
    assert len(statement["supplier"]["reports"]) == 204 and len(statement["ledger"]) == 1
    secrets = [row[field] for row in rows for field in ("payment", "cost", "quantity")]
    secrets += [f'"{row["name"]}"' for row in rows]  # bare, a name may occur in a signature
    assert not [secret for secret in [*secrets, own["cost_added"]] if str(secret) in reply.text]


@pytest.mark.parametrize("role", ["operator", "supplier/s4"])
def test_a_rotated_token_stops_working_even_after_a_restart(local, tmp_path, role):
    path, old = (
        ("auctions", TOKEN) if role == "operator" else ("statements", local.credentials["s4"])
    )
    fresh = local.post(f"credentials/{role}")
    with LocalCoordinator(f"sqlite:///{tmp_path}/pvcg.db") as restarted:
        restarted.get(path, headers=bearer(old), status=401)
        restarted.get(path, headers=bearer(fresh.get("token") or fresh["credential"]), status=200)
