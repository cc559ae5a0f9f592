"""`value_from_pilots`, on learners whose expected worth is known in closed form."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import pvcg
import pvcg_supplier
from pvcg.mechanism.worth.learning_curves.law import Columns, Law
from pvcg.valuation.pilots.rows import fingerprint

KINDS, FACTS = 3, 300  # each row shows one fact of one kind, and each fact known is worth 1
SHARES = {"a": [0.8, 0.2, 0], "b": [0, 0.7, 0.3], "c": [0.1, 0, 0.9]}
MOST = dict.fromkeys(SHARES, 2000)


def facts(count, seed=0):
    """The first rows are the same, whatever the count."""
    rng = np.random.default_rng(seed)
    return {
        name: (FACTS * rng.choice(KINDS, 2000, p=shares) + rng.integers(FACTS, size=2000))[:count]
        for name, shares in SHARES.items()
    }


def known(rows):
    """Like a nearest neighbour, it learns nothing from a repeated row."""
    seen = np.unique(np.concatenate([np.zeros(0, int), *rows.values()]))
    return np.bincount(seen // FACTS, minlength=KINDS).astype(float)


def expected(counts):
    unseen = [(1 - np.array(SHARES[name]) / FACTS) ** count for name, count in counts.items()]
    return FACTS * (1 - np.prod(unseen, axis=0)).sum()


def cleared(valuation, price, **settings):
    cost = {"kind": "table", "quantities": [2000], "marginal_costs": [price]}
    suppliers = [{"name": name, "cost": cost} for name in valuation.names]
    return pvcg.clear({"revenue": valuation, "suppliers": suppliers}, quantity_step=1, **settings)


def bought(result):
    return {row.name: row.quantity for row in result.suppliers}


def warned(holder):
    return {each.code: each.suppliers for each in holder.warnings}


class Counted:
    def __init__(self, train=known, stops_after=None):
        self.train, self.stops_after, self.seen = train, stops_after, []

    def __call__(self, rows):
        if len(self.seen) == self.stops_after:
            raise KeyboardInterrupt
        self.seen.append(rows)
        return self.train(rows)


@pytest.fixture(scope="module")
def valuation():
    return pvcg.value_from_pilots(
        known, facts(150), MOST, best=KINDS * FACTS, trials=60, price=0.25, seed=0
    )


def test_it_buys_beyond_the_pilots_where_repeating_rows_would_not(valuation):
    result = cleared(valuation, 0.25)
    best = max(expected(dict.fromkeys(SHARES, n)) - 0.75 * n for n in range(1000))
    within_pilots = expected(dict.fromkeys(SHARES, 150)) - 0.75 * 150
    gain = expected(bought(result)) - 0.25 * sum(bought(result).values())
    assert within_pilots < 0.7 * best and gain > 0.9 * best
    low, high = result.revenue_interval
    assert low < expected(bought(result)) < high and high - low < 0.6 * result.revenue
    assert valuation.projection.use_of_repeats < 0.1


def test_it_learns_that_repeated_rows_count_where_they_do():
    def by_steps(rows):
        return 100 * np.log1p(sum(map(len, rows.values())) / 50)

    valuation = pvcg.value_from_pilots(by_steps, facts(50), MOST, trials=40, price=0.2, seed=0)
    assert valuation.projection.use_of_repeats > 0.8
    assert valuation.worth(dict.fromkeys(SHARES, 150)) == pytest.approx(100 * np.log(10), rel=0.05)


def test_nothing_is_bought_beyond_the_limit_and_the_warning_says_whose_pilot_to_enlarge(valuation):
    result, pilots = cleared(valuation, 0.0001), valuation.projection.pilots
    held = [name for name, count in bought(result).items() if count == pilots[name].limit]
    assert held and all(
        count <= pilots[name].limit < 2000 for name, count in bought(result).items()
    )
    assert warned(result)["pilot_limit"] == held and "valuation_limit" not in warned(result)
    assert f"{held[0]} to 300" in str(result.warnings)
    assert valuation.worth(MOST) == valuation.worth({k: each.limit for k, each in pilots.items()})


def test_a_curve_that_fails_its_backward_test_is_believed_less_far(valuation):
    def stops(rows):  # just past half of the pilots
        return np.minimum(known(rows), 65)

    stopped = pvcg.value_from_pilots(stops, facts(150), MOST, trials=60, price=0.25, seed=0)
    test = stopped.projection.backward_test
    assert test.predicted > test.measured
    assert stopped.projection.reach < valuation.projection.reach


def with_luck(size):
    """Every supplier's rows are alike, but each row helps or harms by its own number."""

    def train(rows):
        distinct = [row for own in rows.values() for row in set(own)]
        luck = sum(distinct) / np.sqrt(len(distinct) + 50)
        return 100 * len(distinct) / (len(distinct) + 100) + size * luck

    return train


