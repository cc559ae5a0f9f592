"""One auction as a state machine with no I/O: names outside, the method's arrays inside.

Epoch 0 asks for capacities, and each later epoch for reports. The simulator, the service and the
verifier all drive it in the same way: `ask`, get the answers somehow, `tell`.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from pvcg.auction import consumers, pool
from pvcg.auction.checking import check_awards
from pvcg.auction.curves import Curves
from pvcg.auction.epoch import Epoch
from pvcg.auction.modelling import model_of_opening
from pvcg.auction.pairings import check_nonconvex
from pvcg.auction.payment_intervals import add_payment_intervals
from pvcg.auction.purchase import add_purchase, add_trials, warn_of_envelopes
from pvcg.auction.result import Result, describe
from pvcg.auction.rules import add_shut_out
from pvcg.auction.terms import Terms
from pvcg.mechanism.clearing.market_model import MarketModel
from pvcg.mechanism.methods.adaptive.method import AdaptiveMethod
from pvcg.mechanism.methods.protocol import Answers, Brief, Method, Questions, here
from pvcg.notices import warning
from pvcg.revenue.specs import Measured
from pvcg.valuation.tally import Tally
from pvcg_shared.arrays import Floats
from pvcg_shared.errors import AuctionError

Exchange = Callable[[Epoch], Epoch]


class Auction:
    def __init__(self, terms: Terms, types: Mapping[str, float | None] | None = None) -> None:
        """With consumers, `types` holds what each submitted, and revenue is their sum times g."""
        self.terms, self._types = terms, types or {}
        self.scale = 1.0
        if terms.consumers:
            self.scale = sum(self._types[name] or 0 for name in terms.consumers.names)
            if not self.scale:
                raise AuctionError("no consumer submitted a type before the deadline")
        self.columns: list[str] = []
        self.told = 0
        self.excluded: dict[str, str] = {}
        self.absent: dict[str, str] = {}
        self._reports: Counter[str] = Counter()
        self._queries = 0
        # A revenue that is measured is asked about the owned units and the new ones together.
        self._owned = np.array([terms.owned.get(name, 0) for name in terms.suppliers], float)
        measured = terms.revenue if isinstance(terms.revenue, Measured) else Measured()
        scoring = measured.baseline, measured.lower_is_better
        self._trials = Tally(terms.suppliers, terms.max_revenue_queries, *scoring)

    @property
    def planned_epochs(self) -> int:
        return self._method.planned_epochs if self.told else 0

    def ask(self) -> Epoch | None:
        if not self.told:
            return Epoch(number=0)
        if (asked := self._method.ask()) is None:
            return None
        points: Floats = np.zeros((len(asked.points), len(self.terms.suppliers)))
        points[:, self._places] = asked.points
        points = self._trials.needed(points) + self._owned
        pairs = zip(self.columns, asked.quantities, strict=True)
        quantities = {name: x.tolist() for name, x in pairs if len(x)}
        return Epoch(number=self.told, quantities=quantities, points=points.tolist())

    def tell(self, epoch: Epoch) -> None:
        self.excluded |= epoch.excluded
        self.absent |= epoch.absent
        self._check_quorum()
        if epoch.number == 0:
            self._open(epoch)
        else:
            self._learn(epoch)
        self.told += 1

    def run(self, exchange: Exchange) -> Iterator[Epoch]:
        """Every epoch in turn, each once it is told."""
        while asked := self.ask():
            self.tell(answered := exchange(asked))
            yield answered

    def estimate(self) -> tuple[dict[str, float], MarketModel]:
        quantities, model = self._method.estimate()
        return dict(zip(self.columns, quantities.tolist(), strict=True)), model

    def finish(self, intervals: bool = True, effort: int = 1) -> tuple[Result, MarketModel]:
        terms, outcome = self.terms, self._method.outcome(intervals, effort)
        check_awards(terms, self.columns, outcome.model, outcome.awards)
        result = describe(
            outcome, self.columns, terms.suppliers, terms.method, self.excluded, self.absent
        )
        result.epochs = self.told - 1
        result.seed = terms.seed
        result.revenue_queries = self._queries
        for row in result.suppliers:
            row.reports = self._reports[row.name]
        add_trials(result, self._trials)
        add_purchase(result, terms, self.columns, outcome.model, outcome.awards.quantities)
        add_shut_out(result, terms, self.columns, outcome.model, self._model_under)
        if intervals:
            add_payment_intervals(result, terms, outcome.model, self.columns, self.scale)
        offers = {name: offer.cost for name, offer in self._opening.offers.items()}
        warn_of_envelopes(result, offers, self._opening.fixed_costs)
        return result, outcome.model

    def fitted(self) -> Curves:
        """Return the curves as the answers give them, without a search for their optima."""
        is_paper = self.terms.method == "paper"  # its award is part of the fit
        return self.curves(self._method.outcome(False).model if is_paper else self.estimate()[1])

    def conclude(self, effort: int = 1) -> tuple[Result, Curves]:
        """The whole result, with the consumers' charges, and the curves that it follows from."""
        result, model = self.finish(effort=effort)
        if side := self.terms.consumers:
            result.demand = consumers.charge(side, self._types, self.columns, model)
            result.warnings += result.demand.design.warnings
            if absent := [name for name in side.names if self._types[name] is None]:
                result.warnings.append(warning("consumer_absent", absent))
        return result, self.curves(model)

    def curves(self, model: MarketModel) -> Curves:
        return Curves.of(self.columns, model, self.scale, self.terms.revenue_is_known)

    def _model_under(self, terms: Terms) -> MarketModel:
        """Return the market under other terms, with the agents' curves as they were fitted."""
        stated, fitted = model_of_opening(terms, self._opening, self.scale), self.estimate()[1]
        curves = zip(self.columns, stated.costs, fitted.costs, strict=True)
        offers = self._opening.offers
        return replace(stated, costs=[bid if name in offers else fit for name, bid, fit in curves])

    def _check_quorum(self) -> None:
        missing = self.excluded | self.absent
        left, least = len(self.terms.suppliers) - len(missing), self.terms.min_suppliers
        if left < least:
            causes = "; ".join(f"{name}: {why}" for name, why in sorted(missing.items())[:5])
            raise AuctionError(f"{left} suppliers are left and min_suppliers is {least} ({causes})")

    def _open(self, opening: Epoch) -> None:
        # In order of name, so that the order in which they were listed changes nothing.
        self.columns, self._opening = sorted(opening.capacities), opening
        place = {name: index for index, name in enumerate(self.terms.suppliers)}
        self._places = [place[name] for name in self.columns]
        self._method = _start(self.terms, self.columns, opening, self.scale)

    def _learn(self, epoch: Epoch) -> None:
        for column, name in enumerate(self.columns):
            if name in epoch.excluded or name in epoch.absent:
                self._method.exclude(column)
        costs = [np.array(epoch.marginal_costs.get(name, [])) for name in self.columns]
        quantities = [np.array(epoch.quantities.get(name, [])) for name in self.columns]
        points = np.reshape(epoch.points, (-1, len(self.terms.suppliers))) - self._owned
        self._queries += len(points)
        if self.terms.revenue.observes == "gradients":
            revenue = np.array(epoch.revenue, float).reshape(points.shape)[:, self._places]
        else:
            points, revenue = self._trials.record(points, epoch.revenue)
        asked = Questions(quantities, points[:, self._places])
        failed = epoch.revenue.count(None)
        self._method.tell(asked, Answers(costs, self.scale * revenue, failed))
        self._reports.update({name: len(told) for name, told in epoch.marginal_costs.items()})


