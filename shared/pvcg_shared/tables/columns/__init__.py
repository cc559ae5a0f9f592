"""The second step, which settles what each column holds."""
