"""A supplier's node: trains on as many of its samples as it was awarded."""

from flwr.app import ArrayRecord, ConfigRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp

app = ClientApp()


@app.query()
def identify(message: Message, context: Context) -> Message:
    identity = ConfigRecord({"supplier": context.node_config["supplier"]})
    return Message(RecordDict({"identity": identity}), reply_to=message)


@app.train()
def train(message: Message, context: Context) -> Message:
    from examples.federated import digits  # each message starts a process; queries need no data

    name, count = str(context.node_config["supplier"]), message.content["config"]["num-samples"]
    samples = digits.draw(name, count, seed=1)
    model = digits.train_locally(message.content["arrays"].to_numpy_ndarrays()[0], samples)
    print(f"{name} trained on {len(samples.labels)} samples", flush=True)
    metrics = MetricRecord({"num-examples": len(samples.labels)})
    return Message(
        RecordDict({"arrays": ArrayRecord([model]), "metrics": metrics}), reply_to=message
    )
