"""What the coordinator and the suppliers agree on."""

__version__ = "0.4.0"
