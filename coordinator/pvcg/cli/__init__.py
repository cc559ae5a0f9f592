"""The `pvcg` command. Each command imports what it needs when it runs, so `--help` is instant."""

import gc

from pvcg.cli import (
    auctions,
    clearing,
    local,
    own,
    parties,
    research,
    sampling,
    services,
    settling,
    users,
    valuing,
)
from pvcg_shared import commands

# Garbage is collected seldom, since imports and reports make many objects and keep them. The older
# generations follow sooner than Python would have it, so that a server still frees its cycles.
_COLLECTING = 50_000, 3, 3

app = commands.new_app(
    "Truthful procurement auctions: how much to buy from each supplier, and what to pay.",
    no_args_is_help=True,
)
for module in (
    local,
    clearing,
    valuing,
    sampling,
    services,
    users,
    parties,
    auctions,
    settling,
    own,
    research,
):
    app.add_typer(module.app)


@app.callback()
def options(version: commands.Version = False) -> None:
    pass


def main() -> None:
    gc.set_threshold(*_COLLECTING)
    commands.run(app)
