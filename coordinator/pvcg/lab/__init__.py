"""Simulated markets: the demo, the audit, and the paper's figures."""
