"""Turns a table that runs across the page into the usual kind, with a row for each price."""
