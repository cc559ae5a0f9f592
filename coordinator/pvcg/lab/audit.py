"""Does lying pay? Each supplier in turn tries each lie, on the same seeds as an honest run."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from joblib import Parallel, delayed
from pydantic import BaseModel, Field
from scipy.special import stdtrit

from pvcg.auction.exact import clear_market
from pvcg.auction.machine import Auction
from pvcg.auction.market import Market, Supplier
from pvcg.auction.shortfall import amount_owed, is_short
from pvcg.lab.markets import column, true_revenue
from pvcg.lab.simulation import World
from pvcg.mechanism.clearing.market_model import MarketModel, revenue_lost_by
from pvcg_shared.arrays import Floats
from pvcg_shared.errors import InputError
from pvcg_shared.schema import suggestion
from pvcg_shared.wire import Capacity

Rule = Literal["pvcg", "pay-as-bid"]
MATERIAL = 0.005  # of the truthful utility
_DELIVERIES = np.linspace(0, 1, 21)  # that a short supplier chooses among, in shares of its most
_LAST_UNIT = 0.999999  # just short of an award, which may stand at a corner of the revenue


@dataclass(frozen=True)
class Lie:
    """The liar knows its honest quantity and price, which is more than a real one would."""

    scale: float = 1
    shift: float = 0  # in shares of the price
    bend: float = 0  # tilts the curve about the honest quantity
    capacity: float = 1
    fixed_cost: float = 1
    min_quantity: float = 1
    until_epoch: float = np.inf
    only: Literal["above", "below"] | None = None  # clear of the honest quantity
    delivers: float = 1  # at most this share of its award

    def distort(self, costs: Floats, x: Floats, epoch: int, own: float, price: float) -> Floats:
        told = costs * self.scale + price * (self.shift + self.bend * np.clip(x / own - 1, -1, 1))
        where = {None: x >= 0, "above": x > 1.1 * own, "below": x < 0.9 * own}[self.only]
        return np.where(where & (epoch <= self.until_epoch), told, costs)


LIES = {
    "costs ×0.8": Lie(scale=0.8),
    "costs ×1.05": Lie(scale=1.05),
    "costs ×1.25": Lie(scale=1.25),
    "costs −10% of price": Lie(shift=-0.1),
    "costs +10% of price": Lie(shift=0.1),
    "steeper curve": Lie(bend=0.4),
    "flatter curve": Lie(bend=-0.2),
    "capacity ×0.8": Lie(capacity=0.8),
    "capacity ×1.5": Lie(capacity=1.5),
    "delivers 98%": Lie(delivers=0.98),
    "delivers half": Lie(delivers=0.5),
    "×0.6 in early epochs": Lie(scale=0.6, until_epoch=3),
    "×1.5 in early epochs": Lie(scale=1.5, until_epoch=3),
    "×1.5 above own quantity": Lie(scale=1.5, only="above"),
    "×0.5 below own quantity": Lie(scale=0.5, only="below"),
}
LOT_LIES = {  # for a supplier that has a fixed cost or a minimum
    "fixed cost ×0.5": Lie(fixed_cost=0.5),
    "fixed cost ×1.5": Lie(fixed_cost=1.5),
    "minimum ×1.5": Lie(min_quantity=1.5),
}


class Gain(BaseModel):
    supplier: str
    strategy: str
    gain: float = Field(description="As a share of the truthful PVCG utility")
    interval: tuple[float, float]


class Failures(BaseModel):
    """Among honest runs, by true costs and revenue."""

    frequency: float
    worst: float = Field(description="The largest shortfall, as a share of the cost or revenue")


class Audit(BaseModel):
    payment_rule: Rule
    seeds: int
    gains: list[Gain]
    individual_rationality: Failures
    budget_balance: Failures

    @property
    def profitable(self) -> list[Gain]:
        return [gain for gain in self.gains if gain.interval[0] > MATERIAL]


class _Lying(World):
    def __init__(
        self, market: Market, seed: int, liar: str, lie: Lie, own: float, price: float
    ) -> None:
        super().__init__(market, seed=seed)
        self._liar, self._lie, self._honest = liar, lie, (own, price)

    def stated(self, supplier: Supplier) -> Capacity:
        lie = self._lie if supplier.name == self._liar else Lie()
        return Capacity(
            capacity=supplier.limit * lie.capacity,
            fixed_cost=supplier.fixed_cost * lie.fixed_cost,
            min_quantity=supplier.min_quantity * lie.min_quantity,
        )

    def most_delivered(self, name: str, awarded: float) -> float:
        return awarded * (self._lie.delivers if name == self._liar else 1)

    def meant_costs(self, supplier: Supplier, epoch: int, quantities: Floats) -> Floats:
        costs = supplier.cost.marginal(np.minimum(quantities, supplier.limit))
        if supplier.name != self._liar:
            return costs
        return self._lie.distort(costs, quantities, epoch, *self._honest)


def _accounts(world: World, truth: MarketModel, rule: Rule) -> tuple[Floats, Floats, float]:
    """Payments, true costs and true revenue. One that falls short delivers what suits it best."""
    auction, terms = Auction(world.terms), world.terms
    for _ in auction.run(world.exchange):
        pass
    result, fitted = auction.finish(intervals=False)
    awards = column(result, "quantity")
    payments = column(result, "payment" if rule == "pvcg" else "cost")
    costs = truth.cost(awards)
    for k, name in enumerate(auction.columns):
        most = min(world.most_delivered(name, awards[k]), truth.supply.capacities[k])
        if is_short(terms, awards[k], most):
            choices = most * _DELIVERIES
            owed_for = partial(amount_owed, terms, awards[k], payments[k])
            owed = np.array(
                [owed_for(d, partial(revenue_lost_by, fitted, awards, k, d)) for d in choices]
            )
            borne = np.array([truth.cost(np.full(len(awards), d))[k] for d in choices])
            best = np.argmax(owed - borne)
            payments[k], costs[k] = owed[best], borne[best]
    return payments, costs, true_revenue(result, truth)


def audit(
    market: Market,
    seeds: int,
    rule: Rule = "pvcg",
    liars: Sequence[str] = (),
    jobs: int = -1,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Audit:
    exact, truth = clear_market(market, intervals=False)
    names = sorted(market.names)
    for name in set(liars) - set(names):
        raise InputError(f"unknown supplier {name!r}{suggestion(name, names)}")
    lies = {s.name: LIES | (LOT_LIES if s.has_lot else {}) for s in market.suppliers}
    trials = [(name, strategy) for name in liars or market.names for strategy in lies[name]]
    honest_quantity, utility = column(exact, "quantity"), column(exact, "utility")
    prices = truth.revenue.gradient(_LAST_UNIT * honest_quantity)
    numbers = range(market.seed or 0, (market.seed or 0) + seeds)

    def worlds() -> Iterator[World]:
        yield from (World(market, seed=seed) for seed in numbers)
        for name, strategy in trials:
            k = names.index(name)
            own = honest_quantity[k] or truth.supply.capacities[k] / 2 or 1
            for seed in numbers:
                yield _Lying(market, seed, name, lies[name][strategy], own, prices[k])

    accounts = []
    runs = (delayed(_accounts)(world, truth, rule) for world in worlds())
    for account in Parallel(jobs, return_as="generator")(runs):
        accounts.append(account)
        on_progress(len(accounts), seeds * (len(trials) + 1))
    paid, borne, revenues = zip(*accounts, strict=True)
    shape = (-1, seeds, len(names))  # the honest runs come first, and then each trial's
    payments, costs = np.reshape(paid, shape), np.reshape(borne, shape)
    # A supplier that is priced out has no utility of its own to measure by.
    scales = np.where(utility > 0, utility, utility[utility > 0].mean() if utility.any() else 1)
    profits = payments - costs
    changes = (profits[1:] - profits[0]) / scales
    is_costly = costs[0] != 0
    return Audit(
        payment_rule=rule,
        seeds=seeds,
        gains=[
            _gain(name, strategy, change[:, names.index(name)])
            for (name, strategy), change in zip(trials, changes, strict=True)
        ],
        individual_rationality=_failures(costs[0][is_costly], payments[0][is_costly]),
        budget_balance=_failures(payments[0].sum(axis=1), np.array(revenues[:seeds])),
    )


def _gain(supplier: str, strategy: str, changes: Floats) -> Gain:
    mean, count = changes.mean(), len(changes)
    half = stdtrit(count - 1, 0.975) * changes.std(ddof=1) / np.sqrt(count)
    return Gain(
        supplier=supplier, strategy=strategy, gain=mean, interval=(mean - half, mean + half)
    )


def _failures(owed: Floats, covered: Floats) -> Failures:
    short = (owed - covered) / np.maximum(np.abs(owed), 1e-300)
    return Failures(frequency=(short > 1e-9).sum() / max(len(short), 1), worst=short.max(initial=0))
