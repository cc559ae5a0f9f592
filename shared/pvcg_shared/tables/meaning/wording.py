"""Puts a table's meaning in words: what a sample then costs, and the settings that choose it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from pvcg_shared.schema import NO_LIMIT
from pvcg_shared.tables.columns.layout import Layout
from pvcg_shared.tables.options import FileOptions
from pvcg_shared.tables.pricing.tiers import Bid, Meaning
from pvcg_shared.tables.remedies import (
    Remedy,
)
from pvcg_shared.tables.rows.entries import Entry

_AMOUNTS = {
    "ends": "a running total",
    "sizes": "each block's own size",
    "bids": "each separate bid's own size",
    "starts": "where each price starts",
    "points": "the points of a sloped curve",
    "contract": "each item's quantity",
}
_TIERS = {
    "rising": "each price holds for its own block's units",
    "further": "each price holds only for its own block's units",
    "levelled": "prices that turn back are levelled",
    "all": "each price holds for all the units bought",
}
_TERMS = {"min_quantity": "the least that is sold", "fixed_cost": "the fixed cost"}
_ROLES = {"ends": "quantity", "points": "quantity", "starts": "from"}  # and otherwise size
_SWITCHES = {
    "points": "points",
    "bids": "separate_bids",
    "further": "nonconvex",
    "levelled": "convex_envelope",
    "all": "all_units",
}
_ENTRIES_TRIED, _AMOUNTS_TRIED = 20, 10


def how_read(layout: Layout, meaning: Meaning, entries: Sequence[Entry]) -> str:
    """As in: 'Bidder' as supplier, 'MW' as each block's own size."""
    words = {role: _role_in_words(layout, meaning, role) for role in layout.places}
    amount, end = layout.amount or "", layout.tier_end
    is_single = all(len(entry.blocks) < 2 for entry in entries)
    if end and layout.heading(end) == layout.heading(amount):  # ranges, such as 1-99
        words[amount] += " and ends"
        del words[end]
    elif is_single and amount != "size" and meaning.counting in ("ends", "sizes"):
        words[amount] = "the amount wanted" if meaning.is_demand else "the amount offered"
    parts = []
    for role in sorted(words, key=layout.places.__getitem__):
        count = len(layout.places[role])
        bands = f" ({count} bands)" if count > 1 else ""
        parts.append(f"{layout.spoken(role)}{bands} as {words[role]}")
    return ", ".join(parts)


def _role_in_words(layout: Layout, meaning: Meaning, role: str) -> str:
    if role == layout.amount:
        return _AMOUNTS[meaning.counting]
    if role == layout.tier_end:
        return "each tier's size" if role == "size" else "where it ends"
    if role == layout.price and meaning.is_total:
        return "the price of the row's whole quantity"
    if role == layout.price and meaning.tiers == "all":
        return "the price of every unit bought"
    if role == layout.price:
        return "what one unit is worth" if meaning.is_demand else "the price of one unit"
    return _TERMS.get(role, role)


def example(entries: Sequence[Entry], bids: Sequence[Bid], is_whole: bool) -> str:
    """What a sample costs. With `is_whole`, a supplier sells all that it offers or nothing."""
    index, quantity = _sample(entries, [bids])
    if is_whole and bids[index].capacity < NO_LIMIT:
        quantity = bids[index].capacity
    return _costing(entries[index], bids[index], quantity)


