"""`pvcg.value`: checks what it is given, and gets the trials from a function or from a table."""

import logging
import os
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictBool

from pvcg.library.progress import progress_bar
from pvcg.library.valuations import Valuation
from pvcg.notices import warning
from pvcg.valuation import past
from pvcg.valuation.learning import Plan, Source, Tried, learn
from pvcg.valuation.log import TrialLog
from pvcg.valuation.running import Function, Runner
from pvcg.valuation.saved import LEAST_TRIALS, MOST_TRIALS
from pvcg.valuation.saved_model import MAX_VALUED_SUPPLIERS
from pvcg.valuation.tally import are_too_many
from pvcg_shared.errors import AuctionError, InputError
from pvcg_shared.schema import Name, NonNegative, Number, Spec, listed, parse
from pvcg_shared.tables.cells.files import TableFile
from pvcg_shared.tables.cells.frames import frame_file, is_frame
from pvcg_shared.tables.remarks import collected_remarks

_TRIALS_EACH, _TRIALS_BESIDES = 10, 50  # by default
_LEAST_TO_EXTEND = 4  # trials, besides one of each newcomer alone
_Whole = Annotated[int, Field(strict=True, ge=0, le=2**53)]
_RESUMING = "using the %s trials in %s; if your function has changed since, name another file"
_logger = logging.getLogger("pvcg.revenue")


class Arguments(Spec):
    capacities: dict[Name, _Whole] = Field(max_length=MAX_VALUED_SUPPLIERS)
    trials: Annotated[int, Field(strict=True, le=MOST_TRIALS)] | None
    price: NonNegative | None
    baseline: Number | None
    lower_is_better: StrictBool
    seed: Annotated[int, Field(strict=True, ge=0)] | None
    n_jobs: Annotated[int, Field(strict=True)] | None
    batch: Annotated[int, Field(strict=True, ge=1)] | None

    def plan(self, trials: int, seed: int) -> Plan:
        if not any(self.capacities.values()):
            raise InputError("capacities must name a supplier with a count above 0")
        least = max(LEAST_TRIALS, len(self.capacities) + 6)
        if not least <= trials <= MOST_TRIALS:
            raise InputError(
                f"valuing {len(self.capacities)} suppliers takes from {least} to {MOST_TRIALS:,} "
                f"trials, not {trials:,}"
            )
        return Plan(self.capacities, trials, self.price, self.baseline, self.lower_is_better, seed)


def value(
    trial: Any,
    capacities: Mapping[str, int] | Sequence[str] | None = None,
    *,
    trials: int | None = None,
    price: float | None = None,
    storage: str | os.PathLike[str] | None = None,
    baseline: float | None = None,
    lower_is_better: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
    seed: int | None = None,
    batch: int | None = None,
    score: str | Sequence[str] = (),
) -> Valuation:
    """Learns what each purchase is worth, from trial trainings. No cost is needed.

    `trial(counts)` gets a dict with a whole count for every supplier. It gives the worth in money,
    or that worth's parts as a list or dict. In its place may stand a table of trainings that were
    already run: a DataFrame, or a file's path.

    capacities       the most that may be tried, and so bought, of each supplier
    trials           in all, with those in `storage`; by default 50, and 10 for each supplier
    price            a rough guess of a unit's cost, so that trials gather near the purchase
    storage          a file that gets each trial as it ends; the same call resumes from it, also
                     with further suppliers or higher capacities
    baseline         the score of buying nothing; by default that is tried too
    lower_is_better  the score is a loss
    n_jobs           trials to run at once, as in scikit-learn; the result does not depend on it
    progress         shows a bar; by default only at a terminal or in a notebook
    batch            `trial` takes a list of up to so many purchases, and gives a list of scores
    score            the table's column with the score, or its columns with the parts
    """
    is_table = is_frame(trial) or isinstance(trial, str | os.PathLike | TableFile)
    if not is_table and not callable(trial):
        raise InputError("trial must be a function, a DataFrame or the path of a table")
    if np.iterable(baseline):
        raise InputError("baseline must be one number; if the score has parts, give their total")
    is_named_only = is_table and not hasattr(capacities, "items")
    numbers = {"trials": trials, "price": price, "baseline": baseline, "seed": seed}
    numbers |= {"n_jobs": n_jobs, "batch": batch}
    keys = {name: plain(number) for name, number in numbers.items()}
    most = {} if is_named_only else read_capacities(capacities)
    given = parse(Arguments, keys | {"capacities": most, "lower_is_better": lower_is_better})
    if not is_table:
        _refuse({"score": score or None}, "a table, and this is a function")
        function = Function(trial, list(given.capacities), given.batch)
        open_log = partial(TrialLog, Path(storage) if storage else None, given.capacities)
        return run_trials(function, given, open_log, progress)
    for_trials = {name: numbers[name] for name in ("trials", "price", "n_jobs", "batch")}
    _refuse(for_trials | {"storage": storage}, "new trials, and a table has none")
    names = list(given.capacities) or list(map(str, capacities or ()))
    return _from_table(trial, names, [score] if isinstance(score, str) else score, given)


