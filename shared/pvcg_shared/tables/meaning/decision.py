"""Decides what a table's amounts and prices mean.

The headings and settings say a meaning. If the figures fit it, and give no cause to doubt it,
that is the one. Otherwise the table is refused, with each meaning that is plausible and fits, what
a sample quantity then costs, and the settings that choose it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product, takewhile

from pvcg_shared.errors import InputError
from pvcg_shared.tables.columns.headings import (
    AMOUNT,
    PRICE,
    Fit,
    fit_of,
    is_per_unit,
    letters,
    names_a_unit,
)
from pvcg_shared.tables.columns.layout import Layout
from pvcg_shared.tables.meaning.wording import Choice
from pvcg_shared.tables.options import FileOptions
from pvcg_shared.tables.pricing.tiers import (
    PRICE_FALLS,
    Bid,
    Counting,
    Meaning,
    MisfitError,
    Tiers,
    priced,
)
from pvcg_shared.tables.remedies import (
    Remedy,
    give,
    leave_out,
)
from pvcg_shared.tables.rows.entries import Block, Entry

_COUNTING: dict[str | None, Counting] = {"quantity": "ends", "from": "starts"}
# Totals look like this: amounts differ by a factor of `_WIDE`, but price ÷ amount by `_CLOSE`.
_WIDE, _CLOSE = 4, 1.5


@dataclass(frozen=True)
class Evidence:
    """What there is to go by. Each entry has its blocks in the order of the file."""

    layout: Layout
    options: FileOptions
    entries: Sequence[Entry]
    is_demand: bool = False
    aside: str = ""  # what else may be the cause, if the figures do not fit

    @cached_property
    def tiered(self) -> list[list[Block]]:
        """The lists of several blocks, without the empty ones that may pad a list of sizes."""
        lists = [entry.blocks for entry in self.entries if len(entry.blocks) > 1]
        if self.layout.amount in (AMOUNT, "size"):
            lists = [_unpadded(blocks) for blocks in lists]
        return [blocks for blocks in lists if len(blocks) > 1]

    @cached_property
    def _steps(self) -> list[tuple[float, float]]:
        """From each block to the next: the change in amount, and the rise in cost."""
        sign = -1 if self.is_demand else 1
        pairs = (pair for blocks in self.tiered for pair in pairwise(blocks))
        return [(b.amount - a.amount, sign * (b.price - a.price)) for a, b in pairs]

    @cached_property
    def falls(self) -> bool:
        return any(rise < 0 for _, rise in self._steps)

    @cached_property
    def shrinks(self) -> bool:
        """An amount gets smaller while the price does not, as only a size would."""
        return any(change < 0 <= rise for change, rise in self._steps)

    @cached_property
    def like_points(self) -> bool:
        from_zero = any(not blocks[0].amount for blocks in self.tiered)
        return from_zero and not (self.falls or self.shrinks)

    @cached_property
    def like_sizes(self) -> bool:
        repeats = any(not change for change, _ in self._steps)
        return (self.shrinks or repeats) and not self.like_points

    @cached_property
    def like_starts(self) -> bool:
        """Each list has a price for 0 units, or is a list of discounts that begins by 1 unit."""
        if self.is_demand or not self.tiered:
            return False
        firsts = [sorted(blocks)[:2] for blocks in self.tiered]
        if all(first.amount == 0 for first, _ in firsts):
            return any(first.price not in (0, second.price) for first, second in firsts)
        is_price_list = self.options.all_units or (self.falls and not self.says_marginal)
        return is_price_list and all(first.amount <= 1 for first, _ in firsts)

    @cached_property
    def like_totals(self) -> bool:
        blocks = [block for entry in self.entries for block in entry.blocks]
        if self.is_demand or len(blocks) < 2 or any(min(b.amount, b.price) <= 0 for b in blocks):
            return False
        amounts, each = [b.amount for b in blocks], [b.price / b.amount for b in blocks]
        return max(amounts) >= _WIDE * min(amounts) and max(each) <= _CLOSE * min(each)

    @property
    def says_marginal(self) -> bool:
        return "marginal" in letters(self.price_heading)

    @property
    def price_heading(self) -> str:
        return self.layout.heading(self.layout.price)

    @property
    def amount_heading(self) -> str:
        return self.layout.heading(self.layout.amount) if self.layout.amount else ""


def _unpadded(blocks: list[Block]) -> list[Block]:
    leading = list(takewhile(lambda block: not block.amount, blocks))
    filled = [block for block in blocks if block.amount]
    return leading + filled if filled else []


def decide(evidence: Evidence) -> tuple[Meaning, list[Bid]]:
    """The meaning, and each entry's bid under it."""
    said, sheet = _said(evidence), evidence.layout.sheet
    on_amount, on_price = _doubt_on_amount(evidence, said), _doubt_on_price(evidence, said)
    choice = Choice(evidence.layout, evidence.options, said, bool(on_amount), bool(on_price))
    if doubts := [doubt for doubt in (on_amount, on_price) if doubt]:
        fitting = list(_fitting(evidence, choice))
        if [meaning for meaning, _ in fitting] == [said] and _are_bands(evidence):
            return fitting[0]
        raise _refusal(evidence, choice, sheet.header_row, ", and ".join(doubts), fitting)
    bids = []
    for entry in evidence.entries:
        try:
            bids.append(priced(entry, said))
        except MisfitError as misfit:
            problem = entry.about(str(misfit))
            fitting = list(_fitting(evidence, choice))
            if str(misfit) == PRICE_FALLS and len(fitting) > 1:
                problem += f", which can mean {'two' if len(fitting) == 2 else 'several'} things"
            raise _refusal(evidence, choice, misfit.row, problem, fitting) from None
    return said, bids


