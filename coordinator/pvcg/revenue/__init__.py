"""What the purchase is worth to the buyer: formulas, tables, callables and HTTP oracles."""
