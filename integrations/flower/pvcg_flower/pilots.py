"""Which of a node's rows a training may use, and how much the node gives to trials.

A node's rows have one fixed order, which no message changes. An award of n is the first n of them,
and so is a pilot of n. A trial on a pilot goes through it again and again to make up its count.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from flwr.app import ConfigRecord, Message, RecordDict
from numpy.typing import NDArray

from .errors import RefusalError
from .messages import NUM_SAMPLES, PILOT_SIZE, SEED

MAX_TRIAL_WORK = "max-trial-work"
_ORDER_SEED = 0
_DRAWN = "pvcg-rows-drawn"
_WORK = "pvcg-trial-work"


def rows(message: Message, held: int) -> NDArray[np.intp]:
    """The indices, among this node's `held` rows, that a training message is to be trained on."""
    config = cast(dict[str, int], message.content.config_records["config"])
    config[_DRAWN] = True
    order, count = np.random.default_rng(_ORDER_SEED).permutation(held), config[NUM_SAMPLES]
    if PILOT_SIZE not in config or not held:
        return order[:count]
    pilot = np.random.default_rng(config[SEED]).permutation(order[: config[PILOT_SIZE]])
    return np.resize(pilot, count)


def drew_rows(config: ConfigRecord) -> bool:
    return _DRAWN in config


@dataclass(frozen=True)
class Limits:
    """A node's own. None is no limit."""

    pilot_size: int | None  # the most distinct rows that trials may see
    max_trial_work: int | None  # the most rows to train on, over all trials and rounds of a run

    def __post_init__(self) -> None:
        check_count(PILOT_SIZE, self.pilot_size, least=0)
        check_count(MAX_TRIAL_WORK, self.max_trial_work, least=0)

    def admit(self, counts: Sequence[int], pilot: int | None, state: RecordDict) -> None:
        """Refuses one round of trials at these counts, or else adds it to the work in `state`."""
        for count in counts:
            check_count(NUM_SAMPLES, count)
        check_count(PILOT_SIZE, pilot)
        distinct = pilot or max(counts)
        if self.pilot_size is not None and distinct > self.pilot_size:
            raise RefusalError(
                f"its pilot is {self.pilot_size} rows, and {distinct} were asked for;"
                f" ask for a pilot_size of at most {self.pilot_size}"
            )
        done = cast(int, state.config_records[_WORK]["rows"]) if _WORK in state else 0
        if self.max_trial_work is not None and done + sum(counts) > self.max_trial_work:
            raise RefusalError(
                f"its {MAX_TRIAL_WORK} is {self.max_trial_work} rows; it has trained on {done},"
                f" and {sum(counts)} more were asked for; run fewer trials or rounds"
            )
        state[_WORK] = ConfigRecord({"rows": done + sum(counts)})


def check_count(name: str, value: object, least: int = 1) -> None:
    if value is not None and (type(value) is not int or value < least):
        raise RefusalError(f"{name} must be a whole number from {least}, not {value!r}")
