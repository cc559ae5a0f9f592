"""Trials: measurements of the revenue at one point, as a value or in parts, which may fail.

A failed trial is None wherever it is sent or stored, and NaN in an array.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from pvcg_shared.arrays import Floats
from pvcg_shared.errors import InputError
from pvcg_shared.schema import LARGEST
from pvcg_shared.wire import MAX_PARTS, Trial

EITHER = "either"  # in place of what a revenue observes: values or parts
_WANTED = {
    "values": "one number",
    "parts": "a flat list of numbers",
    EITHER: "a number, or a list or dict of numbers",
}


def read_trial(answer: object, observes: str, source: str) -> Trial:
    """What a function or an oracle, named by `source`, gave for one point."""
    try:
        numbers = np.asarray(answer, float)  # None becomes NaN
    except Exception as error:  # converting a foreign array runs its own code
        wanted, given = _WANTED[observes], type(answer).__name__
        raise InputError(f"{source} must give {wanted}, not this {given}: {error}") from None
    failed = not (np.abs(numbers) <= LARGEST).all()
    if failed and numbers.ndim == 0:
        return None
    _check_shape(numbers.shape, observes, source)
    trial: Trial = None if failed else numbers.tolist()
    return trial


def _check_shape(shape: tuple[int, ...], observes: str, source: str) -> None:
    if observes == "values" or (observes == EITHER and not shape):
        if shape:
            raise InputError(
                f'{source} gave an array, but observes = "values" takes one number; '
                'if its entries add up to the revenue, set observes = "parts"'
            )
    elif not shape:
        raise InputError(
            f'{source} gave one number, but observes = "parts" takes an array for every point, '
            'the empty purchase too; if the revenue is one number, set observes = "values"'
        )
    elif len(shape) > 1 or not 1 <= shape[0] <= MAX_PARTS:
        raise InputError(
            f"{source} gave an array of shape {shape}; give a flat one of 1 to {MAX_PARTS:,} parts"
        )


def check_part_counts(trials: Iterable[Trial], source: str) -> None:
    counts = {len(trial) for trial in trials if isinstance(trial, list)}
    if len(counts) > 1:
        raise InputError(
            f"{source} gave trials of {min(counts)} and of {max(counts)} parts; "
            "give the same parts each time, with 0 for one that is worth nothing"
        )


def to_array(trials: Sequence[Trial]) -> Floats:
    """An entry for each value, or a row for each trial in parts. All NaN and flat if all failed."""
    example = next((trial for trial in trials if trial is not None), np.nan)
    failed = np.full(np.shape(example), np.nan)
    return np.array([failed if trial is None else trial for trial in trials], float)


def to_entries(answers: Floats) -> list[Trial]:
    """Gradients, values or parts as an epoch records them."""
    return [None if np.isnan(answer).any() else answer.tolist() for answer in answers]