@dataclass(frozen=True)
class Choice:
    """Words a choice of meanings: how each differs from the one `said`, and how to ask for it."""

    layout: Layout
    options: FileOptions
    said: Meaning
    is_amount_open: bool = False
    is_price_open: bool = False

    def readings(
        self, entries: Sequence[Entry], fitting: Sequence[tuple[Meaning, list[Bid]]]
    ) -> list[Remedy | str]:
        """Return a remedy for each meaning, or a line of advice. All have the same sample."""
        index, quantity = _sample(entries, [bids for _, bids in fitting])
        found: list[Remedy | str] = []
        for meaning, bids in fitting:
            sample = _costing(entries[index], bids[index], quantity)
            condition, remedy = f"If {self.described(meaning)}, then {sample}", self.remedy(meaning)
            found.append(
                f"- {condition}: {remedy}" if isinstance(remedy, str) else remedy.when(condition)
            )
        return found

    def described(self, meaning: Meaning) -> str:
        layout, parts = self.layout, []
        if layout.price in (roles := self._roles(meaning)):
            whole = "the row's whole quantity" if meaning.is_total else "one unit"
            parts.append(f"{layout.spoken(layout.price)} is the price of {whole}")
        if layout.amount and (layout.amount in roles or not parts):
            parts.append(f"{layout.spoken(layout.amount)} is {_AMOUNTS[meaning.counting]}")
        if meaning.tiers != "rising":
            parts.append(_TIERS[meaning.tiers])
        return " and ".join(parts)

    def remedy(self, meaning: Meaning) -> Remedy | str:
        """Return the settings that choose a meaning, or else how to edit the table."""
        roles, said = self._roles(meaning), self.said
        changed = {meaning.counting, meaning.tiers} - {said.counting, said.tiers}
        switches = [switch for key, switch in _SWITCHES.items() if key in changed]
        if meaning.is_demand and not self.options.demand_where:
            return _by_editing(roles.values(), switches)
        given = {str(role): heading for role, heading in self.options.column.items()}
        names = {old: given.get(old) or self.layout.heading(old) for old in roles}
        added = {new: names[old] for old, new in roles.items()}
        dropped = {old: names[old] for old in roles if old in given}
        if added == dropped and not switches:  # it is named so, and its heading says otherwise
            return _by_editing(roles.values(), [])
        settings: dict[str, object] = {"column": added} if added else {}
        return Remedy(
            settings | dict.fromkeys(switches, True), {"column": dropped} if dropped else {}
        )

    def _roles(self, meaning: Meaning) -> dict[str, str]:
        """The columns that the user must name to get that meaning: present role, and new role."""
        layout, roles = self.layout, {}
        role = _ROLES.get(meaning.counting, "size")
        is_changed = meaning.counting != self.said.counting and role != layout.amount
        is_doubted = self.is_amount_open and meaning.counting != "points"  # `points` settles it
        if layout.amount and (is_doubted or is_changed):
            roles[layout.amount] = role
        if self.is_price_open or meaning.is_total != self.said.is_total:
            roles[layout.price] = "total_price" if meaning.is_total else "marginal_cost"
        return roles


def _by_editing(roles: Iterable[str], switches: Sequence[str]) -> str:
    """The remedy where no setting can name the column, as in a table of demand."""
    steps = [f"head the column {role!r}" for role in roles]
    for switch in switches:
        is_order = switch == _SWITCHES["bids"]
        steps.append(
            "sort the rows, the highest price first" if is_order else str(Remedy({switch: True}))
        )
    return " and ".join(steps)


def _sample(entries: Sequence[Entry], readings: Sequence[Sequence[Bid]]) -> tuple[int, float]:
    """The entry and the quantity that tell the readings apart best."""
    tiered = [index for index, entry in enumerate(entries) if len(entry.blocks) > 1]
    tried = [
        (index, quantity)
        for index in (tiered or range(len(entries)))[:_ENTRIES_TRIED]
        for quantity in _quantities(entries[index], readings[0][index])
    ]

    def telling(sample: tuple[int, float]) -> tuple[int, int]:
        costs = [bids[sample[0]].cost(sample[1]) for bids in readings]
        return len({f"{cost:.6g}" for cost in costs if cost is not None}), -costs.count(None)

    return max(tried, key=telling)


def _quantities(entry: Entry, bid: Bid) -> list[float]:
    """Those past the first block come first, since they show how the blocks are joined."""
    named = {*(block.amount for block in entry.blocks), *bid.quantities}
    amounts = sorted(amount for amount in named if 0 < amount < NO_LIMIT)[:_AMOUNTS_TRIED] or [1.0]
    between = [(low + high) / 2 for low, high in pairwise(amounts)]
    past = [amount for amount in amounts if amount > bid.quantities[0]]
    if len(bid.quantities) > 1:  # a price for all the units shows at its break, and others past it
        past.append(min(amounts[-1] * (1 if bid.meaning.tiers == "all" else 2), bid.capacity))
    return [*past, *between[::-1], *amounts[::-1], 2 * amounts[-1]]


def _costing(entry: Entry, bid: Bid, quantity: float) -> str:
    cost = bid.cost(quantity)
    whose = f" from {entry.name!r}" if entry.name else ""
    what = "the contract" if bid.meaning.counting == "contract" else f"buying {quantity:,.10g}"
    if cost is None:
        return f"{what}{whose} is not possible"
    return f"{what}{whose} {'is worth' if bid.meaning.is_demand else 'costs'} {cost:,.10g}"
