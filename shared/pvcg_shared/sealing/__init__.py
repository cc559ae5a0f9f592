"""What a supplier and a buyer must agree on to trade sealed rows; see docs/sealed-data.md."""
