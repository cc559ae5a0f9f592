"""One auction for several items, whose suppliers' capacities, charges and discounts span them."""