def cautions(evidence: Evidence, meaning: Meaning) -> Iterator[str]:
    """A caution for each other meaning that the table looks like, though this one fits."""
    layout, heading = evidence.layout, evidence.price_heading
    others: list[Meaning] = []
    if meaning.counting == "ends" and evidence.like_points:
        others.append(meaning._replace(counting="points"))
    elif meaning.counting == "ends" and evidence.like_sizes and not evidence.falls:
        others.append(meaning._replace(counting="sizes"))
    is_bare = not (names_a_unit(heading) or evidence.says_marginal or evidence.tiered)
    if layout.price == "marginal_cost" and meaning.counting != "contract":
        is_chosen = "marginal_cost" in evidence.options.column
        if _says_total(heading) or (is_bare and not is_chosen and evidence.like_totals):
            others.append(meaning._replace(is_total=True))
    choice = Choice(layout, evidence.options, meaning)
    for other in others:
        reading, remedy = choice.described(other), choice.remedy(other)
        yield f"{layout.sheet.file.name}: it looks as if {reading}. If so, {remedy}"


def _said(evidence: Evidence) -> Meaning:
    """The meaning that the headings and settings give. Where they give none, a default."""
    layout, options = evidence.layout, evidence.options
    counting = _COUNTING.get(layout.amount, "sizes")
    tiers: Tiers = "levelled" if options.convex_envelope else "rising"
    if evidence.is_demand:  # it follows `points` only if it starts at zero, as no block ends there
        if options.points and layout.amount != "size" and evidence.like_points:
            counting = "points"
        elif options.demand_where and (counting == "sizes" or options.each_row):
            counting = "bids"
        return Meaning(counting, tiers, is_demand=True)
    is_total = layout.price == "total_price"
    if options.one_contract:
        if not (layout.amount or is_total) and names_a_unit(evidence.price_heading):
            problem = f"{evidence.price_heading!r} is for one unit, so each item needs a quantity"
            remedy = give(column={"size": "HEADING"})
            raise layout.sheet.file.error(layout.sheet.header_row, problem, remedy)
        return Meaning("contract", is_total=is_total or not layout.amount)
    if options.points and layout.amount in ("size", "from"):
        problem = f"{evidence.amount_heading!r} holds no points"
        raise layout.sheet.file.error(layout.sheet.header_row, problem, leave_out("points"))
    if options.points:
        counting = "points"
    elif options.separate_bids:
        counting = "bids"
    if options.all_units:
        tiers = "all"
    elif options.nonconvex:
        tiers = "further"
    return Meaning(counting, tiers, is_total)


def _doubt_on_amount(evidence: Evidence, said: Meaning) -> str | None:
    if evidence.layout.amount == AMOUNT and said.counting == "sizes" and evidence.tiered:
        return f"{evidence.amount_heading!r} does not say how it counts over several blocks"
    if said.counting == "ends" and _may_be_starts(evidence):
        return f"{evidence.amount_heading!r} does not look like a running total"
    return None


