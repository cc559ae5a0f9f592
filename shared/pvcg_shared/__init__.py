"""What the coordinator and the suppliers agree on."""
