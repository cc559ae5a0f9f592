"""One supplier's reports in, its cost curve out, and where to ask it next."""
