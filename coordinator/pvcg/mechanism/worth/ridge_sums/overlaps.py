"""Finds the two suppliers whose overlap would best explain a fit's errors, by a score test."""

import numpy as np

from pvcg.mechanism.worth.ridge_sums.fit import Fit
from pvcg.mechanism.worth.ridge_sums.form import Overlap

_SIGNIFICANT = 5.0  # standard errors
_MOST_SUPPLIERS = 40  # the pairs grow with their square


def likeliest(fit: Fit) -> Overlap | None:
    model, points = fit.model, fit.evidence.points
    if not 1 < model.form.suppliers <= _MOST_SUPPLIERS:
        return None
    errors, sd = fit.evidence.revenue_errors(model)
    first, second = np.triu_indices(model.form.suppliers, 1)
    mean_weights = np.sqrt(model.weights[:, first] * model.weights[:, second])
    products = points[:, first] * points[:, second]
    effects = -(model.marginals(points) @ mean_weights) * products / sd
    # What the fit's own parameters could explain just as well is no evidence.
    own = model.linear_values(points).changes.reshape(len(points), -1) / sd
    explained = ((effects.T @ own @ fit.root) ** 2).sum(axis=1)
    left = (effects**2).sum(axis=0) - explained
    with np.errstate(all="ignore"):
        scores = np.nan_to_num((errors / sd)[:, 0] @ effects / np.sqrt(left), posinf=0)
    best = int(np.argmax(scores))
    pair = int(first[best]), int(second[best])
    if scores[best] < _SIGNIFICANT or any(known[:2] == pair for known in model.form.overlaps):
        return None
    return Overlap(*pair, float(np.sqrt(points.max(axis=0)[list(pair)].prod())))
