"""Each solver finds the best purchase, and the best without each winner. None is trusted."""
