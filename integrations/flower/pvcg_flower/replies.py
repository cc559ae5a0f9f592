"""Sorts the replies of one round of training into those that can be averaged, and the others."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from flwr.app import Message, MetricRecord, RecordDict

from . import messages
from .messages import Model

Shapes = frozenset[tuple[str, tuple[int, ...]]]


class Trained(NamedTuple):
    """What one node made of a round."""

    model: Model
    samples: int
    metrics: MetricRecord

    @property
    def metric_shapes(self) -> Shapes:
        return frozenset((key, np.shape(value)) for key, value in self.metrics.items())


def sort_out(
    replies: Mapping[str, Message], initial: Model
) -> tuple[dict[str, Trained], dict[str, str]]:
    """Give each supplier's training if it is sound, and otherwise the reason why it is not."""
    read: dict[str, Trained] = {}
    faults = {}
    for name, reply in replies.items():
        try:
            read[name] = _read(reply)
        except ValueError as fault:
            faults[name] = str(fault)
    expected = initial or _most_usual([each.model for each in read.values()])
    sound = {}
    for name, each in read.items():
        if why := messages.why_unusable(each.model, expected):
            faults[name] = why
        else:
            sound[name] = each._replace(model=_as_precise_as(expected, each.model))
    for name in _outvoted(sound):
        faults[name] = "its metrics are not those that most nodes sent"
        del sound[name]
    return sound, faults


def _read(reply: Message) -> Trained:
    if reply.has_error():
        verb = "refused" if messages.read_refusal(reply) else "failed"
        raise ValueError(f"it {verb}: {messages.read_reason(reply)}")
    if not (samples := messages.read_num_examples(reply)):
        raise ValueError("its reply needs one ArrayRecord, and num-examples in one MetricRecord")
    [arrays] = reply.content.array_records.values()
    [metrics] = reply.content.metric_records.values()
    try:
        model = messages.to_model(arrays)
    except (TypeError, ValueError, EOFError, MemoryError):
        raise ValueError("its arrays cannot be read") from None
    return Trained(model, samples, metrics)


def _most_usual(models: Sequence[Model]) -> Model:
    """If the buyer sends no model, the nodes make their own, and most of them set the shapes."""
    return max(models, key=lambda one: sum(messages.same_shape(one, m) for m in models), default={})


def _as_precise_as(expected: Model, model: Model) -> Model:
    """FedAvg adds up at the precision of the first reply, which one node could lower for all."""
    return {key: each.astype(np.result_type(each, expected[key])) for key, each in model.items()}


def _outvoted(sound: Mapping[str, Trained]) -> list[str]:
    """Nothing that was sent says which metrics are right, so only a majority can say so."""
    for usual, votes in Counter(each.metric_shapes for each in sound.values()).items():
        if 2 * votes > len(sound):
            return [name for name, each in sound.items() if each.metric_shapes != usual]
    return []


def for_averaging(trained: Trained, everyone: Iterable[Trained], sold: int) -> RecordDict:
    """Give a reply's content, with the metrics that all sent and no more weight than was sold."""
    shared = trained.metric_shapes.intersection(*(each.metric_shapes for each in everyone))
    metrics = MetricRecord({key: trained.metrics[key] for key, _ in sorted(shared)})
    metrics[messages.NUM_EXAMPLES] = min(trained.samples, sold)
    return RecordDict({"arrays": messages.to_record(trained.model), "metrics": metrics})
