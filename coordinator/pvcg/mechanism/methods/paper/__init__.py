"""Algorithm 1 of the paper, kept as the baseline."""
