"""Exact clearing where costs are not convex: fixed costs, minimum quantities and discounts."""
