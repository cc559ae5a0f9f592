"""A log of trials is extended to newcomers, and survives a kill or the death of a worker."""

import json
import os
import threading

import numpy as np
import pytest

import pvcg
from pvcg import InputError, PvcgError
from pvcg.valuation.log import Entry, TrialLog
from tests.support.tools import ROOT
from tests.support.valuations import CAPACITIES, by_class, worth

WITHOUT_B = {"a": 300, "c": 100}


def counting(calls):
    def trial(counts):
        calls.append(counts)
        return worth({"b": 0} | counts)

    return trial


@pytest.mark.parametrize(
    "before", [WITHOUT_B, CAPACITIES | {"b": 20}], ids=["newcomer", "higher limit"]
)
def test_an_extension_keeps_the_old_trials_and_learns_what_is_new(tmp_path, before):
    calls, settings = [], {"price": 0.6, "seed": 0, "storage": tmp_path / "log"}
    pvcg.value(counting([]), before, trials=24, **settings)
    old_lines = settings["storage"].read_text()
    valuation = pvcg.value(counting(calls), CAPACITIES, trials=44, **settings)
    assert (len(calls), valuation.trials) == (20, 44)
    assert settings["storage"].read_text().startswith(old_lines)
    for counts in ({"a": 120, "b": 130, "c": 100}, CAPACITIES):
        assert valuation.worth(counts) == pytest.approx(worth(counts), rel=0.01)
    assert valuation.model.limits == [300, 200, 100] and not valuation.warnings
    assert pvcg.value(pytest.fail, CAPACITIES, trials=44, **settings) == valuation


def test_a_newcomer_is_tried_even_if_trials_leaves_no_room(tmp_path, caplog):
    calls, settings = [], {"trials": 24, "seed": 0, "storage": tmp_path / "log"}
    pvcg.value(counting([]), WITHOUT_B, **settings)
    valuation = pvcg.value(counting(calls), CAPACITIES, **settings)
    assert len(calls) == 12 == valuation.trials - 24 and "12 more" in caplog.text
    assert pvcg.value(pytest.fail, CAPACITIES, **settings) == valuation


def test_a_released_log_is_extended_but_not_by_a_call_that_ran_nothing(tmp_path):
    def interrupted(counts):
        raise KeyboardInterrupt

    log = tmp_path / "log"
    log.write_bytes(released := (ROOT / "tests/frozen/trials-1.jsonl").read_bytes())
    with pytest.raises(KeyboardInterrupt):
        pvcg.value(interrupted, CAPACITIES | {"mistyped": 5}, storage=log, trials=24)
    assert log.read_bytes() == released
    assert pvcg.value(by_class, CAPACITIES | {"d": 5}, storage=log, trials=24).trials == 24


def test_a_stored_extension_still_opens(tmp_path):
    (tmp_path / "log").write_bytes((ROOT / "tests/frozen/trials-2.jsonl").read_bytes())
    log = TrialLog(tmp_path / "log", CAPACITIES, seed=1)
    assert (len(log.entries), log.extension, log.seed) == (22, (16, ("b",)), 0)


def test_a_log_that_is_torn_at_any_byte_resumes_with_its_whole_lines(tmp_path):
    path, most = tmp_path / "log", {"Zürich 東": 5}
    log = TrialLog(path, most, seed=7)
    log.add(Entry(number=0, counts=most, score={"猫": 1.0}))
    wider = most | {"Łódź": 5}
    TrialLog(path, wider, seed=7).add(Entry(number=1, counts=wider, score={"猫": 2.0}))
    content = path.read_bytes()
    for length in range(len(content)):
        path.write_bytes(content[:length])
        whole = content[: length + 1].split(b"\n")[:-1]
        resumed = TrialLog(path, wider, seed=7)
        assert len(resumed.entries) == sum("score" in json.loads(line) for line in whole)
        resumed.add(Entry(number=5, counts=wider, score=3.0))
        assert TrialLog(path, wider, seed=7).entries == resumed.entries


@pytest.mark.parametrize("content", [b"my notes", b'{"kind": "other', b"\0\0\0\1"])
def test_another_file_of_one_line_is_not_taken_for_a_torn_header(tmp_path, content):
    (tmp_path / "log").write_bytes(content)
    with pytest.raises(InputError):
        TrialLog(tmp_path / "log", CAPACITIES, seed=0)
    assert (tmp_path / "log").read_bytes() == content


@pytest.mark.slow
def test_a_trial_in_a_worker_may_shuffle_a_large_array_in_place():
    rows = np.arange(200_000.0)

    def trial(counts):
        np.random.default_rng(0).shuffle(rows)
        return worth(counts)

    assert pvcg.value(trial, CAPACITIES, trials=16, n_jobs=2).trials_failed == 0


@pytest.mark.slow
def test_a_worker_that_dies_is_explained_and_the_run_resumes(tmp_path):
    def crashing(counts):
        return os._exit(1) if any(counts.values()) else 0

    with pytest.raises(PvcgError, match="n_jobs"):
        pvcg.value(crashing, CAPACITIES, trials=16, n_jobs=2, storage=tmp_path / "log")
    assert pvcg.value(worth, CAPACITIES, trials=16, storage=tmp_path / "log").trials == 16


@pytest.mark.slow
def test_a_trial_that_cannot_be_sent_to_a_worker_is_explained():
    lock = threading.Lock()
    with pytest.raises(InputError, match="n_jobs"):
        pvcg.value(lambda counts: lock and worth(counts), CAPACITIES, trials=16, n_jobs=2)
