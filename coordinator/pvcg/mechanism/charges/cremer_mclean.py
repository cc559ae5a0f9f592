"""Charges that collect the consumers' whole valuation (Crémer and McLean, 1985).

Consumer j has type θ_j and values the good at θ_j·G(θ), where G(θ) is the good's value at the
allocation for the reported profile θ. Write its charge as that valuation plus a gap d_j(θ). With
E[· | a] the expectation over the others' types given that j has type a, the conditions are

    truth      E[d_j(b, ·) | a] − E[d_j(a, ·) | a] ≥ (a − b)·E[G(b, ·) | a]    for every lie b
    no rent    E[d_j(a, ·) | a] = 0
    balance    Σ_j d_j(θ) = 0                                                  in every profile

and we want the smallest worst |d|. If types are correlated, the gaps are side bets on the others'
reports that are fair only for the honest. Arrays have one axis for each consumer.

A consumer that also supplies gains from a higher type through its payment p. Its marginal costs
are not negative, so whatever it says of them, that gain is at most the rise in p. Adding this rise
to the right of `truth` makes honesty on both sides a best reply.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import permutations
from typing import Any, Literal

import numpy as np
import scipy  # which loads its parts on first use; reading a market needs none

from pvcg_shared.arrays import Floats
from pvcg_shared.errors import AuctionError

Failure = Literal["independent_types", "beliefs_too_alike", "not_identifiable", "max_charge"]
_LARGEST_GAP = 1e6  # in valuations; beyond it, the solver's own tolerance would decide
_SLACK = 1e-7  # in valuations, by which charges may miss a condition; HiGHS is 100 times finer
_SOLVER = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-9}
_SOLVER_ERROR = 1e-10  # what one solve's optimum is eased by, when it constrains the next
_INDEPENDENT_SHARE, _INDEPENDENT_CHANCE = 1e-5, 1e-12  # a prior typed to six digits still counts
_REVENUE_LOST = 1e-6  # in valuations; a smaller shortfall is the solver's
_LARGEST_SECOND_BEST = 1e3  # gap, in valuations
_LARGEST_INVERSE = 1e9  # bounds 1/gap where no bet is needed at all
_UNLIKELY_WEIGHT = 1e-4  # so that even an impossible profile has no needless bet


@dataclass(frozen=True)
class TypeSpace:
    types: Sequence[Floats]
    chances: Floats

    @cached_property
    def profiles(self) -> Floats:
        """A row of types for each profile, in the order of `chances.ravel()`."""
        return np.column_stack([axis.ravel() for axis in np.meshgrid(*self.types, indexing="ij")])

    @cached_property
    def independent(self) -> Floats:
        """The product of the consumers' own distributions."""
        axes = range(self.chances.ndim)
        own = [self.chances.sum(axis=tuple(k for k in axes if k != j)) for j in axes]
        return np.asarray(reduce(np.multiply.outer, own))

    def towards_independence(self, distance: float) -> "TypeSpace":
        """The prior after moving this much probability, or the independent one if nearer."""
        gap = np.abs(self.chances - self.independent).sum() / 2
        share = min(distance / gap, 1) if gap else 1
        return TypeSpace(self.types, (1 - share) * self.chances + share * self.independent)


@dataclass(frozen=True)
class Design:
    """`charges` has a row for each profile and a column for each consumer."""

    charges: Floats
    failure: Failure | None


