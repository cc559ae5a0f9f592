"""The `pvcg` command. Each command imports what it needs when it runs, so `--help` is instant."""

import gc

from pvcg.cli import auctions, clearing, local, own, parties, research, services, settling
from pvcg_shared import commands

_NEW_OBJECTS = (
    50_000  # between collections of garbage; imports and reports make many, and keep them
)

app = commands.new_app(
    "Truthful procurement auctions: how much to buy from each supplier, and what to pay.",
    no_args_is_help=True,
)
for module in (local, clearing, services, parties, auctions, settling, own, research):
    app.add_typer(module.app)


@app.callback()
def options(version: commands.Version = False) -> None:
    pass


def main() -> None:
    gc.set_threshold(_NEW_OBJECTS)
    commands.run(app)
