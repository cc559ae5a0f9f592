"""What the buyer and a node say to each other, beyond an ordinary training message.

A query that holds the record IDENTIFY is answered with `identity` = {"supplier": its name}.
A message of type TRIALS holds one round of many trials: their models, stacked, with a sample count
and a seed for each. Its reply holds the trained models and the count that each was trained on, or
else is a refusal. PILOT_TRIALS is the same with a `pilot-size` in its config. It has a type of its
own so that a node which knows no pilots fails it, instead of training on all its rows.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Error, Message, MetricRecord, RecordDict
from flwr.common.constant import ErrorCode
from numpy.typing import NDArray

IDENTIFY = "pvcg-identify"
TRIALS, PILOT_TRIALS = "train.pvcg_trials", "train.pvcg_pilot_trials"
NUM_SAMPLES, SEED, SERVER_ROUND = "num-samples", "seed", "server-round"
NUM_EXAMPLES, PILOT_SIZE = "num-examples", "pilot-size"
_LONGEST_REASON = 300

Model = dict[str, NDArray[Any]]


class Task(NamedTuple):
    """One round of one trial, at one node."""

    model: Model
    samples: int
    seed: int


class Update(NamedTuple):
    """A task's outcome. One that failed has no samples."""

    model: Model
    samples: int


def to_model(record: ArrayRecord) -> Model:
    return {key: array.numpy() for key, array in record.items()}


def to_record(model: Model) -> ArrayRecord:
    return ArrayRecord({key: Array(np.asarray(array)) for key, array in model.items()})


def same_shape(model: Model, other: Model) -> bool:
    return model.keys() == other.keys() and all(model[k].shape == other[k].shape for k in model)


def why_unusable(model: Model, sent: Model) -> str | None:
    """Say why a node's model would spoil an average, if it would."""
    if not (model and all(isinstance(array, np.ndarray) for array in model.values())):
        return "it sent no arrays"
    if not same_shape(model, sent):
        return "its arrays do not have the names and shapes of those that it was sent"
    for key, array in model.items():
        precision = np.result_type(sent[key], 1.0) if sent[key].dtype.kind in "biufc" else float
        if not np.can_cast(array.dtype, precision, "same_kind"):
            return "its arrays do not hold numbers of the model's kind"
        with np.errstate(over="ignore"):  # too large a number is infinite at the model's precision
            if not np.isfinite(array.astype(precision)).all():
                return "its arrays hold NaN or infinity"
    return None


def write_identity_query() -> RecordDict:
    return RecordDict({IDENTIFY: ConfigRecord()})


def write_identity(name: str) -> RecordDict:
    return RecordDict({"identity": ConfigRecord({"supplier": name})})


def read_identity(reply: Message) -> str | None:
    identity = reply.content.config_records.get("identity") if reply.has_content() else None
    name = identity.get("supplier") if identity else None
    return name if isinstance(name, str) else None


def read_num_examples(reply: Message) -> int:
    """What an ordinary training reply says that it trained on; 0 if it is no such reply."""
    if not reply.has_content() or len(reply.content.array_records) != 1:
        return 0
    counts = [metrics.get(NUM_EXAMPLES) for metrics in reply.content.metric_records.values()]
    if len(counts) != 1 or not isinstance(counts[0], int | float) or not 0 < counts[0] < np.inf:
        return 0
    return int(counts[0])


def write_tasks(tasks: Sequence[Task], config: ConfigRecord) -> RecordDict:
    samples, seeds = [task.samples for task in tasks], [task.seed for task in tasks]
    listed = ConfigRecord({NUM_SAMPLES: samples, SEED: seeds})
    models = _stack([task.model for task in tasks])
    return RecordDict({"models": models, "tasks": listed, "config": config})


def read_tasks(content: RecordDict) -> tuple[list[Task], ConfigRecord]:
    listed = cast(dict[str, list[int]], content.config_records["tasks"])
    models = _unstack(content.array_records["models"], len(listed[SEED]))
    tasks = list(map(Task, models, listed[NUM_SAMPLES], listed[SEED]))
    return tasks, content.config_records["config"]


def write_updates(updates: Sequence[Update]) -> RecordDict:
    metrics = MetricRecord({NUM_EXAMPLES: [update.samples for update in updates]})
    return RecordDict({"models": _stack([update.model for update in updates]), "metrics": metrics})


def read_updates(content: RecordDict) -> list[Update]:
    samples = cast(list[int], content.metric_records["metrics"][NUM_EXAMPLES])
    return list(map(Update, _unstack(content.array_records["models"], len(samples)), samples))


def write_refusal(reason: str) -> Error:
    return Error(ErrorCode.MOD_FAILED_PRECONDITION, reason)


def read_refusal(reply: Message) -> str | None:
    is_refusal = reply.has_error() and reply.error.code == ErrorCode.MOD_FAILED_PRECONDITION
    return read_reason(reply) if is_refusal else None


def read_reason(reply: Message) -> str:
    """The node's reason for an error, fit to be shown."""
    reason = reply.error.reason or "it gave no reason"
    return "".join(filter(str.isprintable, reason[:_LONGEST_REASON]))


def _stack(models: Sequence[Model]) -> ArrayRecord:
    """Flower moves each array in requests of its own, so all the trials share one of each."""
    return to_record({key: np.stack([model[key] for model in models]) for key in models[0]})


def _unstack(record: ArrayRecord, count: int) -> list[Model]:
    stacked = to_model(record)
    return [{key: arrays[row] for key, arrays in stacked.items()} for row in range(count)]
