"""Federated averaging, and the two models that it trains here. No data is held in this module."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

CLASSES = 10
Array = NDArray[Any]
Model = list[Array]


class Samples(NamedTuple):
    """Each image is a row that ends in a constant 1."""

    images: Array
    labels: Array


class Learner(Protocol):
    rounds: int

    def new_model(self, features: int, rng: np.random.Generator) -> Model: ...

    def train_locally(self, model: Model, samples: Samples, rng: np.random.Generator) -> Model: ...

    def predict(self, model: Model, images: Array) -> Array: ...


def federated_averaging(learner: Learner, clients: Iterable[Samples], seed: int) -> Model:
    """Each round, every client trains the model, and their models are averaged by their sizes."""
    clients, rng = list(clients), np.random.default_rng(seed)
    sizes = np.array([len(samples.labels) for samples in clients], np.float32)
    model = learner.new_model(clients[0].images.shape[1], rng)
    for _ in range(learner.rounds):
        trained = [learner.train_locally(model, samples, rng) for samples in clients]
        model = [np.average(layers, 0, sizes) for layers in zip(*trained, strict=True)]
    return model


def _errors(scores: Array, labels: Array) -> Array:
    """The gradient of the mean cross-entropy, by the scores."""
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    odds /= odds.sum(axis=1, keepdims=True)
    odds[np.arange(len(labels)), labels] -= 1
    return odds / len(labels)


class Network:
    """One hidden layer. A client trains for one epoch in each round."""

    rounds, _HIDDEN, _BATCH, _RATE = 10, 32, 32, 0.3

    def new_model(self, features: int, rng: np.random.Generator) -> Model:
        first = rng.normal(0, (2 / features) ** 0.5, (features, self._HIDDEN))
        second = rng.normal(0, self._HIDDEN**-0.5, (self._HIDDEN, CLASSES))
        return [layer.astype(np.float32) for layer in (first, second, np.zeros(CLASSES))]

    def train_locally(self, model: Model, samples: Samples, rng: np.random.Generator) -> Model:
        first, second, biases = (layer.copy() for layer in model)
        order = rng.permutation(len(samples.labels))
        for start in range(0, len(order), self._BATCH):
            rows = order[start : start + self._BATCH]
            images = samples.images[rows]
            hidden = np.maximum(images @ first, 0)
            step = self._RATE * _errors(hidden @ second + biases, samples.labels[rows])
            first -= images.T @ (step @ second.T * (hidden > 0))
            second -= hidden.T @ step
            biases -= step.sum(axis=0)
        return [first, second, biases]

    def predict(self, model: Model, images: Array) -> Array:
        first, second, biases = model
        return (np.maximum(images @ first, 0) @ second + biases).argmax(axis=1)


class Softmax:
    """A softmax regression. A client takes 30 steps on all its samples in each round."""

    rounds, _STEPS = 3, 30

    def new_model(self, features: int, rng: np.random.Generator) -> Model:
        return [np.zeros((features, CLASSES))]

    def train_locally(self, model: Model, samples: Samples, rng: np.random.Generator) -> Model:
        [weights], wanted = model, np.eye(CLASSES)[samples.labels]
        scaled = samples.images.T / len(wanted)
        for _ in range(self._STEPS):
            odds = np.exp(samples.images @ weights)
            weights = weights - scaled @ (odds / odds.sum(axis=1, keepdims=True) - wanted)
        return [weights]

    def predict(self, model: Model, images: Array) -> Array:
        return (images @ model[0]).argmax(axis=1)
