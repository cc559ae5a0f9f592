"""The solvers. Each takes a `Problem` and gives a `Solution`; `choice` picks the one that suits."""
