"""Which parts of a score share a ridge."""

import numpy as np

from pvcg_shared.arrays import Floats, Ints


def group_parts(answers: Floats, limit: int) -> Ints:
    """A ridge for each part that varies; if they are too many, those that move alike share one."""
    varies = np.ptp(answers, axis=0) > 0
    groups = np.zeros(answers.shape[1], int)
    if varies.sum() <= limit:
        groups[varies] = np.arange(varies.sum())
    else:
        centred = answers[:, varies] - answers[:, varies].mean(axis=0)
        profiles = (centred / np.linalg.norm(centred, axis=0)).T
        from scipy.cluster.hierarchy import cut_tree, linkage  # slow to load, and seldom needed

        groups[varies] = cut_tree(linkage(profiles, "ward"), limit)[:, 0]
    return groups
