"""A valuation as the revenue of an auction on a coordinator."""

import pytest

import pvcg
from pvcg.auction.transcript import verify
from pvcg.notices import warning
from pvcg_shared.errors import MismatchError
from tests.support.agents import Agents
from tests.support.coordinators import LocalCoordinator, bearer
from tests.support.pages import fields, signed_in, words
from tests.support.tools import figures
from tests.support.valuations import SUPPLIERS, small_valuation


@pytest.fixture
def valued(tmp_path):
    market = {"suppliers": SUPPLIERS, "revenue": small_valuation()}
    with Agents(market) as agents, LocalCoordinator(f"sqlite:///{tmp_path}/pvcg.db") as local:
        local.register(agents)
        yield local


def as_file(valuation):
    return "worth.json", valuation.model_dump_json().encode()


def test_an_auction_clears_commits_to_and_settles_by_its_valuation(valued):
    valuation = small_valuation()
    revenue = {"kind": "valuation", "valuation": valuation.model_dump(mode="json")}
    terms = {"revenue": revenue, "shortfall": "damages", "max_reports": 40}
    state = valued.auction(terms | {"suppliers": ["a", "b", "c"]})
    key, bought = state["id"], figures(state["result"], "quantity")
    paid, exact = (
        figures(state["result"], "payment"),
        pvcg.clear({"suppliers": SUPPLIERS, "revenue": valuation}),
    )
    assert paid == pytest.approx(figures(exact, "payment"), rel=1e-3, abs=1e-6)

    transcript = valued.get(f"auctions/{key}/transcript")
    assert verify(transcript).refitted
    transcript["terms"]["revenue"]["valuation"]["baseline"] += 1
    with pytest.raises(MismatchError):
        verify(transcript)

    short = bought | {"b": bought["b"] / 2}
    valued.post(f"auctions/{key}/deliveries", {"deliveries": short})
    valued.post(f"auctions/{key}/settlement")
    statement = valued.get(f"statements/{key}", headers=bearer(valued.credentials["b"]))
    lost = valuation.worth(bought) - valuation.worth(short)
    assert lost > 1 and float(statement["owed"]) == pytest.approx(paid["b"] - lost, abs=0.006)

    signed_in(valued)
    charts = [f"charts/{kind}?name=b" for kind in ("market", "split", "payments", "reports")]
    for part in ("supplier?name=b", "settlement", "charts/trajectories", *charts):
        assert valued.http.get(f"/auctions/{key}/{part}").status_code == 200, part
    assert "a valuation of a, b, c, from 30 trials" in words(valued.http.get(f"/auctions/{key}"))
    signed_in(valued, valued.credentials["b"])
    assert f"{paid['b']:.2f}" in words(valued.http.get(f"/statements/{key}"))


def test_an_uploaded_valuation_warns_and_survives_a_mistake_and_a_second_run(valued):
    doubtful = small_valuation().model_copy(update={"warnings": [warning("baseline_doubtful")]})
    valued.post("suppliers", {"name": "stranger"})
    send, form = signed_in(valued), {"kind": "valuation", "supplier": ["a", "stranger"]}
    assert "scored exactly 0" in send("/auctions/preview", form, valuation=as_file(doubtful)).text
    refused = send("/auctions/new", form, valuation=as_file(doubtful))
    assert refused.status_code == 422 and "does not cover 'stranger'" in words(refused)

    def start(form):
        review = send("/auctions/new", form)
        assert "scored exactly 0" in words(review) and "cannot be known" in words(review)
        return send("/auctions/new", fields(review) | {"action": "start"}).headers["location"]

    place = start(fields(refused) | {"supplier": ["a", "b"]})
    again = start(fields(send(f"{place}/again", {})))
    for address in (place, again):
        stored = valued.get(f"{address[1:]}/terms")["revenue"]["valuation"]
        assert stored == doubtful.model_dump(mode="json")


@pytest.mark.parametrize("content", [b"", b"\xff\xfe\x00", b"[1]", b"{}", b"a,b\n1,2"])
def test_another_file_is_no_valuation(local, content):
    form = {"kind": "valuation", "supplier": ["s4"]}
    reply = signed_in(local)("/auctions/new", form, valuation=("notes.json", content))
    assert reply.status_code == 422 and "notes.json: " in words(reply)


def test_an_oracles_scoring_goes_from_the_form_to_the_terms(local, agents):
    oracle = agents.oracle(
        "values", baseline="2.5", lower_is_better="on", batch="3", action="start"
    )
    place = signed_in(local)("/auctions/new", oracle | {"supplier": ["s4"]}).headers["location"]
    stored = local.get(f"{place[1:]}/terms")["revenue"]
    assert (stored["baseline"], stored["lower_is_better"], stored["batch"]) == (2.5, True, 3)
