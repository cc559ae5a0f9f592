"""Noise as cost functions really have it: errors, coverage, and how often each warning comes."""

from functools import partial

from benchmarks import markets, runs

_CODES = "reports_not_monotone", "reports_dropped"


def main() -> None:
    flags = runs.parser(__doc__, seeds=40)
    flags.add_argument("--market", default="paper")
    flags.add_argument("--oracle", action="store_true", help="the gradients have that noise too")
    flags.add_argument("habits", nargs="*", default=list(markets.HABITS))
    given = flags.parse_args()
    market = markets.find(given.market, None)
    runs.heading("noise", "errors", "coverage", *(f"`{code}`" for code in _CODES))
    for habit in given.habits:
        world = partial(markets.OddWorld, kind=habit, oracle_too=given.oracle)
        found = runs.summarise(market, given.seeds, world, intervals=True)
        shares = [found.coverage, *(runs.share_warned(found.results, code) for code in _CODES)]
        runs.row([markets.HABITS[habit], runs.cell(found.median), *(f"{s:.0%}" for s in shares)])


if __name__ == "__main__":
    main()
