"""Arrays in, results out. Nothing in this package does I/O or reads a clock."""
