"""Known curves in, awards out. `market_model.settle` is the one door."""
