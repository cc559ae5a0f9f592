"""What holds for a supplier's whole order of several items."""

from dataclasses import dataclass, field


@dataclass
class Order:
    capacity: float | None = None
    fixed_cost: float = 0
    discounts: set[tuple[float, float]] = field(default_factory=set)  # thresholds and rates