def usual_trials(suppliers: int) -> int:
    return min(_TRIALS_BESIDES + _TRIALS_EACH * suppliers, MOST_TRIALS)


def run_trials(
    function: Function,
    given: Arguments,
    open_log: Callable[[int], TrialLog],
    progress: bool | None,
    learner: Callable[[Plan, Source], dict[str, Any]] = learn,
) -> Valuation:
    """Value with the trials that the log holds, and run the rest. `open_log` takes a seed."""
    if given.n_jobs == 0:
        raise InputError("n_jobs cannot be 0; give -1 for every core")
    seed = secrets.randbelow(2**31) if given.seed is None else given.seed
    wanted = usual_trials(len(given.capacities)) if given.trials is None else given.trials
    given.plan(wanted, seed)  # so that wrong arguments are refused before the log is made
    log = open_log(seed)
    logged = max(log.entries, default=0) + 1
    trials = max(wanted, logged, _needed_to_extend(log, given))
    plan = given.plan(trials, log.seed if given.seed is None else seed)
    _forget_failures_that_ended_it(log, plan.trials)
    if log.entries:
        _logger.warning(_RESUMING, f"{len(log.entries):,}", log.path)
    if log.extension and trials > logged:
        more, newcomers = f"{trials - logged:,}", listed(log.extension.newcomers)
        _logger.warning("running %s more, to learn what more from %s adds", more, newcomers)
    with progress_bar("Trials", progress) as advance:
        runner = Runner(function, log, given.n_jobs, lambda done: advance(done, plan.trials))
        try:
            return Valuation.model_validate(learner(_with_earlier(plan, log), runner))
        except AuctionError as error:
            if not (last := runner.last_failure):
                raise
            raise AuctionError(f"{error}\nThe last of them {last.failure}") from last.error


def _needed_to_extend(log: TrialLog, given: Arguments) -> int:
    """Return the trials in all that an extension takes, unless `trials` leaves it room.

    Each newcomer gets as many as the others had on average.
    """
    if not log.extension:
        return 0
    earlier, newcomers = log.extension.first, len(log.extension.newcomers)
    if (given.trials or 0) >= earlier + newcomers + _LEAST_TO_EXTEND:
        return 0
    each = max(earlier // max(len(given.capacities) - newcomers, newcomers), _TRIALS_EACH)
    return min(earlier + each * newcomers, MOST_TRIALS)


def _with_earlier(plan: Plan, log: TrialLog) -> Plan:
    """Add the trials from before the latest extension, if there was one."""
    if not log.extension:
        return plan
    first, newcomers = log.extension
    entries = [entry for number, entry in sorted(log.entries.items()) if number < first]
    earlier = [Tried(entry.counts, entry.score, entry.cause) for entry in entries]
    return replace(plan, earlier=earlier, first=first, newcomers=newcomers)


def _forget_failures_that_ended_it(log: TrialLog, planned: int) -> None:
    """Whoever calls again has mended the function, so those trials get a second try."""
    failed = [number for number, entry in log.entries.items() if entry.score is None]
    bought = sum(any(entry.counts.values()) for entry in log.entries.values()) - len(failed)
    if are_too_many(len(failed), bought, planned):
        for number in failed:
            del log.entries[number]


def _from_table(table: Any, names: list[str], scores: Sequence[str], given: Arguments) -> Valuation:
    if is_frame(table):
        table = frame_file("the DataFrame", table)
    file = table if isinstance(table, TableFile) else TableFile.open(Path(table))
    with collected_remarks() as remarks:
        found = past.read_past(file, names, scores)
    if unseen := [name for name, most in found.most.items() if not most]:
        raise InputError(f"{file.name}: no training used {listed(unseen)}; leave them out")
    rows = found.shuffled()
    checked = parse(Arguments, dict(given) | {"capacities": given.capacities or found.most})
    plan = checked.plan(len(rows), given.seed or 0)
    keys = learn(plan, lambda first, wanted: rows[first : first + len(wanted)])
    if found.unused:
        remarks.append(f"{file.name}: the columns {listed(found.unused, 12)} were not used")
    keys["warnings"] += [warning("table_remark", details=f"{remark}.") for remark in remarks]
    return Valuation.model_validate(keys)


def read_capacities(given: Any) -> dict[Any, Any]:
    if not hasattr(given, "items"):
        raise InputError("capacities must be a dict of the most to try of each supplier")
    for name in given.keys():  # noqa: SIM118, since a Series runs over its values
        if not isinstance(name, str):
            raise InputError(f"capacities: a supplier's name must be text, not {name!r}")
    return {name: plain(most) for name, most in given.items()}


def plain(number: Any) -> Any:
    """NumPy's numbers as Python's, and a whole float as an integer."""
    if isinstance(number, np.integer | np.floating):
        number = number.item()
    return int(number) if isinstance(number, float) and number.is_integer() else number


def _refuse(arguments: Mapping[str, Any], purpose: str) -> None:
    for name, argument in arguments.items():
        if argument is not None:
            raise InputError(f"{name} is for {purpose}")
