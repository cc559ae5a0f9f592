"""PVCG for a revenue that need not be concave, by a search from many starts."""
