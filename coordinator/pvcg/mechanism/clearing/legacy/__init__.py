"""What only released transcripts need. It is frozen: a change here would fail honest records."""
