"""How trials travel: from a function, over the wire, and through `pvcg revenue`."""

import json
from contextlib import contextmanager

import numpy as np
import pytest
import yaml
from fastapi.testclient import TestClient

from pvcg.auction.epoch import Epoch
from pvcg.auction.market import load_market
from pvcg.auction.terms import AuctionRequest
from pvcg.lab.compose import write_project
from pvcg.lab.simulation import World
from pvcg.lab.stack import running
from pvcg.revenue.server import create_oracle
from pvcg.transport import oracle_client
from pvcg.transport.addresses import AddressPolicy
from pvcg.transport.blocking import BlockingCaller
from pvcg.transport.oracle_client import OracleClient, ask_once
from pvcg.transport.tls import ReloadingTls
from pvcg.valuation.readings import to_entries
from pvcg_shared.arrays import stream
from pvcg_shared.errors import AuctionError, InputError
from pvcg_shared.wire import MAX_PARTS
from tests.support.coordinators import bearer
from tests.support.markets import small_market

pytestmark = pytest.mark.slow

NAMES = ["s4", "s5", "s6", "s7"]
SEED = 3
WORTH = """
def parts(x):
    if x[0] == 1:
        raise RuntimeError("out of memory")
    return [x[0], 10]
"""


def epoch(count, number=1):
    """The first quantity of each point is its position."""
    return Epoch(number=number, points=[[position, 1, 1, 1] for position in range(count)])


def world(function, observes, noise=0):
    revenue = {"kind": "python", "target": function, "observes": observes, "noise": noise}
    return World(load_market(small_market(revenue=revenue), seed=SEED))


def simulated(function, observes, count=3, noise=0):
    return world(function, observes, noise).exchange(epoch(count)).revenue


def crash():
    raise RuntimeError("out of memory")


@pytest.mark.parametrize("failure", [crash, lambda: None, lambda: np.nan, lambda: -np.inf])
@pytest.mark.parametrize(("observes", "good"), [("values", 0.0), ("parts", [0.0, 2.0])])
def test_a_functions_failed_trial_is_none(observes, good, failure):
    assert simulated(lambda x: good if x[0] else failure(), observes) == [None, good, good]
    assert simulated(lambda x: failure(), observes) == [None] * 3


@pytest.mark.parametrize("part", [None, np.nan, np.inf, 1e31])
def test_one_bad_part_fails_its_trial(part):
    assert simulated(lambda x: [1, part if x[0] else 2], "parts", 2) == [[1, 2], None]


def test_an_async_function_gives_parts():
    async def parts(x):
        return x[:2]

    assert simulated(parts, "parts", 2) == [[0, 1], [1, 1]]


def test_each_cause_of_failure_is_logged_but_not_each_failure(caplog):
    failing = world(lambda x: crash() if x[0] else None, "values")
    for number in (1, 2, 3):
        failing.exchange(epoch(20, number))
    empty, first, tenth = caplog.messages
    assert "returned None" in empty and "10 trials so far" in tenth
    assert "RuntimeError at test_trials.py:" in first and "out of memory" in first


class Tensor:
    """Like PyTorch's, when it carries a gradient."""

    def __array__(self, dtype=None, copy=None):
        raise RuntimeError("Can't call numpy() on Tensor that requires grad")


@pytest.mark.parametrize(
    ("observes", "function", "advice"),
    [
        ("values", lambda x: x, 'set observes = "parts"'),
        ("values", lambda x: [np.nan, 1], 'set observes = "parts"'),
        ("values", lambda x: {"accuracy": 1}, "one number, not this dict"),
        ("parts", lambda x: Tensor(), "numbers, not this Tensor: .* requires grad"),
        ("parts", lambda x: 1.0, 'set observes = "values"'),
        ("parts", lambda x: [], "1 to 1,000 parts"),
        ("parts", lambda x: np.ones(MAX_PARTS + 1), "1 to 1,000 parts"),
        ("parts", lambda x: np.ones((2, 2)), r"shape \(2, 2\)"),
        ("parts", lambda x: np.ones(2 + int(x[0])), "trials of 2 and of 3 parts"),
        ("gradients", lambda x: x * np.nan, "a finite number for each supplier"),
        ("gradients", lambda x: crash(), "raised RuntimeError at .*: out of memory"),
    ],
)
def test_a_wrong_answer_says_what_to_change(observes, function, advice):
    with pytest.raises(InputError, match=advice):
        simulated(function, observes)


