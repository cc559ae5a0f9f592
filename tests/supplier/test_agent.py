import json
import math
import shutil
import sys

import pytest
from fastapi.testclient import TestClient

from pvcg_shared.errors import InputError
from pvcg_supplier import read_awards, serve
from pvcg_supplier.app import Hosted, create_app
from pvcg_supplier.running import listen
from pvcg_supplier.settings import SupplierSettings, load_settings
from tests.support.coordinators import bearer
from tests.support.tools import ROOT, run

AWARD = {"auction_id": "../a", "quantity": 1.5, "payment": 9.0}


@pytest.fixture
def start(tmp_path):
    def start(**changes):
        cost = {"kind": "quadratic", "linear": 1, "quadratic": 2}
        settings = {"token": "t", "capacity": 4, "cost": cost, "state": tmp_path} | changes
        agent = SupplierSettings(**settings).agent()
        return TestClient(create_app(lambda _: Hosted(agent, "t")), headers=bearer("t"))

    return start


def ask(client, quantities, epoch=1, auction="../a"):
    question = {"auction_id": auction, "epoch": epoch, "quantities": quantities, "unknown": 1}
    return client.post("/v1/marginal-costs", json=question)


async def asynchronous_of_one(x):
    return max(x, 2)


async def asynchronous(x):
    return 3 * x


@pytest.mark.parametrize(
    ("cost", "expected"),
    [
        ({"kind": "quadratic", "linear": 1, "quadratic": 2}, [1, 5, 17]),
        ({"kind": "power", "scale": 2, "exponent": 3}, [0, 6, 96]),
        ({"kind": "table", "quantities": [1, 4], "marginal_costs": [2, 7]}, [2, 2, 7]),
        ({"kind": "piecewise_linear", "quantities": [0, 4], "marginal_costs": [2, 6]}, [2, 3, 6]),
        ({"kind": "python", "target": lambda x: 5}, [5, 5, 5]),
        ({"kind": "python", "target": asynchronous}, [0, 3, 12]),
        ({"kind": "python", "target": lambda x: 2 if x < 3 else 5}, [2, 2, 5]),
        ({"kind": "python", "target": lambda x: 1 + math.sqrt(x)}, [1, 2, 3]),
        ({"kind": "python", "target": asynchronous_of_one}, [2, 2, 4]),
    ],
)
def test_every_kind_of_cost(start, cost, expected):
    assert ask(start(cost=cost), [0, 1, 4]).json() == {"marginal_costs": expected}


@pytest.mark.parametrize("headers", [{"Authorization": ""}, bearer("wrong")])
def test_every_route_demands_the_token(start, headers):
    for method, path in (("GET", "capacity"), ("POST", "marginal-costs"), ("POST", "awards")):
        assert start().request(method, f"/v1/{path}", headers=headers, json={}).status_code == 401


def test_a_repeat_gets_the_first_answer_even_after_a_restart(start):
    first = ask(start(noise=0.1), [1, 1]).json()
    assert len(set(first["marginal_costs"])) == 2
    assert ask(start(noise=0.1), [1, 1]).json() == first != ask(start(noise=0.1), [1, 1], 2).json()
    assert ask(start(), [1, 2]).status_code == 409


def test_the_budget_is_for_each_auction_and_the_capacity_is_a_limit(start):
    client = start(max_reports=3)
    replies = (
        ask(client, [1, 2]),
        ask(client, [1, 2], 2),
        ask(client, [1, 2], 1, "b"),
        ask(client, [5], 3),
    )
    assert [reply.status_code for reply in replies] == [200, 409, 200, 422]


def test_awards_are_kept_once_and_survive_a_torn_line(start, tmp_path):
    (tmp_path / "awards.jsonl").write_text('{"auction_id": "cut sh')
    statuses = [
        start().post("/v1/awards", json=a).status_code
        for a in (AWARD, AWARD, AWARD | {"payment": 1})
    ]
    assert statuses == [204, 204, 409]
    assert [{key: award[key] for key in AWARD} for award in read_awards(tmp_path)] == [AWARD]


def test_a_failing_cost_function_gives_nothing_away(start, caplog):
    reply = ask(start(cost={"kind": "python", "target": lambda x: {}["my cost is 42"]}), [1])
    assert reply.status_code == 500 and "KeyError" in caplog.text
    assert "is 42" not in reply.text + caplog.text


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda x: {}["my own words"], "KeyError .* 'my own words'"), (lambda x: None, "finite")],
)
def test_a_broken_function_stops_the_agent_at_its_start(tmp_path, function, message, monkeypatch):
    monkeypatch.setattr("pvcg_supplier.running.prepare_process", lambda: None)
    with pytest.raises(InputError, match=message):
        serve(function, capacity=4, token="t", port=0, state=tmp_path)


def test_a_state_folder_of_the_first_release_opens_whole(start, tmp_path):
    shutil.copytree(ROOT / "tests/frozen/agent-state-1", tmp_path, dirs_exist_ok=True)
    [award] = read_awards(tmp_path)
    assert start().post("/v1/awards", json=award).status_code == 204 and award["payment"] > 0
    [file] = tmp_path.glob("answers/*")
    for answer in map(json.loads, file.read_text().splitlines()):
        again = ask(start(capacity=9), answer["quantities"], answer["epoch"], answer["auction_id"])
        assert again.json() == {"marginal_costs": answer["marginal_costs"]}


def test_a_service_link_is_no_port(tmp_path, monkeypatch):
    monkeypatch.setenv("PVCG_SUPPLIER_PORT", "tcp://10.0.0.7:8001")
    assert load_settings(None, {"capacity": 1, "cost": {"kind": "quadratic"}}).port == 8001


def test_flags_outrank_the_environment_which_outranks_the_file(tmp_path, monkeypatch):
    (file := tmp_path / "s.toml").write_text(
        'capacity = 1\nport = 1\ncost = { kind = "quadratic" }'
    )
    with pytest.raises(InputError, match="token is required"):
        listen(load_settings(file, {}))
    for name, value in {"TOKEN": "t", "CAPACITY": "2", "PORT": "2"}.items():
        monkeypatch.setenv(f"PVCG_SUPPLIER_{name}", value)
    settings = load_settings(file, {"port": 3})
    assert (settings.capacity, settings.port) == (2, 3)


def test_a_supplier_loads_no_heavy_library():
    code = "import sys, pvcg_supplier.cli, pvcg_supplier.running; print(*sys.modules)"
    loaded = set(run(sys.executable, "-c", code).stdout.split())
    assert not loaded & {"scipy", "sklearn", "sqlalchemy", "sqlite3", "psycopg", "pvcg"}


def test_a_fixed_cost_is_stated_and_never_left_to_a_coordinator_that_ignores_it(start):
    client = start(fixed_cost=3, min_quantity=1)
    stated = client.get("/v1/capacity").json()
    assert (stated["fixed_cost"], stated["min_quantity"]) == (3, 1)
    assert ask(client, [1]).is_success
    del client.headers["user-agent"]
    assert "need a coordinator of 0.2" in ask(client, [1]).json()["detail"]
