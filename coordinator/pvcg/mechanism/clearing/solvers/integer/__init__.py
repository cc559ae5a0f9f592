"""One mixed-integer programme, for what no single price can clear: whole steps under a sum,
packs, several items, and the buyer's rules."""