def test_a_seed_gives_the_released_noise_on_values_and_gradients():
    def factors(*labels):
        return (1 + 0.1 * stream(SEED, *labels, 1).standard_normal(3)).tolist()

    assert simulated(lambda x: 1, "values", noise=0.1) == factors("value")
    gradients = simulated(np.ones_like, "gradients", noise=0.1)
    assert np.transpose(gradients).tolist() == [factors("gradient", name) for name in NAMES]


@pytest.mark.parametrize(("observes", "good"), [("values", 1), ("parts", [1, 1, 1])])
def test_each_number_has_its_own_noise_whichever_trials_fail(observes, good):
    whole = simulated(lambda x: good, observes, noise=0.1)
    holed = simulated(lambda x: good if x[0] else None, observes, noise=0.1)
    assert holed == [None, *whole[1:]]
    assert len(np.unique(whole)) == 3 * np.size(good)


@contextmanager
def client_of(agents, observes, **settings):
    request = agents.request(revenue=agents.oracle(observes, **settings), retries=0)
    terms = AuctionRequest.model_validate(request)
    with BlockingCaller(AddressPolicy(), ReloadingTls()) as calls:
        yield OracleClient(calls, "an-auction", terms, terms.revenue)


def answer_with(agents, trial):
    agents.interfere = lambda call, handler: handler.reply(
        200, {"values": [trial(point) for point in call.body["points"]]}
    )


@pytest.mark.parametrize(
    ("observes", "sent", "read"),
    [
        ("values", "1, null, NaN, -Infinity, 1e999, 0", [1, None, None, None, None, 0]),
        ("parts", "null, [1, 2], NaN, [1, null], [NaN, 2]", [None, [1, 2], None, None, None]),
    ],
)
def test_every_spelling_of_a_failed_trial_is_read(agents, observes, sent, read):
    agents.interfere = lambda call, h: h.reply(200, f'{{"values": [{sent}]}}'.encode())
    kept = []
    with client_of(agents, observes, batch=len(read)) as client:
        assert to_entries(client.ask(epoch(len(read)), keep=kept.append)) == read
    assert kept == [dict(enumerate(read))]


@pytest.mark.parametrize(
    ("observes", "values", "cause"),
    [
        ("values", [1], "1 values for 2 points"),
        ("values", [1, "2"], r"values\[1\]: must be a number, a list of numbers, or null"),
        ("values", [1, True], r"values\[1\]: must be a number"),
        ("values", [[1], [2]], 'set observes = "parts"'),
        ("parts", [1, 2], 'set observes = "values"'),
        ("parts", [[1], [1, 2]], "trials of 1 and of 2 parts"),
        ("parts", [[1] * (MAX_PARTS + 1)] * 2, "1 to 1,000 parts"),
    ],
)
def test_a_reply_of_the_wrong_shape_is_refused_and_not_kept(agents, observes, values, cause):
    agents.interfere = lambda call, handler: handler.reply(200, {"values": values})
    kept = []
    with client_of(agents, observes, batch=2) as client, pytest.raises(AuctionError, match=cause):
        client.ask(epoch(2), keep=kept.append)
    assert not kept


def test_parts_must_match_those_of_earlier_calls(agents):
    answer_with(agents, lambda point: [1, 2, 3])
    with client_of(agents, "parts") as client, pytest.raises(AuctionError, match="2 and of 3"):
        client.ask(epoch(2), known={0: [1.0, 2.0]})


def test_the_most_parts_fit_in_a_reply(agents):
    answer_with(agents, lambda point: [-1.2345678901234567e-11] * MAX_PARTS)
    with client_of(agents, "parts", batch=50) as client:
        assert client.ask(epoch(50)).shape == (50, MAX_PARTS)


@pytest.mark.parametrize(
    ("settings", "calls"),
    [({}, [(index, 1) for index in range(7)]), ({"batch": 3}, [(0, 3), (3, 3), (6, 1)])],
)
def test_a_call_carries_a_batch_and_the_place_of_its_first_point(agents, settings, calls):
    answer_with(agents, lambda point: point[0])
    with client_of(agents, "values", **settings) as client:
        assert client.ask(epoch(7)).tolist() == list(range(7))
    assert [(call["index"], len(call["points"])) for call in agents.oracle_calls()] == calls