def lucky_pilots():
    """That of a is 1.5 standard errors above the mean, and that of c as far below."""
    rows = np.random.default_rng(0).standard_normal((3, 40))
    rows += np.array([[1.5], [0], [-1.5]]) / np.sqrt(40) - rows.mean(axis=1, keepdims=True)
    return dict(zip(SHARES, rows, strict=True))


def test_a_lucky_pilot_is_not_taken_for_better_data():
    train, pilots = with_luck(15), lucky_pilots()
    valuation = pvcg.value_from_pilots(train, pilots, MOST, trials=80, seed=0)
    as_tried = train({"a": pilots["a"]}) - train({"c": pilots["c"]})
    assert valuation.worth({"a": 40}) - valuation.worth({"c": 40}) < 0.75 * as_tried


def test_pilots_that_are_mostly_luck_get_a_size_to_grow_to(valuation):
    assert "pilots_too_small" not in warned(valuation)
    noisy = pvcg.value_from_pilots(with_luck(60), lucky_pilots(), MOST, trials=40, seed=0)
    advised = {k: each.enlarge_to for k, each in noisy.projection.pilots.items() if each.enlarge_to}
    assert warned(noisy)["pilots_too_small"] == list(advised)
    assert all(80 <= rows <= 160 for rows in advised.values())


def test_buying_nothing_names_the_pilots_only_if_they_may_be_the_cause(valuation):
    assert "pilots_too_small" not in warned(cleared(valuation, 100))
    lowest = next(p for p in np.geomspace(0.7, 3, 12) if not cleared(valuation, p).total_payment)
    assert set(warned(cleared(valuation, lowest))["pilots_too_small"]) == set(SHARES)


def test_a_stopped_valuation_resumes_as_if_it_had_not_stopped(tmp_path):
    given = {"trials": 24, "seed": 3, "storage": tmp_path / "log"}
    with pytest.raises(KeyboardInterrupt):
        pvcg.value_from_pilots(Counted(stops_after=15), facts(30), MOST, **given)
    resumed = pvcg.value_from_pilots(train := Counted(), facts(30), MOST, **given)
    assert len(train.seen) == 9
    assert resumed == pvcg.value_from_pilots(known, facts(30), MOST, trials=24, seed=3)
    with pytest.raises(pvcg.InputError, match="not a log of trials of this kind"):
        pvcg.value(sum, MOST, **given)


def test_a_larger_pilot_keeps_the_trials_and_another_pilot_keeps_only_those_without_it(tmp_path):
    given = {"trials": 24, "seed": 0, "storage": tmp_path / "log"}
    pvcg.value_from_pilots(first := Counted(), facts(30), MOST, **given)
    larger = facts(30) | {"a": facts(60)["a"]}
    valuation = pvcg.value_from_pilots(second := Counted(), larger, MOST, **given)
    assert len(second.seen) == 12 and valuation.trials == 36
    assert max(len(set(rows.get("a", ()))) for rows in second.seen) > 30
    assert pvcg.value_from_pilots(Counted(stops_after=0), larger, MOST, **given) == valuation

    other = larger | {"b": facts(30, seed=1)["b"]}
    valuation = pvcg.value_from_pilots(third := Counted(), other, MOST, **given)
    without_b = sum("b" not in rows for rows in first.seen + second.seen)
    assert valuation.trials == without_b + len(third.seen) >= 24


@pytest.mark.parametrize(
    "form",
    [
        np.array,
        list,
        lambda rows: pd.DataFrame({"x": rows, "y": rows.astype(str)}, index=rows),
        lambda rows: (sparse.csr_array(rows[:, None]), {"y": rows}),
    ],
)
def test_a_fingerprint_follows_the_first_rows_alone(form):
    rows = np.arange(1, 40)
    assert fingerprint(form(rows), 9) == fingerprint(form(rows[:9]), 9)
    assert fingerprint(form(rows), 9) != fingerprint(form(rows[1:]), 9)


def test_train_gets_the_pilots_own_rows_in_their_form_and_a_loss_is_turned_round():
    def missed(batch):
        return [900 - known({k: own["fact"] for k, own in rows.items()}).sum() for rows in batch]

    pilots, most = {k: {"fact": own} for k, own in facts(40).items()}, MOST | {"b": 10, "c": 0}
    valuation = pvcg.value_from_pilots(
        train := Counted(missed), pilots, most, best=0, lower_is_better=True, trials=30, batch=4
    )
    trials = [rows for batch in train.seen for rows in batch]
    assert trials[0] == {} and len(trials) == 30 and valuation.baseline == 900
    for name, own in (each for rows in trials for each in rows.items()):
        assert 0 < len(own["fact"]) <= most[name] and set(own["fact"]) <= set(pilots[name]["fact"])
    assert valuation.worth({"a": 40}) == pytest.approx(expected({"a": 40}), rel=0.2)


