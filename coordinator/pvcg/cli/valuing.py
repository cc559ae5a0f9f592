"""`pvcg value` and `pvcg caps`."""

import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from pvcg.cli import options
from pvcg_shared.commands import AsJson, given
from pvcg_shared.errors import InputError
from pvcg_shared.unused import note_unused

app = typer.Typer()
_TARGET = re.compile(r"[\w.-]{2,}:[\w.]+")  # one letter and a colon is a Windows drive


@dataclass(frozen=True)
class _Target:
    """Each process loads the function for itself, since its module cannot be sent."""

    name: str
    directory: str

    def load(self) -> Any:
        from pvcg_shared.targets import load_target

        return load_target(self.name, self.directory)

    def __call__(self, counts: Any) -> Any:
        return self.load()(counts)


@app.command()
def value(
    source: Annotated[
        str | None,
        typer.Argument(
            metavar="[SOURCE]",
            help="module:function, which takes a dict of counts; or a table of past trainings.",
        ),
    ] = None,
    supplier: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=MOST", help="The most to try of a supplier. Repeatable."),
    ] = None,
    out: Annotated[Path, typer.Option(help="The valuation to write.")] = Path("valuation.json"),
    trials: Annotated[int | None, typer.Option(help="In all, with those in --storage.")] = None,
    price: Annotated[float | None, typer.Option(help="A rough guess of a unit's cost.")] = None,
    storage: Annotated[
        Path | None, typer.Option(help="Keeps each trial as it ends; the same command resumes.")
    ] = None,
    baseline: Annotated[float | None, typer.Option(help="The score of buying nothing.")] = None,
    lower_is_better: Annotated[
        bool, typer.Option("--lower-is-better", help="The score is a loss.")
    ] = False,
    n_jobs: Annotated[int | None, typer.Option(help="Trials at once; -1 for every core.")] = None,
    seed: options.Seed = None,
    url: Annotated[str | None, typer.Option(help="An HTTP oracle, in place of SOURCE.")] = None,
    token: Annotated[
        str | None, typer.Option(envvar="PVCG_REVENUE_TOKEN", help="The oracle's.")
    ] = None,
    batch: Annotated[int | None, typer.Option(help="Trials in each call, as a list.")] = None,
    score: Annotated[
        list[str] | None, typer.Option(help="The table's score; repeat it for parts.")
    ] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    report: options.Report = None,
    as_json: AsJson = False,
) -> None:
    """Learn what each purchase is worth from trial trainings, before any auction."""
    from pvcg.cli import terminal
    from pvcg.library import valuing
    from pvcg.valuation import wording

    _check_files(out, report, storage)
    if (source is None) == (url is None):
        raise InputError("give either SOURCE (module:function, or a table) or --url")
    if source and source.startswith(("http://", "https://")):
        source, url = None, source
    if not url and token not in (None, os.environ.get("PVCG_REVENUE_TOKEN")):
        note_unused("--token", "it is for an oracle at a URL")
    reading = given(encoding=encoding, decimal=decimal)
    trial = _oracle(url, token, batch) if url else _function_or_table(str(source), reading)
    if reading and callable(trial):
        raise InputError("--encoding and --decimal are for a table")
    settings = given(trials=trials, price=price, storage=storage, baseline=baseline, seed=seed)
    settings |= given(n_jobs=n_jobs, batch=(batch or 1) if url else batch, score=score)
    capacities = _capacities(supplier or [], is_table=not callable(trial))
    valuation = valuing.value(trial, capacities, lower_is_better=lower_is_better, **settings)
    valuation.save(out)
    if trials and valuation.trials > trials:
        note_unused("--trials", f"{storage} holds more already, and all of them are used")
    if report:
        valuation.report(report)
    if as_json:
        print(valuation.model_dump_json(indent=2, exclude={"model", "predictions"}))
        return
    columns = wording.columns(valuation)
    terminal.table(list(columns), zip(*columns.values(), strict=True))
    print(*wording.remarks(valuation), sep="\n")
    terminal.show_warnings(valuation.warnings)
    print(f"Wrote {out}")


