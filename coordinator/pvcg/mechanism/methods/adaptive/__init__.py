"""The default method: Bayesian monotone fits, and questions placed where they matter."""
