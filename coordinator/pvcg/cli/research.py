"""Commands that study the mechanism."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from pvcg.cli import options
from pvcg.cli.options import market_from
from pvcg.library.progress import progress_bar
from pvcg_shared.commands import AsJson
from pvcg_shared.errors import InputError

_PANEL = "Studying the mechanism"
app = typer.Typer()


class PaymentRule(StrEnum):
    PVCG = "pvcg"
    PAY_AS_BID = "pay-as-bid"


@app.command(rich_help_panel=_PANEL)
def audit(
    market: options.MarketOrPaper = None,
    seeds: Annotated[int, typer.Option(min=2, help="Paired runs for each lie.")] = 10,
    supplier: Annotated[list[str] | None, typer.Option(help="Let only these lie.")] = None,
    payment_rule: Annotated[PaymentRule, typer.Option(help="What to audit.")] = PaymentRule.PVCG,
    shortfall: Annotated[str | None, typer.Option(help="forfeit or damages.")] = None,
    seed: options.Seed = None,
    method: options.Method = None,
    max_reports: options.MaxReports = None,
    as_json: AsJson = False,
) -> None:
    """Let each supplier lie in turn, and measure what it gains."""
    from pvcg.cli import terminal
    from pvcg.lab import audit as lab

    loaded = market_from(
        market, seed=seed, method=method, max_reports=max_reports, shortfall=shortfall
    )
    rule: lab.Rule = "pvcg" if payment_rule is PaymentRule.PVCG else "pay-as-bid"
    with progress_bar("Auctions") as advance:
        found = lab.audit(loaded, seeds, rule, supplier or (), on_progress=advance)
    if as_json:
        print(found.model_dump_json(indent=2))
    else:
        terminal.show_audit(found, lab.MATERIAL)


@app.command(rich_help_panel=_PANEL)
def demand(
    market: options.MarketFile,
    prior: Annotated[Path, typer.Option(help="A column for each consumer, and probability.")],
    max_charge: Annotated[
        float | None, typer.Option(help="The most that anyone is charged.")
    ] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    as_json: AsJson = False,
) -> None:
    """Design Crémer-McLean charges for consumers who value the good at type × revenue."""
    from pvcg.auction import consumers
    from pvcg.auction.exact import clear_market
    from pvcg.auction.prior import read_prior
    from pvcg.cli import terminal

    if max_charge is not None and not 0 < max_charge < 1e30:
        raise InputError("--max-charge must be a number greater than 0")
    loaded = market_from(market, encoding=encoding, decimal=decimal)
    beliefs = read_prior(loaded.open(prior))
    model = clear_market(loaded, beliefs.largest_sum, intervals=False)[1]
    design = consumers.design(beliefs, beliefs.names, sorted(loaded.names), model, 1, max_charge)
    if as_json:
        print(design.model_dump_json(indent=2))
    else:
        terminal.show_design(design)


@app.command(rich_help_panel=_PANEL)
def reproduce(
    out: Annotated[Path, typer.Option(help="The folder for figures and CSV files.")],
    seeds: Annotated[int, typer.Option(min=1, help="Runs of each method.")] = 20,
    grid: Annotated[int, typer.Option(min=2, help="Points on each axis of RQ3.")] = 10,
) -> None:
    """Answer the paper's four research questions from real runs."""
    from pvcg.lab.reproduce import reproduce as run_all

    with progress_bar("Auctions") as advance:
        findings = run_all(out, seeds, grid, advance)
    print("\n".join(findings))
    print(f"Figures and CSV files are in {out}")
