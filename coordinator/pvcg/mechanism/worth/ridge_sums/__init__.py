"""Learns a revenue that is not a single index, as one sum of concave ridges."""
