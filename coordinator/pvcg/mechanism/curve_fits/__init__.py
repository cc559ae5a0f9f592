"""Noisy readings of one monotone curve in, its posterior out. Costs and gradients share it."""
