"""The items that a buyer lists in its terms."""

from pydantic import Field

from pvcg_shared.schema import Label, Name, NonNegative, Positive, Spec

MOST_ITEMS, MOST_BIDDERS = 500, 200
MOST_LINES = 10_000  # and packages, in all the bids together


class Item(Spec):
    """One thing to be bought. An announcement leaves out `max_price`, and may hide `buy`."""

    name: Name
    unit: Label | None = None
    buy: Positive | None = Field(None, description="Nothing is bought beyond this")
    max_price: NonNegative | None = Field(None, description="What a unit is worth to the buyer")
    quantity_step: Positive | None = Field(None, description="By default that of the terms")
