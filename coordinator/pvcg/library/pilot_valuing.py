"""`pvcg.value_from_pilots`: checks what it is given, and runs trials on rows that it draws."""

import logging
import os
import secrets
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pvcg.library.valuations import Valuation
from pvcg.library.valuing import Arguments, plain, read_capacities, run_trials, usual_trials
from pvcg.valuation.learning import Plan, Source
from pvcg.valuation.pilots.draws import PilotLog, Training
from pvcg.valuation.pilots.learning import PilotLearning
from pvcg.valuation.pilots.rows import count_rows
from pvcg.valuation.scores import Score, read_score
from pvcg_shared.errors import InputError
from pvcg_shared.schema import listed, parse
from pvcg_shared.sealing.messages import Stock

if TYPE_CHECKING:
    from pvcg.library.sampler import Sampler

_logger = logging.getLogger("pvcg.revenue")


def value_from_pilots(
    train: Callable[[Any], Any],
    pilots: Mapping[str, Any],
    capacities: Mapping[str, int],
    *,
    best: Any = None,
    sampler: "Sampler | None" = None,
    trials: int | None = None,
    price: float | None = None,
    storage: str | os.PathLike[str] | None = None,
    baseline: float | None = None,
    lower_is_better: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
    seed: int | None = None,
    batch: int | None = None,
) -> Valuation:
    """Learn what each purchase is worth, from a small random sample of each supplier's rows.

    `train(rows)` gets a dict of rows by supplier, in the form of the pilots. A supplier that sells
    nothing is left out, so the dict is empty for no purchase. It gives the worth in money, or that
    worth's parts as a list or dict.

    pilots      each supplier's sample: an array, a DataFrame, a list, or a tuple or dict of such
    capacities  the most rows that you would have of each supplier
    best        a perfect model's score, whole or by part, if you know it
    sampler     the `Sampler` that drew the pilots; the valuation then records its commitments, and
                buys no more rows than are left
    storage     as for `value`. After a pilot has grown at its end, the logged trials are kept, and
                half of `trials` are run anew

    The other keywords are those of `value`.
    """
    if not callable(train):
        raise InputError("train must be a function that takes a dict of rows by supplier")
    if np.iterable(baseline):
        raise InputError("baseline must be one number; if the score has parts, give their total")
    numbers = {"trials": trials, "price": price, "baseline": baseline, "seed": seed}
    numbers |= {"n_jobs": n_jobs, "batch": batch}
    keys = {name: plain(number) for name, number in numbers.items()}
    keys |= {"capacities": read_capacities(capacities), "lower_is_better": lower_is_better}
    given, perfect = parse(Arguments, keys), _read_best(best)
    _check_pilots(pilots, given.capacities)
    stocks = _stocks(sampler, given.capacities)
    most = given.capacities | {
        name: min(stock.remaining, given.capacities[name]) for name, stock in stocks.items()
    }
    wanted = usual_trials(len(most)) if given.trials is None else given.trials
    given.model_copy(update={"capacities": most}).plan(wanted, 0)  # refuses before a log is made
    first_seed = secrets.randbelow(2**31) if given.seed is None else given.seed
    log = PilotLog(Path(storage) if storage else None, given.capacities, first_seed, pilots)
    if log.outdated:
        _logger.warning(
            "%s trials in %s are left out, since a pilot no longer begins with the rows they used",
            *(f"{log.outdated:,}", storage),
        )

    def learner(plan: Plan, source: Source) -> dict[str, Any]:
        found = PilotLearning(plan, log, perfect, most).run(source)
        for supplier in found["suppliers"]:
            supplier["sealed"] = stocks.get(supplier["name"])
        return found

    in_all = log.first + max(wanted - len(log.earlier), wanted // 2)
    training = Training(train, list(given.capacities), given.batch, dict(pilots), log.planned)
    given = given.model_copy(update={"trials": in_all})
    return run_trials(training, given, lambda seed: log, progress, learner)


def _read_best(best: Any) -> Score | None:
    try:
        score = None if best is None else read_score(best)
    except InputError:
        score = None
    if score is None and best is not None:
        raise InputError("best must be a finite number, or a list or dict of them by part")
    return score


def _check_pilots(pilots: Any, capacities: Mapping[str, int]) -> None:
    if not isinstance(pilots, Mapping):
        raise InputError("pilots must be a dict of each supplier's rows")
    if missing := [name for name in capacities if name not in pilots]:
        raise InputError(f"capacities names {listed(missing)}, but pilots does not")
    if unknown := [str(name) for name in pilots if name not in capacities]:
        raise InputError(f"pilots names {listed(unknown)}, but capacities does not")
    for name, pilot in pilots.items():
        count_rows(name, pilot)


def _stocks(sampler: "Sampler | None", capacities: Mapping[str, int]) -> dict[str, Stock]:
    if sampler is None:
        return {}
    if not hasattr(sampler, "stocks"):
        raise InputError("sampler must be the pvcg.Sampler that drew the pilots")
    stocks = sampler.stocks
    if missing := [name for name in capacities if name not in stocks]:
        raise InputError(f"the sampler has no commitment from {listed(missing)}")
    return {name: stocks[name] for name in capacities}
