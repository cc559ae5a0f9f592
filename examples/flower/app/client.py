"""A supplier's node: trains on as many of its own samples as a trial, or its award, calls for."""

from pathlib import Path
from typing import cast

from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict
from pvcg_flower import SupplierApp

from examples.federated import training
from examples.flower import sample_files

app = SupplierApp()


@app.train()
def train(message: Message, context: Context) -> Message:
    node = cast(dict[str, str], context.node_config)
    config = cast(dict[str, int], message.content["config"])
    held = sample_files.load(Path(node["samples"]))
    samples = training.draw(held, node["supplier"], config["num-samples"], config["seed"])
    [model] = message.content.array_records["arrays"].to_numpy_ndarrays()
    arrays = ArrayRecord([training.train_locally(model, samples)])
    metrics = MetricRecord({"num-examples": len(samples.labels)})
    return Message(RecordDict({"arrays": arrays, "metrics": metrics}), reply_to=message)
