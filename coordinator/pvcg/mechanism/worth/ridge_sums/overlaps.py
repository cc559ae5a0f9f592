"""Finds the two suppliers whose overlap would best explain a fit's errors, by a score test."""

import numpy as np

from pvcg.mechanism.worth.index.value_fit import MOST_PAIRED
from pvcg.mechanism.worth.ridge_sums.fit import Fit
from pvcg.mechanism.worth.ridge_sums.form import Overlap

# In standard errors, above the highest score that chance gives so many pairs. It is low, since an
# overlap makes the noise look large, and since the fit with it must prove itself afterwards.
_MARGIN = 0.3


def likeliest(fit: Fit) -> Overlap | None:
    model, points = fit.model, fit.evidence.points
    if not 1 < model.form.suppliers <= MOST_PAIRED:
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
    is_known = any(known[:2] == pair for known in model.form.overlaps)
    if is_known or scores[best] < np.sqrt(2 * np.log(len(scores))) + _MARGIN:
        return None
    return Overlap(*pair, float(np.sqrt(points.max(axis=0)[list(pair)].prod())))