def test_one_supplier_is_valued_with_a_baseline_though_some_trials_fail():
    def fails_at_times(rows):
        return np.nan if len(rows["a"]) % 7 == 0 else known(rows)

    pilots, given = {"a": facts(100)["a"]}, {"baseline": 0, "trials": 30, "seed": 0}
    valuation = pvcg.value_from_pilots(fails_at_times, pilots, {"a": 500}, **given)
    assert valuation.trials_failed and valuation.trials + valuation.trials_failed == 30
    assert "trials_failed" in warned(valuation)
    assert valuation.worth({"a": 200}) == pytest.approx(expected({"a": 200}), rel=0.15)


def test_the_valuation_records_the_commitments_and_buys_no_more_than_is_left():
    sealed = {k: pvcg_supplier.seal(np.unique(own)[:70]) for k, own in facts(2000).items()}
    sampler = pvcg.Sampler({name: own.commitment for name, own in sealed.items()})
    pilots = {k: sampler.accept(k, own.open(sampler.ask(k, 30))).rows for k, own in sealed.items()}
    valuation = pvcg.value_from_pilots(known, pilots, MOST, sampler=sampler, trials=20, seed=0)
    assert {each.name: each.sealed for each in valuation.suppliers} == sampler.stocks
    assert max(bought(cleared(valuation, 0.001)).values()) == 40


def test_it_is_saved_whole_and_a_changed_file_is_refused(valuation, tmp_path):
    path = valuation.save(tmp_path / "valuation.json")
    assert pvcg.Valuation.load(path) == valuation
    document = json.loads(path.read_text())
    document["model"]["parameters"][0][0].pop()
    path.write_text(json.dumps(document))
    with pytest.raises(pvcg.InputError, match="do not fit together"):
        pvcg.Valuation.load(path)


def test_the_report_draws_the_learning_curves(valuation, tmp_path):
    page = valuation.report(tmp_path / "valuation.html").read_text()
    assert 'aria-label="Table of pilots"' in page
    assert len(re.findall(r'alt="Chart: [^"]*(?:learning curve|more data)', page)) == 2


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"train": "trials.csv"}, "must be a function"),
        ({"pilots": [1, 2]}, "must be a dict"),
        ({"pilots": {"a": [1]}}, "but pilots does not"),
        ({"capacities": {"a": 5}}, "but capacities does not"),
        ({"pilots": facts(5) | {"a": []}}, "needs rows"),
        ({"pilots": facts(5) | {"a": "pilot.csv"}}, "not this str"),
        ({"best": float("nan")}, "best must be"),
        ({"best": [1, 2]}, "have the parts"),
        ({"sampler": pvcg.Sampler({})}, "no commitment"),
        ({"trials": 3}, "trials"),
    ],
)
def test_a_mistake_is_named(changes, words):
    with pytest.raises(pvcg.InputError, match=words):
        pvcg.value_from_pilots(**{"train": known, "pilots": facts(5), "capacities": MOST} | changes)


@pytest.mark.parametrize("score", [0.0, [1.0, 2.0]])
def test_a_score_that_never_moves_buys_nothing(score):
    valuation = pvcg.value_from_pilots(lambda rows: score, facts(1), MOST, trials=16, seed=0)
    assert cleared(valuation, 0.01).total_payment == 0


def test_the_laws_derivatives_are_those_of_its_values():
    rng, step = np.random.default_rng(0), 1e-6
    parameters = rng.normal(0, 0.5, (1, Columns(3).width))
    distinct, repeats = rng.uniform(0.1, 2, (2, 5, 3))
    changes = Law(parameters).values_and_changes(distinct, repeats)[1][:, 0]
    for column, nudge in enumerate(step * np.eye(parameters.size)):
        above, below = (
            Law(parameters + each).values(distinct, repeats) for each in (nudge, -nudge)
        )
        assert changes[:, column] == pytest.approx((above - below)[:, 0] / (2 * step), abs=1e-6)


def test_the_revenues_gradient_is_that_of_its_total(valuation):
    points = np.random.default_rng(0).uniform(1, 290, (4, 2)) * [[0.01], [0.1], [1], [1]]
    for revenue in valuation.revenue(["c", "a"]), valuation.refitted(["c", "a"])[0].scaled(2):
        totals, gradients = revenue.total_and_gradient(points)
        slopes = [(revenue.total(points + each) - totals) / 1e-5 for each in 1e-5 * np.eye(2)]
        assert gradients == pytest.approx(np.transpose(slopes), rel=1e-3, abs=1e-5)
        assert revenue.parts(points).sum(axis=1) == pytest.approx(totals)
