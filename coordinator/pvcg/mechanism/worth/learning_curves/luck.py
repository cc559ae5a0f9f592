"""How trials scatter about the law, and how much of that is the pilots' luck.

Trials that share rows share their luck. A fit that took them as independent would grow sure that a
lucky pilot's holder has better data, however small the pilot. So the scatter of two trials is
correlated by the share r of rows that they have in common. By Hoeffding's decomposition, what
single rows do to a score is correlated by r, and what k rows do together by about r^k. The rest is
the training's own noise. Trials on different rows of one pilot show how large all that is.

The luck of all the pilots together cannot be told from the curve itself. So the fit takes it as
zero, and each of its members draws it anew.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from pvcg.mechanism.worth.learning_curves.trials import Trials
from pvcg_shared.arrays import Floats

_TOGETHER = 3  # the k that stands for all that rows do together
_FLAT = 0.1  # added to a curve's steepness, since even a flat curve scatters
_STEPS, _DOUBT = 8, 2.0  # of the fit of the spreads; and the precision of its slopes' prior
_MOST_SURPRISE = 20.0  # in variances; one wild trial must not set the spread of all
_WILD = 3.0  # standard deviations
_LEAST_SPREAD = 1e-3  # of a part's span


class Mix(NamedTuple):
    """The shares of the scatter's variance. What is left is the training's own noise."""

    single_rows: float
    rows_together: float


MIXES = Mix(0.45, 0.35), Mix(0.75, 0.2), Mix(0.2, 0.2), Mix(0.04, 0.04)


def whitener(trials: Trials, mix: Mix) -> Floats:
    """Return the matrix that makes the trials' scatter independent, once it has equal spreads."""
    sizes = np.sqrt(trials.distinct.sum(axis=1))
    common = trials.shared_rows / np.outer(sizes, sizes)
    correlation = mix.single_rows * common + mix.rows_together * common**_TOGETHER
    np.fill_diagonal(correlation, 1)
    correlation -= np.outer(*[common_luck(trials, mix)] * 2)
    root = np.linalg.cholesky(correlation)
    return np.asarray(solve_triangular(root, np.eye(len(trials)), lower=True))


def common_luck(trials: Trials, mix: Mix) -> Floats:
    """Return how far each trial follows the luck of all the pilots together, in its own spreads."""
    common = np.sqrt(trials.distinct.sum(axis=1) / trials.pilots.sum())
    with_all = mix.single_rows * common + mix.rows_together * common**_TOGETHER
    return np.asarray(with_all / np.sqrt(sum(mix)))


def spreads(trials: Trials, misses: Floats, steepness: Floats, spans: Floats) -> Floats:
    """Return the standard deviation of each trial's parts, up to one common factor.

    Its log is linear in the logs of the curve's steepness, of the rows, and of their repetition.
    A wild trial, such as a training that diverged, gets a wider spread of its own.
    """
    rows = trials.distinct.sum(axis=1, keepdims=True)
    repetition = trials.counts.sum(axis=1, keepdims=True) / rows
    columns = np.broadcast_arrays(steepness + _FLAT, rows, repetition)
    features = np.log(np.stack(columns, axis=-1)).reshape(misses.size, -1)
    features = np.column_stack([np.ones(misses.size), features - features.mean(axis=0)])
    squares = (misses / spans).ravel() ** 2 + _LEAST_SPREAD**2
    doubt = _DOUBT * np.diag(np.arange(features.shape[1]) > 0)
    slopes = np.zeros(features.shape[1])
    slopes[0] = np.log(squares.mean())
    for _ in range(_STEPS):  # Fisher scoring, for a gamma regression
        surprise = np.minimum(squares / np.exp(features @ slopes) - 1, _MOST_SURPRISE)
        slopes += np.linalg.solve(
            features.T @ features + doubt, features.T @ surprise - doubt @ slopes
        )
    usual = np.exp(features @ slopes / 2).reshape(misses.shape) * spans
    return np.maximum(usual, np.abs(misses) / _WILD)