def _doubt_on_price(evidence: Evidence, said: Meaning) -> str | None:
    is_bare = evidence.layout.price == PRICE and not is_per_unit(evidence.price_heading)
    is_vague = is_bare and evidence.layout.amount
    is_belied = not said.is_total and _says_total(evidence.price_heading) and evidence.like_totals
    if is_vague or is_belied:
        return f"{evidence.price_heading!r} may be the price of one unit, or of the whole row"
    return None


def _says_total(heading: str) -> bool:
    return fit_of(heading, "total_price") is not None


def _may_be_starts(evidence: Evidence) -> bool:
    heading, options = evidence.amount_heading, evidence.options
    if evidence.is_demand or not evidence.tiered:
        return False
    if "quantity" in options.column:
        return fit_of(heading, "from") is not None
    if fit_of(heading, "quantity") is not Fit.EXACT:  # such as 'Up to'
        return False
    return evidence.like_starts or (options.all_units and not evidence.says_marginal)


def _are_bands(evidence: Evidence) -> bool:
    """Bands in one row belong together, so if their amounts can only be sizes, they are."""
    is_one_row_each = all(blocks[0].row == blocks[-1].row for blocks in evidence.tiered)
    return evidence.layout.amount == AMOUNT and evidence.layout.is_wide and is_one_row_each


def _fitting(evidence: Evidence, choice: Choice) -> Iterator[tuple[Meaning, list[Bid]]]:
    said = choice.said
    totals = (False, True) if choice.is_price_open else (said.is_total,)
    for counting, is_total in product(_countings(evidence, said), totals):
        plain = said._replace(counting=counting, is_total=is_total)
        if counting == "starts" and said.tiers == "further":  # it was given for other amounts
            plain = plain._replace(tiers="rising")
        if bids := _bids(evidence, plain):
            yield plain, bids
            continue
        for tiers in _discounts(evidence, plain):
            if bids := _bids(evidence, meaning := plain._replace(tiers=tiers)):
                yield meaning, bids


def _countings(evidence: Evidence, said: Meaning) -> list[Counting]:
    """What an amount may plausibly be, the likeliest first."""
    role = evidence.layout.amount
    if said.counting not in ("ends", "sizes") or not evidence.tiered:
        return [said.counting]
    may_be_ends = role != "size" and not evidence.like_sizes
    is_price_list = (evidence.falls or said.tiers == "all") and not evidence.says_marginal
    says_from = fit_of(evidence.amount_heading, "from") is not None
    says_end = fit_of(evidence.amount_heading, "quantity") in (Fit.LOOSE, Fit.SYNONYM)
    may_be_starts = evidence.like_starts or says_from or (is_price_list and not says_end)
    may_be_sizes = role in ("size", AMOUNT) or evidence.like_sizes
    plausible: dict[Counting, bool] = {
        "starts": may_be_ends and may_be_starts and not evidence.is_demand,
        "bids": may_be_sizes and evidence.falls and said.tiers == "rising",
        "sizes": may_be_sizes and not (evidence.like_starts and evidence.falls and role != "size"),
        "ends": may_be_ends and not (evidence.like_starts or says_from),
        "points": role != "size" and evidence.like_points and not says_from,
    }
    return [counting for counting, is_plausible in plausible.items() if is_plausible]


def _discounts(evidence: Evidence, plain: Meaning) -> list[Tiers]:
    """What a price that turns back may plausibly mean."""
    if plain.tiers != "rising" or plain.counting in ("points", "bids"):
        return []
    if plain.is_demand:
        return ["levelled"]
    if plain.counting == "sizes" or (evidence.says_marginal and plain.counting == "ends"):
        return ["further"]
    return ["all", "further"]


def _bids(evidence: Evidence, meaning: Meaning) -> list[Bid]:
    """Empty if the figures do not fit that meaning."""
    try:
        return [priced(entry, meaning) for entry in evidence.entries]
    except MisfitError:
        return []


def _refusal(
    evidence: Evidence,
    choice: Choice,
    row: int,
    problem: str,
    fitting: Sequence[tuple[Meaning, list[Bid]]],
) -> InputError:
    readings = choice.readings(evidence.entries, fitting) if fitting else []
    edits = [each for each in readings if isinstance(each, str)]
    remedies = [each for each in readings if isinstance(each, Remedy)]
    lines = filter(None, [f"{problem}.", evidence.aside, *edits])
    return evidence.layout.sheet.file.error(row, "\n".join(lines), *remedies)