@pytest.mark.parametrize(("settings", "seconds"), [({}, 0.3), ({"timeout_seconds": 0.2}, 0.2)])
def test_the_default_timeout_grows_with_the_call(agents, monkeypatch, settings, seconds):
    monkeypatch.setattr(oracle_client, "_TRIAL_SECONDS", 0.1)
    agents.interfere = lambda call, handler: True  # and never replies
    late = pytest.raises(AuctionError, match=f"within {seconds} s")
    with client_of(agents, "values", batch=5, **settings) as client, late:
        client.ask(epoch(3))


def test_an_epoch_whose_trials_all_fail_is_answered_all_the_same(agents):
    answer_with(agents, lambda point: None)
    with client_of(agents, "parts", batch=4) as client:
        assert to_entries(client.ask(epoch(14))) == [None] * 14


def served(function, observes):
    """Posts a question to `pvcg revenue`'s application."""
    http = TestClient(create_oracle(function, observes, "t"), headers=bearer("t"))
    question = {"auction_id": "a", "epoch": 1, "suppliers": ["s"]}
    return lambda points, **fields: http.post("/", json=question | {"points": points} | fields)


def test_the_served_function_runs_each_trial_once_even_if_it_fails():
    runs = []

    def parts(x):
        runs.append(x[0])
        return [x[0], len(runs)] if x[0] else crash()

    ask = served(parts, "parts")
    assert ask([[5], [0], [5]]).json() == {"values": [[5, 1], None, [5, 3]]}
    assert ask([[0], [5], [6]], index=1).json() == {"values": [None, [5, 3], [6, 4]]}
    assert ask([[5]], epoch=2).json() == {"values": [[5, 5]]}
    assert ask([[5]], auction_id="b").json() == {"values": [[5, 6]]}


def test_the_served_function_gives_values_and_gradients():
    assert served(np.sum, "values")([[2], [3]]).json() == {"values": [2, 3]}
    assert served(np.sqrt, "gradients")([[4]]).json() == {"gradients": [[2]]}


def test_the_served_function_reports_a_wrong_shape():
    reply = served(np.sqrt, "values")([[4]])
    assert reply.status_code == 500 and 'observes = "parts"' in reply.json()["detail"]


@pytest.fixture
def market(tmp_path):
    (tmp_path / "worth.py").write_text(WORTH)
    revenue = {"kind": "python", "target": "worth:parts", "observes": "parts"}
    return load_market(small_market(revenue=revenue | {"directory": str(tmp_path)}))


def ask_as_requested(request):
    terms = AuctionRequest.model_validate(request)
    return to_entries(ask_once("an-auction", terms, terms.revenue, epoch(3)))


def test_the_demo_hosts_parts_and_says_why_a_trial_failed(market, caplog):
    with running(market, market.terms()) as stack:
        assert ask_as_requested(stack.request) == [[0, 10], None, [2, 10]]
    assert "RuntimeError at worth.py:4: out of memory" in caplog.text


def test_a_compose_project_hosts_parts(market, tmp_path, deployment):
    """Its oracle's command is run outside a container, on loopback and the mounted folder."""
    folder = tmp_path / "project"
    for _ in range(2):  # the second time, the token is kept
        write_project(market, folder)
    compose_file = (folder / "docker-compose.yml").read_text()
    service = yaml.safe_load(compose_file)["services"]["revenue"]
    request = json.loads((folder / "auction.json").read_text())
    token = request["revenue"]["token"]
    assert f"REVENUE_TOKEN={token}\n" in (folder / ".env").read_text()
    assert token not in compose_file and (folder / "auction.json").stat().st_mode & 0o077 == 0
    assert request["revenue"]["url"] == "http://revenue:8000"

    (mount,) = service["volumes"]
    outside = {"0.0.0.0": "127.0.0.1", "8000": "0"}
    outside[mount["target"]] = mount["source"]
    command = [outside.get(word, word) for word in service["command"]]
    request["revenue"]["url"] = deployment.start(*command, PVCG_REVENUE_TOKEN=token).address()
    assert ask_as_requested(request) == [[0, 10], None, [2, 10]]
