"""Puts a question to a peer: calling out, TLS and address rules."""