class Programme:
    """Variables are the gaps, profile by profile, in units of the largest valuation."""

    def __init__(
        self, space: TypeSpace, good: Floats, own_payments: Mapping[int, Floats] | None = None
    ) -> None:
        """`good` is G in each profile; `own_payments` is p for consumers that also supply."""
        self._space = space
        self.valuations = space.profiles * good[:, None]
        self._unit = float(self.valuations.max()) or 1.0
        self._build(good / self._unit, {j: p / self._unit for j, p in (own_payments or {}).items()})

    def _build(self, good: Floats, own_payments: Mapping[int, Floats]) -> None:
        space, count = self._space, len(self._space.types)
        chances, cells = space.chances.ravel(), np.arange(space.chances.size)
        rents, lies, temptation, supply_gain = [], [], [], []

        def expectation(belief: Floats, profiles: Any, consumer: int) -> Any:
            entries = belief, (np.zeros(len(belief), int), profiles * count + consumer)
            return scipy.sparse.csr_array(entries, shape=(1, self.valuations.size))

        for j, types in enumerate(space.types):
            where = np.moveaxis(cells.reshape(space.chances.shape), j, 0).reshape(len(types), -1)
            beliefs = chances[where] / chances[where].sum(axis=1, keepdims=True)
            honest = [expectation(beliefs[a], where[a], j) for a in range(len(types))]
            rents += honest
            paid = own_payments.get(j, np.zeros(len(cells)))
            for a, b in permutations(range(len(types)), 2):
                lies.append(honest[a] - expectation(beliefs[a], where[b], j))
                temptation.append((types[a] - types[b]) * beliefs[a] @ good[where[b]])
                supply_gain.append(max(beliefs[a] @ (paid[where[b]] - paid[where[a]]), 0))
        self._rents = scipy.sparse.vstack(rents)
        self._lies = scipy.sparse.vstack(lies or [0 * rents[0]])
        self._temptation, self._supply_gain = (
            np.array(temptation or [0.0]),
            np.array(supply_gain or [0.0]),
        )
        self._balance = scipy.sparse.kron(scipy.sparse.eye_array(len(cells)), np.ones((1, count)))
        self._chance = np.repeat(chances, count)

    def design(self, max_charge: float | None = None) -> Design:
        if (charges := self.extract(None)) is not None:
            if max_charge is None or charges.max() <= max_charge:
                return Design(charges, None)
            if (charges := self.extract(max_charge)) is not None:
                return Design(charges, None)
            return Design(self._second_best(max_charge), "max_charge")
        best = self._second_best(None)
        failure: Failure = "not_identifiable"
        if np.allclose(
            self._space.chances, self._space.independent, _INDEPENDENT_SHARE, _INDEPENDENT_CHANCE
        ):
            failure = "independent_types"
        elif self._chance @ (best - self.valuations).ravel() < -_REVENUE_LOST * self._unit:
            failure = "beliefs_too_alike"
        if max_charge is not None and best.max() > max_charge:
            best = self._second_best(max_charge)
        return Design(best, failure)

    def extract(self, max_charge: float | None) -> Floats | None:
        """Charges that meet all three conditions, or None if there are none."""
        equal = scipy.sparse.vstack([self._rents, self._balance])
        limits = -self._temptation - self._supply_gain
        return self._gentlest(self._lies, limits, equal, self._ceiling(max_charge))

    def _second_best(self, max_charge: float | None) -> Floats:
        """Truthful and individually rational, with the most expected revenue."""
        rows, ceiling = scipy.sparse.vstack([self._lies, self._rents]), self._ceiling(max_charge)
        limits = np.r_[-self._temptation, np.zeros(self._rents.shape[0])]
        bounds = np.column_stack([np.full(len(ceiling), -np.inf), ceiling])
        # Bounded, or a prior that is independent up to rounding would call for absurd bets.
        bounds = np.clip(bounds, -_LARGEST_SECOND_BEST, _LARGEST_SECOND_BEST)
        most = _solve(-self._chance, rows, limits, None, bounds)
        if most is None:
            raise AuctionError("no truthful charges exist for this prior")
        rows = scipy.sparse.vstack([rows, -self._chance[None]])
        gentle = self._gentlest(
            rows, np.r_[limits, _SOLVER_ERROR - self._chance @ most], None, ceiling
        )
        return self._charges(most) if gentle is None else gentle

    def _ceiling(self, max_charge: float | None) -> Floats:
        return (
            (np.inf if max_charge is None else max_charge) - self.valuations.ravel()
        ) / self._unit

    def _gentlest(self, rows: Any, limits: Floats, equal: Any, ceiling: Floats) -> Floats | None:
        """Of the gaps that meet these constraints, those with the least worst size; among them,
        the least expected size, so that no one is made to bet without need."""
        # With d = u / τ and |u| ≤ 1, the worst size needs bounds only, and no row for each gap.
        size, capped = len(ceiling), np.flatnonzero(np.isfinite(ceiling))
        upper = scipy.sparse.vstack([rows, scipy.sparse.eye_array(size, format="csr")[capped]])
        scaled = scipy.sparse.hstack([upper, -np.r_[limits, ceiling[capped]][:, None]])
        level = (
            None if equal is None else scipy.sparse.hstack([equal, np.zeros((equal.shape[0], 1))])
        )
        bounds = np.array([(-1, 1)] * size + [(0, _LARGEST_INVERSE)], float)
        found = _solve(np.r_[np.zeros(size), -1], scaled, np.zeros(upper.shape[0]), level, bounds)
        if found is None or found[-1] < 1 / _LARGEST_GAP:
            return None
        worst = (1 + 10 * _SOLVER_ERROR) / found[-1]
        # d = up − down, with both parts at least zero.
        low = np.r_[np.zeros(size), np.clip(-ceiling, 0, worst)]
        bounds = np.column_stack([low, np.r_[np.clip(ceiling, 0, worst), np.full(size, worst)]])
        weights = np.tile(self._chance / self._chance.max() + _UNLIKELY_WEIGHT, 2)
        level = None if equal is None else scipy.sparse.hstack([equal, -equal])
        parts = _solve(weights, scipy.sparse.hstack([rows, -rows]), limits, level, bounds)
        return self._charges(
            found[:-1] / found[-1] if parts is None else parts[:size] - parts[size:]
        )

    def _charges(self, gaps: Floats) -> Floats:
        return self.valuations + self._unit * gaps.reshape(self.valuations.shape)

    def violation(self, charges: Floats, full: bool) -> str | None:
        """The first condition that these charges break, if any."""
        gaps = (charges - self.valuations).ravel() / self._unit
        slack, rents = _SLACK * max(1, np.abs(gaps).max()), self._rents @ gaps
        checks = {
            "a lie would gain": self._lies @ gaps + self._temptation + full * self._supply_gain,
            "a consumer expects a loss": rents,
            "a consumer keeps a rent": -rents * full,
            "they do not add up to the valuations": np.abs(self._balance @ gaps) * full,
        }
        return next((name for name, excess in checks.items() if not excess.max() <= slack), None)

    def exposure(self, charges: Floats) -> float:
        """The largest E[|d_j| | type]. If every probability is off by a share ε, a consumer's
        expected utility moves by about ε times this at most."""
        return float((self._rents @ np.abs(charges - self.valuations).ravel()).max())


def _solve(cost: Floats, rows: Any, limits: Floats, equal: Any, bounds: Floats) -> Floats | None:
    zeros = None if equal is None else np.zeros(equal.shape[0])
    found = scipy.optimize.linprog(
        cost, rows, limits, equal, zeros, bounds, "highs", options=_SOLVER
    )
    return np.asarray(found.x) if found.status == 0 else None
