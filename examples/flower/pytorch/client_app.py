"""An ordinary ClientApp, but for the two lines that are marked."""

import task
from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict
from pvcg_flower import SupplierApp, rows
from torch.utils.data import Subset

app = SupplierApp(pilot_size=40)  # in place of ClientApp()


@app.train()
def train(message: Message, context: Context) -> Message:
    node = context.node_config
    data = task.load_partition(int(node["partition-id"]), int(node["num-partitions"]))
    data = Subset(data, rows(message, len(data)))  # added
    model = task.new_model()
    model.load_state_dict(message.content["arrays"].to_torch_state_dict())
    task.train(model, data)
    arrays, metrics = ArrayRecord(model.state_dict()), MetricRecord({"num-examples": len(data)})
    return Message(RecordDict({"arrays": arrays, "metrics": metrics}), reply_to=message)
