"""A supplier's node: trains on its pilot in a trial, and on what it sold afterwards."""

from pathlib import Path

import digits
from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict
from pvcg_flower import SupplierApp, rows

# For simulated nodes, which have no settings. A SuperNode sets its own in --node-config.
app = SupplierApp(pilot_size=40, max_trial_work=100_000)


def own_samples(context: Context) -> digits.Samples:
    if "samples" in context.node_config:
        return digits.load(Path(str(context.node_config["samples"])))
    return digits.split().held[digits.NAMES[int(context.node_config["partition-id"])]]


@app.train()
def train(message: Message, context: Context) -> Message:
    held = own_samples(context)
    samples = held.take(rows(message, len(held.labels)))
    [model] = message.content.array_records["arrays"].to_numpy_ndarrays()
    arrays = ArrayRecord([digits.train(model, samples)])
    metrics = MetricRecord({"num-examples": len(samples.labels)})
    return Message(RecordDict({"arrays": arrays, "metrics": metrics}), reply_to=message)