@app.command()
def caps(
    file: Annotated[Path, typer.Argument(metavar="VALUATION", help="A file from pvcg value.")],
    price: Annotated[
        list[str],
        typer.Option(
            metavar="[NAME=]PRICE",
            help="Your guess of a unit's price, for all or for one supplier. Repeatable.",
        ),
    ],
    cap: Annotated[
        list[float] | None,
        typer.Option(help="A max_price to try. Repeatable; by default some near your guess."),
    ] = None,
    budget: Annotated[float | None, typer.Option(help="The most to pay in all.")] = None,
    owned: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=UNITS", help="What you bought before. Repeatable."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show what you would buy, pay and keep under several price caps, before any bid."""
    from pvcg.cli import terminal
    from pvcg.library.valuations import Valuation

    valuation, prices = Valuation.load(file), _by_name("--price", price)
    if "" in prices:
        prices = dict.fromkeys(valuation.names, prices.pop("")) | prices
    held = _by_name("--owned", owned or [])
    if "" in held:
        raise InputError("--owned takes NAME=UNITS, as in --owned a=100")
    outcomes = valuation.compare_caps(prices, cap, owned=held, **given(budget=budget))
    if as_json:
        print(json.dumps([outcome.model_dump() for outcome in outcomes], indent=2))
        return
    columns = outcomes.columns()
    terminal.table(list(columns), zip(*columns.values(), strict=True))
    print(*outcomes.remarks, sep="\n")
    terminal.show_warnings(valuation.warnings)


def _by_name(flag: str, texts: list[str]) -> dict[str, float]:
    """Read NAME=NUMBER. A number without a name gets the empty one."""
    from pvcg_shared.tables.cells.numerals import typed_number

    numbers = {}
    for text in texts:
        name, _, number = (part.strip() for part in text.rpartition("="))
        if name in numbers:
            raise InputError(f"{flag} is given twice for {name or 'all'}")
        numbers[name] = typed_number(number, f"{flag} {name}".strip())
    return numbers


def _check_files(out: Path, report: Path | None, storage: Path | None) -> None:
    """Before the trials, which may take hours."""
    for file in filter(None, (out, report)):
        if file.is_dir() or not file.parent.is_dir():
            raise InputError(f"cannot write {file}: name a file in a folder that exists")
    if report and report.resolve() == out.resolve():
        raise InputError("--report needs a file of its own")
    if storage and storage.resolve() in (out.resolve(), report and report.resolve()):
        raise InputError("--storage needs a file of its own")


def _oracle(url: str, token: str | None, batch: int | None) -> Any:
    from pvcg.revenue.specs import HttpRevenue
    from pvcg.transport.oracle_client import OracleTrials
    from pvcg_shared.schema import parse

    keys = given(kind="http", observes="parts", url=url, token=token, batch=batch)
    return OracleTrials(parse(HttpRevenue, keys))


def _function_or_table(source: str, reading: dict[str, Any]) -> Any:
    from pvcg_shared.schema import parse
    from pvcg_shared.tables.options import FileOptions

    if Path(source).exists() or not _TARGET.fullmatch(source):
        if source.endswith(".py"):
            raise InputError(f"name the function too, as in {Path(source).stem}:trial")
        return parse(FileOptions, reading).open(Path(source))
    target = _Target(source.replace(".py:", ":"), str(Path.cwd()))
    target.load()  # so that a wrong name is no failed trial
    return target


def _capacities(texts: list[str], is_table: bool) -> dict[str, int] | list[str]:
    """A table's suppliers may be named alone, since it shows how much was tried."""
    if is_table and not any("=" in text for text in texts):
        return texts
    if not texts:
        raise InputError("name each supplier with --supplier NAME=MOST, as in --supplier a=1300")
    capacities = {}
    for text in texts:
        name, _, most = (part.strip() for part in text.rpartition("="))
        if not (name and most.isdecimal()):
            raise InputError(f"--supplier takes NAME=MOST, with a whole number, not {text!r}")
        if name in capacities:
            raise InputError(f"--supplier names {name!r} twice")
        capacities[name] = int(most)
    return capacities
