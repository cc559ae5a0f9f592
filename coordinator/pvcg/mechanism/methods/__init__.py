"""The Report-Interpolation-Maximization loops, with their intervals."""
