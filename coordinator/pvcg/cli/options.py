"""Arguments and flags that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvcg_shared.commands import given

if TYPE_CHECKING:
    from pvcg.auction.market import Market

MarketFile = Annotated[Path, typer.Argument(metavar="MARKET", help="A market file, TOML or JSON.")]
MarketOrPaper = Annotated[
    Path | None, typer.Argument(metavar="[MARKET]", help="By default, the paper's market.")
]
Seed = Annotated[int | None, typer.Option(help="Makes the run repeatable.")]
Method = Annotated[str | None, typer.Option(help="adaptive (the default) or paper.")]
MaxReports = Annotated[int | None, typer.Option(help="For each supplier.", show_default="204")]
MaxQueries = Annotated[int | None, typer.Option(help="Revenue queries.", show_default="204")]
Tolerance = Annotated[float | None, typer.Option(help="Stop once payments are known this well.")]
Step = Annotated[float | None, typer.Option(help="Award whole multiples of this quantity.")]
Report = Annotated[Path | None, typer.Option(help="Also write a self-contained HTML report.")]
Encoding = Annotated[str | None, typer.Option(help="Of text tables, such as cp1250.")]
Decimal = Annotated[str | None, typer.Option(help="The tables' decimal mark: . or ,")]


def market_from(file: Path | None, **flags: Any) -> "Market":
    from pvcg.auction.machine import use_one_thread
    from pvcg.auction.market import load_market
    from pvcg.lab.markets import paper_market

    use_one_thread()
    return load_market(file or paper_market(), **given(**flags))
