"""What the consumers are charged, so that they fund the suppliers' payments."""
