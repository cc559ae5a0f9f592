"""A supplier's decisions: what it answers, how often, and what it refuses."""

import asyncio
import inspect
import logging
from weakref import WeakValueDictionary

import numpy as np

from pvcg_shared.arrays import Floats, add_noise, stream
from pvcg_shared.costs import Offer, PythonCost, as_costs
from pvcg_shared.errors import ConflictError, InputError, PvcgError
from pvcg_shared.targets import whereabouts
from pvcg_shared.wire import Award, CostQuestion
from pvcg_supplier.records import Records

log = logging.getLogger("pvcg.supplier")


class Agent:
    def __init__(
        self,
        name: str,
        offer: Offer,
        token: str,
        records: Records,
        max_reports: int,
        seed: int | None,
    ) -> None:
        self.token, self.capacity = token, offer.limit
        self._name, self._offer, self._records = name, offer, records
        self._max_reports, self._seed = max_reports, seed
        self._answering: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def report(self, question: CostQuestion) -> list[float]:
        if max(question.quantities, default=0) > self.capacity:
            raise InputError("quantities: each must be within 0 and the capacity")
        # A retry can arrive while the first call is still being worked out.
        async with self._answering.setdefault(question.auction_id, asyncio.Lock()):
            earlier = self._records.answers(question.auction_id)
            for answer in earlier:
                if answer["epoch"] == question.epoch:
                    if answer["quantities"] != question.quantities:
                        raise ConflictError("this epoch was answered for other quantities")
                    return list(answer["marginal_costs"])
            spent = sum(len(answer["quantities"]) for answer in earlier)
            if spent + len(question.quantities) > self._max_reports:
                raise ConflictError(f"the budget of {self._max_reports} reports is used up")
            costs = await self._marginal_costs(np.array(question.quantities))
            reports: list[float] = self._blur(costs, question.epoch).tolist()
            self._records.add_answer(question, reports)
            return reports

    def accept(self, award: Award) -> None:
        self._records.add_award(award)
        log.info("award received", extra={"auction": award.auction_id})

    async def _marginal_costs(self, quantities: Floats) -> Floats:
        cost = self._offer.cost
        if not isinstance(cost, PythonCost):
            return cost.marginal(quantities)
        try:
            answer = await asyncio.to_thread(cost.function, quantities)
            return as_costs(await answer if inspect.isawaitable(answer) else answer, quantities)
        except InputError as error:
            log.error("%s", error)
        except Exception as error:
            log.error("the cost function raised %s", whereabouts(error))
        raise PvcgError("the supplier could not work out its marginal costs")

    def _blur(self, costs: Floats, epoch: int) -> Floats:
        seeded = self._seed is not None
        rng = stream(self._seed or 0, "cost", self._name, epoch) if seeded else None
        return add_noise(costs, self._offer.noise or 0, rng or np.random.default_rng())
