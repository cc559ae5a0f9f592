import numpy as np
import pytest

from pvcg import simulate
from pvcg.lab.markets import paper_market, relative_error
from pvcg.mechanism.methods.paper.fitting import factorise
from tests.support.markets import PAYMENTS, QUANTITIES
from tests.support.tools import figures

pytestmark = pytest.mark.slow


def error(result, field, truth):
    return relative_error(np.array(list(figures(result, field).values())), np.array(truth))


def test_accuracy_on_the_papers_market():
    results = [simulate(paper_market(), method="paper", seed=seed) for seed in range(20)]
    assert np.median([error(result, "quantity", QUANTITIES) for result in results]) <= 0.06
    assert np.median([error(result, "payment", PAYMENTS) for result in results]) <= 0.025
    assert set(figures(results[0], "reports").values()) == {204}


def test_gradient_ascent_agrees_with_exact_clearing():
    exact, ascent = (
        simulate(paper_market(), method="paper", seed=3, paper={"optimizer": optimizer})
        for optimizer in ("exact", "gradient")
    )
    for field in ("quantity", "payment"):
        assert figures(ascent, field) == pytest.approx(figures(exact, field), rel=1e-4)


def test_the_factorisation_finds_the_weights():
    weights, levels = np.array([0.5, 1, 1.5]), np.array([9.0, 4, 2, 1])
    found = factorise(np.outer(levels, weights))
    assert np.concatenate(found) == pytest.approx([*weights, *levels], rel=1e-6)
