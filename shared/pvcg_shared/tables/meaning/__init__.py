"""The fourth step, which settles what the amounts and the prices mean."""
