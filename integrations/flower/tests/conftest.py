"""A grid whose nodes are apps in this process. tests/system/test_flower.py runs these tests."""

import copy
import itertools
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
import pytest
from flwr.app import ArrayRecord, Context, Error, Message, MetricRecord, RecordDict
from flwr.common.constant import ErrorCode
from flwr.supercore.task_identity import TaskIdentity
from pvcg_flower import SupplierApp, rows

HELD = 100


@dataclass
class Node:
    """Its model is the count of rows that it trained on. `seen` has the rows of each training."""

    context: Context
    app: SupplierApp
    public_key: bytes
    last_activated_at: str = "first"
    on_message: object = None  # if it gives True, the message is never answered
    seen: list = field(default_factory=list)
    choose = staticmethod(rows)

    def train(self, message, context):
        assert message.metadata.message_type == "train"
        self.seen.append(chosen := list(self.choose(message, HELD)))
        arrays = ArrayRecord([np.array([float(len(chosen))])])
        metrics = MetricRecord({"num-examples": len(chosen)})
        return Message(RecordDict({"arrays": arrays, "metrics": metrics}), reply_to=message)

    @property
    def node_id(self):
        return self.context.node_id


class LocalGrid:
    def __init__(self):
        self.online, self._replies, self._ids = {}, {}, itertools.count(10)

    def add(self, config, key=b"", **limits):
        context = Context(1, next(self._ids), config, RecordDict(), {})
        node = self.online[context.node_id] = Node(context, SupplierApp(**limits), key)
        node.app.train()(node.train)
        return node

    def get_nodes(self):
        fields = ("node_id", "public_key", "last_activated_at")
        nodes = self.online.values()
        return [SimpleNamespace(**{name: getattr(node, name) for name in fields}) for node in nodes]

    def push_messages(self, messages):
        [message] = copy.deepcopy(messages)
        message.metadata.__dict__["_message_id"] = key = str(next(self._ids))  # as a SuperLink does
        node = self.online[message.metadata.dst_node_id]
        if not (node.on_message and node.on_message(message)):
            self._replies[key] = node.app(message, node.context)
        elif node.node_id not in self.online:
            self._replies[key] = Message(Error(ErrorCode.NODE_UNAVAILABLE, "off"), reply_to=message)
        return [key]

    def pull_messages(self, keys):
        return [self._replies.pop(key) for key in keys if key in self._replies]


@pytest.fixture
def grid(monkeypatch):
    TaskIdentity.run_id = TaskIdentity.task_id = TaskIdentity.node_id = 1
    for module in ("grid", "nodes"):
        monkeypatch.setattr(f"pvcg_flower.{module}.POLL_SECONDS", 0.001)
    return LocalGrid()
