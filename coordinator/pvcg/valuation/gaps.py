"""Finds the suppliers without whom every trial failed, so that no such purchase is known."""

import numpy as np

from pvcg_shared.arrays import Bools

# Failures that must lack a supplier, or a group, before chance is no longer the likely cause.
_ENOUGH_FOR_ONE, _ENOUGH_FOR_GROUP = 2, 4


def needed_groups(succeeded: Bools, failed: Bools) -> list[list[int]]:
    """Return the least groups of which every trial that succeeded had a member.

    Each argument has a row for each trial that bought something, and says whom it bought from.
    """
    if not len(succeeded):
        return []
    absences = (~failed).sum(axis=0)
    alone = np.flatnonzero(succeeded.all(axis=0) & (absences >= _ENOUGH_FOR_ONE))
    groups = [[int(supplier)] for supplier in alone]
    unexplained = failed[failed[:, alone].all(axis=1)]
    for present in np.unique(unexplained, axis=0):
        group = _least_needed(~present, succeeded, np.argsort(absences, kind="stable").tolist())
        lacking = np.count_nonzero(~unexplained[:, group].any(axis=1))
        if group and group not in groups and lacking >= _ENOUGH_FOR_GROUP:
            groups.append(group)
    return groups


def _least_needed(absent: Bools, succeeded: Bools, order: list[int]) -> list[int]:
    """Drop suppliers in this order, for as long as no trial succeeded without all that are left."""
    if not succeeded[:, absent].any(axis=1).all():
        return []
    group = absent.copy()
    for supplier in order:
        group[supplier] = False
        group[supplier] = absent[supplier] and not succeeded[:, group].any(axis=1).all()
    return list(map(int, np.flatnonzero(group)))
