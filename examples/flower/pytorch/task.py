"""The model and its data: scikit-learn's digits, a few classes to a node."""

from functools import cache

import torch
from sklearn.datasets import load_digits
from torch import nn
from torch.utils.data import DataLoader, Dataset, TensorDataset

_FOR_SALE = 1200  # the other 597 are the buyer's


def new_model() -> nn.Module:
    return nn.Sequential(nn.Linear(64, 32), nn.ReLU(), nn.Linear(32, 10))


@cache
def _digits() -> tuple[torch.Tensor, torch.Tensor]:
    pixels, labels = load_digits(return_X_y=True)
    return torch.tensor(pixels / 16 - 0.3, dtype=torch.float32), torch.tensor(labels)


def load_partition(partition: int, partitions: int) -> TensorDataset:
    images, labels = (each[:_FOR_SALE] for each in _digits())
    own = labels % partitions == partition
    return TensorDataset(images[own], labels[own])


def train(model: nn.Module, data: Dataset) -> None:
    optimizer = torch.optim.SGD(model.parameters(), lr=0.3)
    for _ in range(2):
        for images, labels in DataLoader(data, batch_size=32, shuffle=True):
            optimizer.zero_grad()
            nn.functional.cross_entropy(model(images), labels).backward()
            optimizer.step()


def accuracy_by_class(model: nn.Module) -> list[float]:
    """Each class's part of the accuracy on the buyer's samples."""
    images, labels = (each[_FOR_SALE:] for each in _digits())
    with torch.no_grad():
        right = model(images).argmax(dim=1) == labels
    return (torch.bincount(labels[right], minlength=10) / len(labels)).tolist()
