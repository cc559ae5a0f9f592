"""A supplier's side: its ordinary training function also serves the trials."""

import copy
import logging

from flwr.app import ConfigRecord, Context, Message, MessageType, RecordDict
from flwr.clientapp import ClientApp

from . import messages
from .messages import Task, Update

log = logging.getLogger("flwr.pvcg")


class SupplierApp(ClientApp):
    """A ClientApp that states its supplier's name, and unpacks a batch of trials.

    The name is `supplier` in the node's config. Each trial reaches the `@app.train()` function,
    through any mods, as an ordinary message whose config has `num-samples` and `seed`.
    """

    def __call__(self, message: Message, context: Context) -> Message:
        if messages.IDENTIFY in message.content:
            return Message(messages.write_identity(_supplier(context)), reply_to=message)
        if message.metadata.message_type == messages.TRIALS:
            tasks, config = messages.read_tasks(message.content)
            updates = [self._attempt(task, config, context) for task in tasks]
            return Message(messages.write_updates(updates), reply_to=message)
        return super().__call__(message, context)

    def _attempt(self, task: Task, config: ConfigRecord, context: Context) -> Update:
        try:
            return self._train(task, config, context)
        except Exception:  # the user's function may raise anything, and the other trials go on
            log.exception("A trial on %d samples failed", task.samples)
            return Update(task.model, samples=0)

    def _train(self, task: Task, config: ConfigRecord, context: Context) -> Update:
        own = ConfigRecord({**config, messages.NUM_SAMPLES: task.samples, messages.SEED: task.seed})
        content = RecordDict({"arrays": messages.to_record(task.model), "config": own})
        message = Message(content, context.node_id, MessageType.TRAIN)
        reply = super().__call__(message, _with_own_state(context))
        if not (samples := messages.read_num_examples(reply)):
            raise ValueError("the reply needs one ArrayRecord, and num-examples in a MetricRecord")
        model = messages.to_model(next(iter(reply.content.array_records.values())))
        if not messages.same_shape(model, task.model):
            raise ValueError("the reply's arrays must have the names and shapes of the message's")
        return Update(model, samples)


def _supplier(context: Context) -> str:
    if "supplier" not in context.node_config:
        raise ValueError("start this SuperNode with --node-config 'supplier=\"NAME\"'")
    return str(context.node_config["supplier"])


def _with_own_state(context: Context) -> Context:
    """So that a trial changes neither another trial nor the awarded training."""
    own = copy.copy(context)
    own.state = copy.deepcopy(context.state)
    return own
