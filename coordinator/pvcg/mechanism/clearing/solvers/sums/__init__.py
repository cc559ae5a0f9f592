"""Exact PVCG for a revenue that is a sum of several ridges."""