def _start(terms: Terms, names: Sequence[str], opening: Epoch, scale: float) -> Method:
    discounted = [name for name, offer in opening.offers.items() if offer.breaks]
    special = sorted({*opening.fixed_costs, *opening.min_quantities, *discounted})
    check_nonconvex(terms, len(names), special, is_asked=True)
    market, asked = model_of_opening(terms, opening, scale), len(names) - len(opening.offers)
    brief = Brief(
        names=names,
        market=market,
        capacities=np.array([curve.quantities[-1] for curve in market.costs], float),
        revenue=market.revenue if terms.revenue_is_known else terms.revenue.observes,
        known_costs={k: market.costs[k] for k, name in enumerate(names) if name in opening.offers},
        seed=terms.seed or 0,
        max_reports=terms.max_reports,
        max_revenue_queries=terms.max_revenue_queries,
        tolerance=terms.tolerance,
        spread=pool.spread_for(asked) if terms.method == "adaptive" else here,
    )
    # Imported on use: only the paper's method needs scikit-learn, which is slow to load.
    if terms.method == "paper":
        from pvcg.mechanism.methods.paper.method import PaperMethod

        return PaperMethod(brief, terms.paper)
    return AdaptiveMethod(brief)


def tune_process() -> None:
    """For processes of our own, once their imports are done."""
    threadpool_limits(1)  # the matrices are small, so BLAS threads only get in the way
    pool.tune_memory()
