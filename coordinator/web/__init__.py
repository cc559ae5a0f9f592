"""The dashboard and the self-contained report."""
