"""The third step, which settles which rows count, and whose they are."""
