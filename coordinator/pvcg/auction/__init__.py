"""Runs a method against suppliers: epochs, deadlines, awards and settlement."""
