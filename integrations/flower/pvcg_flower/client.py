"""A supplier's side: its ordinary training function also serves the trials."""

import copy
import logging
import os
from typing import Any, cast

from flwr.app import ConfigRecord, Context, Message, MessageType, RecordDict
from flwr.clientapp import ClientApp

from . import messages, pilots, sales
from .errors import RefusalError
from .messages import Task, Update

log = logging.getLogger("flwr.pvcg")


class SupplierApp(ClientApp):
    """A ClientApp that states its supplier's name, and unpacks a batch of trials.

    The name is `supplier` in the node's config, or else `client` and its `partition-id`. Each trial
    reaches the `@app.train()` function, through any mods, as an ordinary message whose config has
    `num-samples` and `seed`. Any other training is refused if it is on more rows than were `sold`,
    which is a number or the state folder of the supplier's agent. The node's `pilot-size`,
    `max-trial-work` and `sold` replace the arguments.
    """

    def __init__(
        self,
        *args: Any,
        pilot_size: int | None = None,
        max_trial_work: int | None = None,
        sold: int | str | os.PathLike[str] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self._default_limits = pilots.Limits(pilot_size, max_trial_work)
        self._default_sold = os.fspath(sold) if isinstance(sold, os.PathLike) else sold

    def __call__(self, message: Message, context: Context) -> Message:
        if messages.IDENTIFY in message.content:
            return Message(messages.write_identity(_supplier(context)), reply_to=message)
        message_type = message.metadata.message_type
        sold = cast(int | str | None, context.node_config.get(sales.SOLD, self._default_sold))
        try:
            if message_type in (messages.TRIALS, messages.PILOT_TRIALS):
                updates = self._run_trials(message, context)
                return Message(messages.write_updates(updates), reply_to=message)
            if sold is not None and message_type.partition(".")[0] == MessageType.TRAIN:
                return self._train_on_sold(message, context, sold)
        except RefusalError as refusal:
            log.warning("This node refused to train: %s", refusal)
            return Message(messages.write_refusal(str(refusal)), reply_to=message)
        return super().__call__(message, context)

    def _train_on_sold(self, message: Message, context: Context, sold: int | str) -> Message:
        most = sales.admit(message, sold)
        reply = super().__call__(message, context)
        if messages.read_num_examples(reply) > most:
            raise RefusalError(
                f"its train function used more than the {most} rows that it sold;"
                " it must choose them with pvcg_flower.rows(message, held)"
            )
        return reply

    def _limits(self, context: Context) -> pilots.Limits:
        own, default = cast(dict[str, int], context.node_config), self._default_limits
        return pilots.Limits(
            own.get(messages.PILOT_SIZE, default.pilot_size),
            own.get(pilots.MAX_TRIAL_WORK, default.max_trial_work),
        )

    def _run_trials(self, batch: Message, context: Context) -> list[Update]:
        tasks, config = messages.read_tasks(batch.content)
        limits, pilot = self._limits(context), cast(int | None, config.get(messages.PILOT_SIZE))
        limits.admit([task.samples for task in tasks], pilot, context.state)
        on_pilot = pilot is not None or limits.pilot_size is not None
        updates = []
        for task in tasks:
            own = {messages.NUM_SAMPLES: task.samples, messages.SEED: task.seed}
            told = ConfigRecord({**config, **own})
            updates.append(self._attempt(task, told, batch, context))
            if on_pilot and updates[-1].samples and not pilots.drew_rows(told):
                raise RefusalError(
                    "its train function must choose its rows with pvcg_flower.rows(message, held),"
                    " or a trial would see more than the pilot"
                )
        return updates

    def _attempt(
        self, task: Task, config: ConfigRecord, batch: Message, context: Context
    ) -> Update:
        content = RecordDict({"arrays": messages.to_record(task.model), "config": config})
        try:
            reply = super().__call__(_as_training(batch, content), _with_own_state(context))
            return _read_update(reply, task)
        except Exception:  # the user's function may raise anything, and the other trials go on
            log.exception("A trial on %d samples failed", task.samples)
            return Update(task.model, samples=0)


def _supplier(context: Context) -> str:
    if "supplier" in context.node_config:
        return str(context.node_config["supplier"])
    if "partition-id" in context.node_config:
        return f"client{context.node_config['partition-id']}"
    raise ValueError("start this SuperNode with --node-config 'supplier=\"NAME\"'")


def _as_training(batch: Message, content: RecordDict) -> Message:
    """A copy, since in Flower's simulation runtime a node can make no new message but a reply."""
    envelope = copy.copy(batch)
    envelope.content = RecordDict()
    message = copy.deepcopy(envelope)
    message.content, message.metadata.message_type = content, MessageType.TRAIN
    return message


def _with_own_state(context: Context) -> Context:
    """So that a trial changes neither another trial nor the awarded training."""
    own = copy.copy(context)
    own.state = copy.deepcopy(context.state)
    return own


def _read_update(reply: Message, task: Task) -> Update:
    if not (samples := messages.read_num_examples(reply)):
        raise ValueError("the reply needs one ArrayRecord, and num-examples in a MetricRecord")
    model = messages.to_model(next(iter(reply.content.array_records.values())))
    if not messages.same_shape(model, task.model):
        raise ValueError("the reply's arrays must have the names and shapes of the message's")
    return Update(model, samples)
