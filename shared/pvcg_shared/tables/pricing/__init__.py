"""The last step, which turns a supplier's rows into its cost."""
