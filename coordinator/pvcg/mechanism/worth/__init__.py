"""Trials or gradients in, a revenue out, and where to try next. It sees no report."""
