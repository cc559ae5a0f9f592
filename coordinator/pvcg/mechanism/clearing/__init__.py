"""Known curves in, awards out. `market_model.clear` is the one door."""
