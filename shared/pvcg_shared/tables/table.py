"""What was read from one table."""

from dataclasses import dataclass, field

from pvcg_shared.errors import InputError
from pvcg_shared.tables.pricing.tiers import Bid
from pvcg_shared.tables.rows.order import Order
from pvcg_shared.units import Mention


@dataclass
class Table:
    """A market's key is its value under `each`, and a supplier's is its name.

    Either key is "" if the table has no such column.
    """

    name: str
    markets: dict[str, dict[str, Bid]] = field(default_factory=dict, repr=False)
    demand: dict[str, Bid] = field(default_factory=dict, repr=False)
    refused: dict[str, InputError] = field(default_factory=dict)  # the markets that are at fault
    mentions: dict[str, list[Mention]] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)  # the unused columns that could matter
    ignorable: list[str] = field(default_factory=list)  # those of them that `ignore` can name
    advice: str = ""  # on those of them that may tell markets apart
    cautions: list[str] = field(default_factory=list)
    footnotes: list[tuple[str, str]] = field(default_factory=list)  # where each is, and its text
    jobs: dict[str, list[float]] = field(default_factory=dict)  # the quantities in each contract
    orders: dict[str, Order] = field(default_factory=dict)  # by supplier, if it has items
    is_across: bool = False  # each bidder has columns of its own
