"""The buyer's side of sealed data: drawing rows, and checking the parcels that bring them."""
