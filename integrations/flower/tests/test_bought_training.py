"""No node can spoil the training that was bought, and no buyer can take more than it bought."""

import threading

import numpy as np
import pytest
from flwr.app import Array, ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict
from pvcg_flower import BoughtFedAvg, SupplierApp, sales

from pvcg_shared.wire import Award
from pvcg_supplier.records import Records

BOUGHT = {"a": 10, "b": 30, "odd": 20}
MEAN_OF_A_AND_B = (10 * 10 + 30 * 30) / 40  # a node's model is its count of rows


def replying(grid, name, arrays=None, metrics=None, keys=("arrays", "metrics")):
    node = grid.add({"supplier": name})
    node.app = SupplierApp()

    @node.app.train()
    def train(message, context):
        model = ArrayRecord([np.array([20.0])] if arrays is None else arrays)
        records = model, MetricRecord({"num-examples": 20} | (metrics or {}))
        return Message(RecordDict(dict(zip(keys, records, strict=False))), reply_to=message)


def train(grid, bought=BOUGHT, initial=None, **config):
    strategy = BoughtFedAvg(bought)
    initial = ArrayRecord([np.zeros(1, "f4")] if initial is None else initial)
    result = strategy.start(grid, initial, 2, train_config=ConfigRecord(config))
    return strategy.deliveries, result


def model_of(result):
    return result.arrays.to_numpy_ndarrays()[0].tolist()


FAULTS = {
    "NaN": {"arrays": [np.array([np.nan])]},
    "infinity": {"arrays": [np.array([-np.inf])]},
    "infinite as a float32": {"arrays": [np.array([1e300])]},
    "another shape": {"arrays": [np.zeros(2)]},
    "a shape that broadcasts": {"arrays": [np.zeros(())]},
    "another array": {"arrays": [np.zeros(1), np.zeros(1)]},
    "no array": {"arrays": []},
    "text": {"arrays": [np.array(["1"])]},
    "complex": {"arrays": [np.array([1j])]},
    "unreadable": {"arrays": {"0": Array("float64", (1,), "numpy.ndarray", b"junk")}},
    "another metric": {"metrics": {"loss": 1.0}},
    "NaN rows": {"metrics": {"num-examples": np.nan}},
    "no metrics": {"keys": ["arrays"]},
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_reply_that_would_spoil_the_model_is_left_out_and_not_delivered(grid, fault, caplog):
    replying(grid, "odd", **FAULTS[fault])
    grid.add({"supplier": "a"}), grid.add({"supplier": "b"})
    deliveries, result = train(grid)
    assert deliveries == {"a": 10, "b": 30, "odd": 0}
    assert model_of(result) == [MEAN_OF_A_AND_B] and "'odd' out" in caplog.text


def test_without_a_majority_nobody_forfeits_for_its_metrics(grid):
    replying(grid, "a", metrics={"loss": 1.0, "by class": [1.0], "own": 1})
    replying(grid, "b", metrics={"loss": 3.0, "by class": [1.0, 2.0]}, keys=("model", "figures"))
    deliveries, result = train(grid, {"a": 20, "b": 20})
    assert deliveries == {"a": 20, "b": 20}
    assert dict(result.train_metrics_clientapp[2]) == {"loss": 2.0}


def test_a_node_has_no_more_weight_than_it_sold(grid):
    replying(grid, "odd", metrics={"num-examples": 10**12})
    grid.add({"supplier": "a"})
    deliveries, result = train(grid, {"a": 10, "odd": 10})
    assert (deliveries, model_of(result)) == ({"a": 10, "odd": 10}, [15])


def test_nodes_may_make_the_first_model_themselves(grid):
    grid.add({"supplier": "a"}), grid.add({"supplier": "b"})
    assert model_of(train(grid, {"a": 10, "b": 30}, initial=[])[1]) == [MEAN_OF_A_AND_B]


def test_a_round_with_no_sound_reply_gives_no_model(grid):
    replying(grid, "odd", **FAULTS["NaN"])
    deliveries, result = train(grid, {"odd": 20})
    assert deliveries == {"odd": 0} and not result.arrays


@pytest.mark.parametrize(
    ("sold", "asked", "config"),
    [
        (20, 21, {}),
        (0, 1, {}),
        (20, -1, {}),
        (20, 5, {"pilot-size": 99}),
        (2.5, 1, {}),
        ("?", 1, {}),
    ],
)
def test_a_node_refuses_untrained_to_go_beyond_what_it_sold(grid, sold, asked, config, caplog):
    node = grid.add({"supplier": "a", "sold": sold}, sold=100)
    deliveries, result = train(grid, {"a": asked}, **config)
    assert (deliveries, node.seen) == ({"a": 0}, []) and not result.arrays
    assert "it refused" in caplog.text


def test_a_model_of_more_rows_than_were_sold_stays_on_the_node(grid):
    node = grid.add({"supplier": "a"}, sold=20)
    assert train(grid, {"a": 20})[0] == {"a": 20}
    node.choose = lambda message, held: range(held)
    deliveries, result = train(grid, {"a": 20})
    assert deliveries == {"a": 0} and not result.arrays


def test_a_node_reads_what_it_sold_from_its_agent_and_waits_for_a_late_award(
    grid, tmp_path, monkeypatch
):
    records = Records(tmp_path)
    records.add_award(Award(auction_id="first", quantity=5.0, payment=1.0))
    grid.add({"supplier": "a"}, sold=tmp_path)
    late = Award(auction_id="second", quantity=15.0, payment=1.0)
    threading.Timer(0.3, records.add_award, [late]).start()
    assert train(grid, {"a": 20})[0] == {"a": 20}
    monkeypatch.setattr(sales, "AWARD_SECONDS", 0)
    assert train(grid, {"a": 21})[0] == {"a": 0}
