"""The exact search for markets with fixed costs, minimums, discounts or a price cap."""
