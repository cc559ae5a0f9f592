"""Learns a revenue that is a single index: one concave curve of one weighted total."""
