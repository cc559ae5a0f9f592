import subprocess
import sys
from pathlib import Path

import httpx
import numpy as np
import pytest
from flwr.app import ArrayRecord
from pvcg_flower import (
    AuctionError,
    BoughtFedAvg,
    FedAvgTrials,
    Oracle,
    RefusalError,
    SupplierGrid,
)

import pvcg


def trials(grid, **options):
    def score(arrays):
        return arrays.to_numpy_ndarrays()[0].sum()

    return FedAvgTrials(SupplierGrid(grid, 0.1), ArrayRecord([np.zeros(1)]), score, **options)


def test_trials_of_any_count_and_seed_see_only_the_pilot(grid):
    node = grid.add({"partition-id": 3, "pilot-size": 10})
    assert trials(grid, pilot_size=10)([{"client3": n} for n in (0, 4, 7, 95)]) == [0, 4, 7, 95]
    assert trials(grid, pilot_size=6)([{"client3": 50}]) == [50]
    assert trials(grid)([{"client3": 10}]) == [10]
    assert len(set().union(*node.seen)) == 10


@pytest.mark.parametrize(("pilot", "count"), [(11, 5), (None, 11)])
def test_a_node_asked_for_more_than_its_pilot_refuses_untrained(grid, pilot, count):
    node = grid.add({"supplier": "a", "pilot-size": 10}, pilot_size=50)
    with pytest.raises(RefusalError, match="'a' refused: its pilot is 10 rows, and 11 were asked"):
        trials(grid, pilot_size=pilot)([{"a": 2}, {"a": count}])
    assert not node.seen


def test_trial_work_adds_up_over_rounds_and_batches(grid):
    node = grid.add({"supplier": "a"}, max_trial_work=100)
    run = trials(grid, num_rounds=2)
    assert run([{"a": 10}, {"a": 20}]) == [10, 20]
    assert run([{"a": 20}]) == [20]
    with pytest.raises(RefusalError, match="is 100 rows; it has trained on 100, and 1 more"):
        run([{"a": 1}])
    assert sum(map(len, node.seen)) == 100


def test_a_refusal_ends_a_valuation_which_resumes_once_the_node_allows_more(grid, tmp_path):
    node = grid.add({"supplier": "a", "max-trial-work": 300})
    grid.add({"supplier": "b"})
    run, most = trials(grid, num_rounds=1, pilot_size=10), {"a": 100, "b": 100}
    options = {"trials": 20, "batch": 4, "seed": 0, "storage": tmp_path / "trials.jsonl"}
    with pytest.raises(RefusalError, match="'a' refused: its max-trial-work is 300 rows"):
        pvcg.value(run, most, **options)
    assert node.seen
    node.context.node_config["max-trial-work"] = 10_000
    valuation = pvcg.value(run, most, **options)
    assert "trials_failed" not in {warning.code for warning in valuation.warnings}
    assert valuation.suppliers[0].trial_units == sum(map(len, node.seen))


def test_a_negative_count_earns_no_more_work(grid):
    grid.add({"supplier": "a"}, max_trial_work=10)
    with pytest.raises(RefusalError, match="num-samples must be a whole number from 1, not -90"):
        trials(grid)([{"a": 100}, {"a": -90}])


def test_a_limit_that_is_no_number_is_not_taken_for_none(grid):
    grid.add({"supplier": "a", "pilot-size": "ten"})
    with pytest.raises(RefusalError, match="pilot-size must be a whole number from 0, not 'ten'"):
        trials(grid).check(["a"])


def test_a_train_function_that_chooses_its_own_rows_serves_no_pilot(grid):
    node = grid.add({"supplier": "a"})
    node.choose = lambda message, held: range(message.content["config"]["num-samples"])
    assert trials(grid)([{"a": 30}]) == [30]
    with pytest.raises(RefusalError, match=r"must choose its rows with pvcg_flower\.rows"):
        trials(grid, pilot_size=10)([{"a": 30}])


def test_a_check_names_the_suppliers_that_gave_no_model(grid):
    grid.add({"supplier": "a"})
    grid.add({"supplier": "broken"}).choose = None
    with pytest.raises(AuctionError, match="No model came from 'broken', 'absent';"):
        trials(grid).check(["a", "broken", "absent"])


def test_an_oracle_tells_its_caller_why_a_node_refused(grid):
    grid.add({"supplier": "a"}, pilot_size=10)
    with Oracle(trials(grid), token="secret") as oracle, httpx.Client(trust_env=False) as client:
        question = {"suppliers": ["a"], "points": [[11]]}
        reply = client.post(oracle.url, json=question, headers={"Authorization": "Bearer secret"})
    assert reply.status_code == 403
    assert "its pilot is 10 rows" in reply.json()["detail"]


def test_pvcg_value_runs_its_trials_through_an_oracle(grid, tmp_path):
    nodes = [grid.add({"supplier": name}, pilot_size=10) for name in "ab"]
    command = [Path(sys.executable).with_name("pvcg"), "value", "--out", tmp_path / "out.json"]
    command += ["--supplier", "a=50", "--supplier", "b=80", "--trials", "16", "--batch", "8"]
    with Oracle(trials(grid, num_rounds=1, pilot_size=10), token="secret") as oracle:
        subprocess.run([*command, "--url", oracle.url, "--token", "secret"], check=True)
    valued = pvcg.Valuation.load(tmp_path / "out.json").suppliers
    assert [each.trial_units for each in valued] == [sum(map(len, node.seen)) for node in nodes]


def test_an_award_is_distinct_rows_beyond_the_pilot_and_never_more_than_are_held(grid):
    nodes = [grid.add({"supplier": name}, pilot_size=10, max_trial_work=0) for name in "abc"]
    strategy = BoughtFedAvg({"a": 60.0, "b": 130, "c": 0})
    strategy.start(grid, ArrayRecord([np.zeros(1)]), 2)
    assert strategy.deliveries == {"a": 60, "b": 100}
    assert [len(set().union(*node.seen)) for node in nodes] == [60, 100, 0]
